"""The connection string that is printed for Azure's ports."""

import re
import socket
import subprocess
from contextlib import contextmanager

import pytest
from running import PROGRAM, ROOT, environment, own_loopback, run_nixie

HOST = own_loopback()
PORTLESS = re.compile(f"Endpoint=sb://{HOST};SharedAccessKeyName={ROOT};SharedAccessKey=[^;]+")


@contextmanager
def serving(data, *flags):
    """Gives a function that returns the value on the next line of output."""
    words = [PROGRAM, "serve", "--data", data, "--shards", "1", *flags]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True, env=environment()) as server:
        try:
            yield lambda: server.stdout.readline().split()[-1]
        finally:
            server.terminate()
    assert server.returncode == 0


def assert_works_with_no_port(text, data):
    assert PORTLESS.fullmatch(text), text
    run_nixie("stats", "--connection-string", text, "--ca-file", data / "tls" / "ca.pem")


def test_tls_on_5671_is_printed_with_no_port(tmp_path):
    with serving(tmp_path, "--listen", f"{HOST}:5671", "--require-tls") as printed:
        assert_works_with_no_port(printed(), tmp_path)
        assert printed() == f"https://{HOST}:5671/$console/"
        run_nixie("stats", env={"NIXIE_DATA": str(tmp_path)})


def test_a_plain_string_is_followed_by_one_for_5671(tmp_path):
    with serving(tmp_path, "--listen", f"{HOST}:0", "--listen", f"{HOST}:5671") as printed:
        assert printed().endswith(";UseDevelopmentEmulator=true")
        assert printed().endswith("/$console/")
        assert_works_with_no_port(printed(), tmp_path)


@pytest.mark.parametrize("first_port", [0, 5671])
def test_one_flag_adds_azures_ports(tmp_path, first_port):
    with socket.socket() as probe:
        try:
            probe.bind((HOST, 444))
        except PermissionError:
            pytest.skip("this user may not listen on port 443")
    with serving(tmp_path, "--listen", f"{HOST}:{first_port}", "--azure-ports") as printed:
        text = printed()
        assert_works_with_no_port(text, tmp_path)
        on_443 = text.replace(HOST, f"{HOST}:443")
        words = ["stats", "--connection-string", on_443, "--ca-file", tmp_path / "tls" / "ca.pem"]
        run_nixie(*words)
