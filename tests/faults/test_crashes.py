"""Nothing acknowledged is lost, duplicated or brought back, however the broker dies.

NIXIE_CRASH_ROUNDS sets the rounds of each test, and NIXIE_SEED the choices that are made in them.
"""

import contextlib
import os
import random
import signal
from collections import Counter

import pytest
from disk import Disk
from ledger import CONFIG, Ledger, api
from load import Load
from running import PATIENCE_S, Broker, run_nixie

pytestmark = pytest.mark.unsanitized

ROUNDS = int(os.environ.get("NIXIE_CRASH_ROUNDS", 6))
CALLS_IN_A_START = 250  # A little more than there are, so that some deaths come just after it.


class Trial:
    def __init__(self, folder, power_cut_share):
        seed = int(os.environ.get("NIXIE_SEED", random.getrandbits(32)))
        print(f"NIXIE_SEED={seed}")
        self.chance, self.power_cut_share = random.Random(seed), power_cut_share
        self.broker = Broker(folder, CONFIG)
        self.disk, self.ledger = Disk(self.broker), Ledger()
        self.load = Load(self.ledger, self.chance)
        self.deaths = Counter()

    def start(self):
        self.broker.port = 0
        self.broker.shards = self.chance.randint(1, 4)
        self.broker.io = self.chance.choice(["auto", "epoll"])
        self.broker.start()

    def bury(self, when):
        assert self.broker.stop(signal.SIGKILL) == -signal.SIGKILL, self.broker.log()
        self.disk.controls.calls_to_live = self.disk.controls.clock_ahead_s = 0
        if self.chance.random() < self.power_cut_share:
            self.deaths[f"power cuts {when}"] += 1
            self.deaths["power cuts that found unsynced changes"] += self.disk.cut_power(
                self.chance
            )
        else:
            self.deaths[f"kills {when}"] += 1
            self.disk.unsynced()

    def die_starting(self):
        self.disk.controls.calls_to_live = self.chance.randint(1, CALLS_IN_A_START)
        with contextlib.suppress(AssertionError):  # `bury` checks how it ended.
            self.start()
        self.bury("in recovery")

    def hurry(self):
        """Ends a rest of the background work. The request wakes every shard to see that."""
        self.disk.controls.clock_ahead_s += 11
        api(self.broker, "GET", "stats")

    def die_working(self):
        """It dies as an answer arrives, or else at one of its calls to the disk."""
        if self.chance.random() < 0.3:
            self.load.leave_sparse_extents(self.broker)
            self.hurry()
        goal = self.ledger.acknowledged + self.chance.randint(20, 300)
        at_a_call = self.chance.random() < 0.5
        with self.load.connect(self.broker) as client:
            while self.ledger.acknowledged < goal:
                assert client.step(), self.broker.log()
                if self.chance.random() < 0.1:
                    self.load.redrive()
                if self.chance.random() < 0.1 and self.disk.controls.clock_ahead_s < 30:
                    self.hurry()
            if at_a_call:
                self.hurry()
                self.disk.controls.calls_to_live = self.chance.randint(1, 60)
            else:
                self.broker.process.kill()
            while client.step():
                pass
        self.broker.process.wait(PATIENCE_S)
        self.bury("under load")

    def run(self):
        for _ in range(ROUNDS):
            while self.chance.random() < 0.25:
                self.die_starting()
            self.start()
            self.ledger.audit(self.broker)
            self.die_working()
        run_nixie("check", "--data", self.broker.data)
        self.start()
        self.ledger.audit(self.broker)
        assert self.broker.stop() == 0, self.broker.log()


@pytest.mark.parametrize("power_cut_share", [0, 0.7], ids=["kills", "power_cuts"])
def test_every_promise_outlives_a_crash(tmp_path, power_cut_share):
    trial = Trial(tmp_path, power_cut_share)
    try:
        trial.run()
    finally:
        print(dict(trial.deaths), dict(trial.load.done))
        if trial.broker.process:
            trial.broker.stop(signal.SIGKILL)
