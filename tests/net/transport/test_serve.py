"""Starting, stopping, the root key and the log."""

import json
import re
import signal
import socket
import stat
import time

import proton
import pytest
from running import ROOT, wait_until
from serving import SASL_HEADER, Server, read_exactly, read_to_end, refused, round_trip


def accepts(server, key):
    try:
        server.amqp(key=key).close()
        return True
    except proton.ConnectionException:
        return False


@pytest.mark.parametrize("io", ["auto", "epoll"])
@pytest.mark.parametrize("shards", ["1", "4"])
@pytest.mark.threads
def test_one_port_serves_amqp_and_http_with_and_without_tls(tmp_path, io, shards):
    with Server(tmp_path, io=io, shards=shards) as server:
        for tls in (False, True):
            assert server.health(tls) == 200
            round_trip(server.amqp(tls))
        assert f"with {shards} shard" in server.log()
        assert server.process.stdout.readline() == f"Console: {server.url}/$console/\n"


def test_a_request_that_arrives_a_byte_at_a_time_is_still_told_apart(tmp_path):
    with Server(tmp_path) as server:
        for tls in (False, True):
            with server.connect(tls) as stream:
                for byte in b"GET /health HTTP/1.0\r\n\r\n":
                    stream.sendall(bytes([byte]))
                    time.sleep(0.002)  # Makes separate segments likely; nothing waits on it.
                assert b" 200 " in read_to_end(stream)


def test_an_unknown_protocol_gets_the_amqp_header_and_is_closed(tmp_path):
    with Server(tmp_path) as server, server.connect() as stream:
        stream.sendall(b"*1\r\n$4\r\nPING\r\n")
        assert read_to_end(stream).startswith(b"AMQP")


def test_every_listener_serves(tmp_path):
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("this machine has no IPv6 loopback")
    with Server(tmp_path, "--listen", "[::1]:0", "--hostname", "::1") as server:
        assert "sb://[::1]:" in server.connection_string
        assert server.health() == 200
        port = wait_until(lambda: re.search(r"\[::1\]:(\d+)", server.log()))[1]
        server.host, server.port = "::1", int(port)
        assert server.health(tls=True) == 200


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
@pytest.mark.threads
def test_a_signal_stops_it_with_clients_in_every_state_and_frees_the_port(tmp_path, number):
    with Server(tmp_path) as server:
        streams = [
            server.connect(),
            server.connect(tls=True),
            server.connect(),
            server.http_client(True),
        ]
        streams[2].sendall(SASL_HEADER)
        read_exactly(streams[2], 8)
        streams[3].request("GET", "/health")
        streams[3].getresponse().read()
        sender = server.amqp().create_sender("q")
        sender.send(proton.Message(body="kept"))
        assert server.stop(number) == 0
        assert "stop_delayed" not in server.log() and "under way" not in server.log()
    with Server(tmp_path, port=server.port) as server:
        assert server.amqp().create_receiver("q").receive().body == "kept"


@pytest.mark.unsanitized
def test_a_denied_io_uring_falls_back_to_epoll_and_says_why_once(tmp_path):
    deny = ["strace", "-D", "-fqq", "-o", "/dev/null", "-e", "inject=io_uring_setup:error=EPERM"]
    with Server(tmp_path, shards=4, prefix=deny) as server:
        round_trip(server.amqp())
    assert server.log().count("io_uring is not available: Operation not permitted") == 1
    assert "on epoll" in server.log()


def test_a_port_in_use_stops_the_start_before_the_folder_is_made(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        line = refused(tmp_path / "data", "--listen", address)
    assert f"{address}: Address already in use" in line
    assert not (tmp_path / "data").exists()


def test_a_folder_in_use_stops_the_start_and_harms_nobody(tmp_path):
    with Server(tmp_path) as server:
        before = (server.data / "connection-string").read_text()
        assert str(server.data) in refused(server.data, NIXIE_ROOT_KEY="another")
        assert (server.data / "connection-string").read_text() == before
        round_trip(server.amqp())


def test_a_wrong_config_value_or_key_stops_the_start_before_the_folder_is_made(tmp_path):
    config = tmp_path / "bad.json"
    config.write_text('{"Queues": [{"Name": "orders", "Properties": {"LockDuration": "soon"}}]}')
    line = refused(tmp_path / "data", "--config", config)
    assert all(part in line for part in ("bad.json", "orders", "LockDuration"))
    for key in ("semi;colon", "k" * 257):
        line = refused(tmp_path / "data", NIXIE_ROOT_KEY=key)
        assert "NIXIE_ROOT_KEY" in line and key not in line
    assert not (tmp_path / "data").exists()


@pytest.mark.parametrize(
    "flags, cause",
    [
        (["--listen", "127.0.0.1"], "HOST:PORT"),
        (["--listen", "127.0.0.1:65536"], "HOST:PORT"),
        (["--listen", "::1:0"], "[IPV6]:PORT"),
        (["--shards", "65"], "--shards"),
        (["--tls-key", "key.pem"], "--tls-cert"),
        (["--hostname", "a;b"], "--hostname"),
        (["--transaction-timeout", "0s"], "--transaction-timeout"),
    ],
)
def test_wrong_usage_names_the_flag_and_makes_no_folder(tmp_path, flags, cause):
    assert cause in refused(tmp_path / "data", *flags, status=2)
    assert not (tmp_path / "data").exists()


def test_a_thirty_third_address_is_refused(tmp_path):
    assert "at most 32" in refused(tmp_path / "data", *["--listen", "127.0.0.1:0"] * 32)


def test_a_generated_key_is_private_stays_the_same_and_is_never_logged(tmp_path):
    with Server(tmp_path) as first:
        assert not accepts(first, "SAS_KEY_VALUE")
    assert len(first.key) == 44 and first.key not in first.log()
    for name in ("root-key", "connection-string", "tls/ca-key.pem"):
        assert stat.S_IMODE((first.data / name).stat().st_mode) == 0o600
    with Server(tmp_path) as second:
        assert second.key == first.key


def test_the_development_key_works_only_while_it_is_asked_for(tmp_path):
    with Server(tmp_path, "--dev") as server:
        assert accepts(server, "SAS_KEY_VALUE")
    assert "well-known key" in server.log()
    with Server(tmp_path) as real:
        assert not accepts(real, "SAS_KEY_VALUE")
    with Server(tmp_path, "--dev") as server:
        assert server.key == "SAS_KEY_VALUE"
    with Server(tmp_path) as server:
        assert server.key == real.key and not accepts(server, "SAS_KEY_VALUE")


@pytest.mark.threads
def test_a_rotated_key_outlasts_a_stale_variable_but_not_a_new_one(tmp_path):
    with Server(tmp_path, NIXIE_ROOT_KEY="the-first-key-0123456789") as first:
        assert first.key == "the-first-key-0123456789"
        first.cli("key", "update", ROOT, "--regenerate", "primary")
        wait_until(lambda: first.key not in (first.data / "connection-string").read_text())
        first.cli("stats")
    with Server(tmp_path, NIXIE_ROOT_KEY=first.key) as server:
        assert server.key != first.key and accepts(server, server.key)
    assert "stays changed" in server.log()
    with Server(tmp_path, NIXIE_ROOT_KEY="the-second-key-0123456789") as last:
        assert last.key == "the-second-key-0123456789" and not accepts(last, server.key)


@pytest.mark.parametrize("form", ["text", "json"])
def test_the_log_is_one_line_an_event_whatever_it_quotes(tmp_path, form):
    folder = tmp_path / 'a\nb\x1b[2J"é\udcff\u202e'
    folder.mkdir()
    with Server(folder, "--log-format", form) as server:
        pass
    lines = server.log().splitlines()
    if form == "json":
        lines = ["{time} {level} {event}: {message}".format(**json.loads(each)) for each in lines]
    assert all(re.match(r"\d{4}-\S+Z (info|warning) \w+: ", each) for each in lines)
    ready = next(each for each in lines if " ready: " in each)
    assert r'a\x0ab\x1b[2J"é\xff\xe2\x80\xae' in ready
