import signal
import socket
import subprocess

from running import PROGRAM, TOP, environment, run_nixie


def free_run_of_ports(count=11):
    """Below the range from which the system gives out ports."""
    for first in range(21000, 22000, count):
        try:
            for port in range(first, first + count):
                socket.create_server(("127.0.0.1", port)).close()
            return first
        except OSError:
            continue


def test_the_script_runs_three_nodes_and_keeps_their_messages(engine, tmp_path):
    command = [
        TOP / "tools/cluster",
        "--port",
        str(free_run_of_ports()),
        "--election-timeout",
        "1s",
    ]
    for words, expected in [(["queue", "create", "q"], "q"), (["send", "q", "hi"], "Sent")]:
        with subprocess.Popen(
            command,
            cwd=tmp_path,
            env=environment(NIXIE_BIN=PROGRAM),
            stdout=subprocess.PIPE,
            text=True,
        ) as script:
            try:
                string = script.stdout.readline().removeprefix("Connection string: ").strip()
                assert expected in run_nixie(*words, "--connection-string", string).stdout
            finally:
                script.send_signal(signal.SIGTERM)
    run_nixie("check", "--data", tmp_path / "nixie-cluster" / "2")
