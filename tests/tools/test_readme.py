"""The README's commands."""

import subprocess

import pytest
from running import PATIENCE_S, TOP, environment
from transcript import run_transcript


def test_the_example_prints_what_the_readme_shows(broker, tmp_path):
    assert run_transcript(TOP / "README.md", broker, tmp_path) == 6


@pytest.mark.slow
def test_the_run_command_builds_and_starts_a_broker_that_needs_no_flags(tmp_path):
    here = {"cwd": tmp_path, "env": environment(), "text": True}
    command = [TOP / "tools" / "run", "--listen", "127.0.0.1:0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, **here) as server:
        try:
            assert server.stdout.readline().startswith("Connection string: Endpoint=sb://")
            stats = [TOP / "build" / "nixie", "stats", "--json"]
            assert subprocess.check_output(stats, timeout=PATIENCE_S, **here).strip() == "[]"
        finally:
            server.terminate()
    assert server.returncode == 0
