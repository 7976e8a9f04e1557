"""A pytest fixture that gives each test an empty Service Bus of its own. It needs `nixie` on the
PATH, and takes the entities from the Config.json beside this file."""

import subprocess
from pathlib import Path
from typing import Iterator

import pytest

CONFIG = Path(__file__).with_name("Config.json")


@pytest.fixture
def service_bus() -> Iterator[str]:
    """The connection string. The port is a free one, so tests may run in parallel."""
    command = ["nixie", "serve", "--emulator", "--listen", "127.0.0.1:0", "--config", str(CONFIG)]
    # With NIXIE_DATA empty, the data goes into a new folder that is removed at the end.
    with subprocess.Popen(
        ["env", "NIXIE_DATA=", *command], stdout=subprocess.PIPE, text=True
    ) as broker:
        try:
            assert broker.stdout is not None
            label, _, connection_string = broker.stdout.readline().strip().partition(": ")
            assert label == "Connection string", "nixie did not start: see its standard error"
            yield connection_string
        finally:
            broker.terminate()
