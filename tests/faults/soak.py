"""Keeps one broker busy, and fails if its memory, descriptors or disk use keep growing.

    PYTHONPATH=tests /usr/bin/python3 tests/faults/soak.py [SECONDS]

Each lap is the crash tests' mixed load on a new connection, an audit, and a burst of `nixie bench`.
"""

import os
import random
import re
import sys
import tempfile
import time
from pathlib import Path

from disk import used_bytes
from ledger import CONFIG, Ledger
from load import Load
from running import Broker

MIB = 1 << 20
BURST_MESSAGES = 50_000
# What the last third of the run may have above the middle third. For the disk, two journal files.
ALLOWANCES = {"memory MiB": 24, "descriptors": 16, "disk MiB": 64}


def measure(broker):
    process = Path(f"/proc/{broker.process.pid}")
    resident_kib = int(re.search(r"VmRSS:\s*(\d+)", (process / "status").read_text())[1])
    return {
        "memory MiB": resident_kib // 1024,
        "descriptors": len(os.listdir(process / "fd")),
        "disk MiB": used_bytes(broker.data / "db") // MIB,
    }


def run_lap(broker, load):
    load.leave_sparse_extents(broker)
    with load.connect(broker) as client:
        for _ in range(4):
            goal = load.ledger.acknowledged + 500
            client.run_until(lambda: load.ledger.acknowledged >= goal)
            load.redrive()
        load.sending = False
        client.run_until(lambda: not client.waiting)
    load.ledger.audit(broker)
    broker.cli("bench", "dead-letter", "--messages", BURST_MESSAGES, timeout=600)


def soak(broker, seconds):
    load = Load(Ledger(), random.Random(1))
    thirds, began = [[], [], []], time.monotonic()
    while (elapsed := time.monotonic() - began) < seconds:
        run_lap(broker, load)
        sample = measure(broker)
        thirds[int(3 * elapsed / seconds)].append(sample)
        print(f"{elapsed:5.0f} s", sample, flush=True)
    laps = sum(map(len, thirds))
    print(f"{load.ledger.acknowledged} audited operations, {laps * BURST_MESSAGES} cycles")
    peaks = {name: [max(s[name] for s in third) for third in thirds] for name in ALLOWANCES}
    print("peaks of each third:", peaks)
    for name, (_, middle, last) in peaks.items():
        assert last <= middle + ALLOWANCES[name], f"{name} grew from {middle} to {last}"


def main():
    with tempfile.TemporaryDirectory() as folder:
        broker = Broker(Path(folder), CONFIG).start()
        try:
            soak(broker, float(sys.argv[1]) if len(sys.argv) > 1 else 600)
        finally:
            status = broker.close()
        assert status == 0, broker.log()


if __name__ == "__main__":
    main()
