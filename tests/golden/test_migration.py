"""The first start on a folder of format 1 loses nothing, wherever it dies or finds the disk full.

NIXIE_MIGRATION_STRIDE sets how many calls to the disk lie between two trials: 1 tries them all.
"""

import contextlib
import json
import os
import random
import shutil
import signal
import subprocess
import time
from pathlib import Path

import pytest
from disk import Disk
from running import PROGRAM, Broker, environment, run_nixie, wait_until
from small_disk import SmallDisk
from views import known_part, view_all

pytestmark = pytest.mark.unsanitized

FOLDER = Path(__file__).parent / "format-1"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
STRIDE = int(os.environ.get("NIXIE_MIGRATION_STRIDE", 15))
KIB = 1 << 10


class Trial:
    def __init__(self, folder, data=None):
        folder.mkdir()
        self.broker = Broker(folder)
        self.broker.data = data or self.broker.data
        shutil.copytree(FOLDER / "db", self.broker.data / "db")
        self.disk = Disk(self.broker)
        self.disk.controls.wall_ahead_s = EXPECTED["made_s"] + 60 - int(time.time())

    def is_migrated(self):
        return not list(self.broker.data.glob("db/*.blob"))

    @contextlib.contextmanager
    def first_start(self):
        """It may never be ready, and is killed in the end."""
        address = f"127.0.0.1:{self.broker.port}"
        words = [PROGRAM, "serve", "--data", self.broker.data, "--listen", address]
        with (self.broker.folder / "log").open("w") as log, subprocess.Popen(
            words, stdout=subprocess.DEVNULL, stderr=log, env=environment(**self.broker.env)
        ) as process:
            try:
                yield process
            finally:
                process.kill()

    def finish(self):
        self.disk.controls.calls_to_live = 0
        self.disk.controls.calls_until_full = self.disk.controls.write_errno = 0
        try:
            self.broker.start()
            wait_until(self.is_migrated)
            assert known_part(view_all(self.broker), EXPECTED["view"]) == EXPECTED["view"]
            assert (self.broker.data / "db" / "FORMAT").read_text() == "nixie 2\n"
            assert self.broker.stop() == 0, self.broker.log()
            run_nixie("check", "--data", self.broker.data)
        finally:
            self.broker.close()


@pytest.fixture
def chance():
    seed = int(os.environ.get("NIXIE_SEED", random.getrandbits(32)))
    print(f"NIXIE_SEED={seed}")
    return random.Random(seed)


def test_it_may_die_at_any_call_to_the_disk(tmp_path, chance):
    for calls in range(chance.randint(1, STRIDE), 10_000, STRIDE):
        trial = Trial(tmp_path / str(calls))
        trial.disk.controls.calls_to_live = calls
        with trial.first_start() as process:
            wait_until(lambda: process.poll() is not None or trial.is_migrated())
        assert process.returncode == -signal.SIGKILL, trial.broker.log()
        was_last = trial.is_migrated()
        if chance.random() < 0.7:
            trial.disk.cut_power(chance)
        else:
            trial.disk.unsynced()
        run_nixie("check", "--data", trial.broker.data)
        trial.finish()
        if was_last:
            break
    assert 100 < calls < 9_000


def test_the_disk_may_fill_at_any_call(tmp_path, chance):
    for calls in range(chance.randint(1, 2 * STRIDE), 10_000, 2 * STRIDE):
        trial = Trial(tmp_path / str(calls))
        trial.disk.controls.calls_until_full = calls
        with trial.first_start() as process:

            def has_met_it():
                return trial.disk.controls.write_errno and time.sleep(0.2) is None

            wait_until(lambda: process.poll() is not None or has_met_it() or trial.is_migrated())
            assert process.poll() in (None, 1), trial.broker.log()
        was_last = trial.is_migrated()
        trial.disk.unsynced()
        trial.finish()
        if was_last:
            break
    assert 100 < calls < 9_000


@pytest.mark.parametrize("free_kib", [0, 16, 150, 200, 2048])
def test_it_waits_for_room_on_a_disk_that_is_really_full(tmp_path, free_kib):
    disk = SmallDisk(tmp_path, 8192 * KIB)
    try:
        trial = Trial(tmp_path / "trial", disk.path / "data")
        trial.broker.env["SHIM_DATA"] = str(tmp_path / "nothing")  # Only its clock is wanted.
        # A folder that has been served has its key, its certificates and its connection string.
        with contextlib.closing(Trial(tmp_path / "other").broker.start()) as other:
            shutil.copytree(other.data / "tls", trial.broker.data / "tls")
            for name in ["root-key", "connection-string"]:
                shutil.copy(other.data / name, trial.broker.data)
            trial.broker.port = other.port
        disk.fill(free_kib * KIB)
        with trial.first_start() as process:
            signs = ["all requests wait", "will be tried again", "migration to format 2 is done"]
            wait_until(
                lambda: process.poll() is not None or any(s in trial.broker.log() for s in signs)
            )
            disk.filler.unlink()
            wait_until(lambda: process.poll() is not None or trial.is_migrated())
            assert process.poll() is None, trial.broker.log()
        trial.finish()
    finally:
        disk.close()
