"""Runs a client, and reads the CPU that it and the broker use while its run is timed."""

import os
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Optional

import probes
from servers import Variables

EVERY_S = 0.05


@dataclass(frozen=True)
class Run:
    per_second: float
    broker_cores: float
    client_cores: float
    p99_us: Optional[float] = None

    @property
    def broker_us(self) -> float:
        return 1e6 * self.broker_cores / self.per_second

    @property
    def client_us(self) -> float:
        return 1e6 * self.client_cores / self.per_second


class Sample(NamedTuple):
    unix_s: float
    broker_s: float
    client_s: float


def descendants() -> list[int]:
    parents = {}
    for path in Path("/proc").glob("[0-9]*/stat"):
        with suppress(FileNotFoundError, ProcessLookupError):
            parents[int(path.parent.name)] = int(path.read_text().rpartition(")")[2].split()[1])
    family = [os.getpid()]
    for member in family:
        family += [pid for pid, parent in parents.items() if parent == member]
    return family[1:]


def cpu_s(pid: int) -> float:
    """User and kernel time of all its threads, from the clock that clock_getcpuclockid names."""
    return time.clock_gettime(~pid << 3 | 2)


def run(*words: object, env: Optional[Variables] = None) -> Run:
    """The broker is every process that this one has started and that still runs.

    Only samples from within the timed part count, as making a thousand queues is no part of it.
    """
    broker, latest_s = descendants(), {}
    samples: list[Sample] = []

    def look(client: int) -> None:
        for pid in [*broker, client]:
            with suppress(OSError):
                latest_s[pid] = cpu_s(pid)
        broker_s = sum(latest_s.get(pid, 0) for pid in broker)
        samples.append(Sample(time.time(), broker_s, latest_s[client]))

    figures = probes.watch(list(map(str, words)), look, EVERY_S, env)
    began_s = figures["started_unix_ms"] / 1e3
    timed = [one for one in samples if 0 <= one.unix_s - began_s <= figures["elapsed_us"] / 1e6]
    if len(timed) < 2:
        raise SystemExit("The run was too short to read its CPU time.")
    wall_s, broker_s, client_s = (last - first for first, last in zip(timed[0], timed[-1]))
    return Run(figures["per_second"], broker_s / wall_s, client_s / wall_s, figures.get("p99_us"))
