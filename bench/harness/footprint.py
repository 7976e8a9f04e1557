"""What each kind of message costs in memory, disk traffic and time, at N and at ten times N."""

import json
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import probes
import servers
from servers import Figures

KIB = 1 << 10
MIB = 1 << 20
PROGRAM = servers.BUILD / "bench" / "footprint" / "footprint"
KINDS = {
    "active": "Active messages",
    "shared-reason": "Dead letters with one reason",
    "shared-description": "Dead letters with one 2 KiB description",
    "reasons": "Dead letters with distinct reasons",
    "descriptions": "Dead letters with distinct 2 KiB descriptions",
    "properties": "Messages abandoned with distinct 2 KiB errors",
    "deferred": "Deferred messages, received out of order",
    "scheduled": "Scheduled messages of 1 KiB, 500 times interleaved",
    "sessions": "Messages of 1 KiB, 500 sessions interleaved",
    "ids": "Remembered message ids",
}


class Row(Protocol):
    def __call__(
        self, what: str, value: float, unit: str = "", least: float = 0, most: float = 0
    ) -> None:
        """Prints a figure beside its target."""


@dataclass
class Run:
    count: int
    fill: Figures
    drain: Figures
    disk_bytes: int

    def each(self, name: str) -> float:
        return float(self.fill[name] + self.drain[name]) / self.count


def run(kind: str, count: int) -> Run:
    with servers.scratch() as folder:
        data = folder / "data"
        fill = servers.figures_of(PROGRAM, "fill", data, kind, count)
        disk_bytes = sum(path.stat().st_blocks * 512 for path in data.rglob("*"))
        if kind == "scheduled":
            time.sleep(max(fill["due_s"] - time.time(), 0))
        return Run(count, fill, servers.figures_of(PROGRAM, "drain", data, kind, count), disk_bytes)


def compare(row: Row, kind: str, count: int) -> None:
    """Sizes are what the larger run adds to the smaller, which leaves out the broker's own."""
    small, large = run(kind, count), run(kind, 10 * count)

    def added(first: float, second: float) -> float:
        return (second - first) / (large.count - small.count)

    resident = added(small.drain["ready_resident_bytes"], large.drain["ready_resident_bytes"])
    row(f"{KINDS[kind]}: resident after a start, each", resident, " bytes", most=100)
    resident = added(small.fill["resident_bytes"], large.fill["resident_bytes"])
    row("… resident as they are made, each", resident, " bytes", most=100)
    row("… on disk, each", added(small.disk_bytes, large.disk_bytes), " bytes")
    start_bytes = added(small.drain["start_read_bytes"], large.drain["start_read_bytes"])
    row("… read by a start, each", start_bytes, " bytes", most=100)
    row("… read to empty it, each", large.drain["read_bytes"] / large.count / KIB, " KiB", most=20)
    if large.fill["settling_s"] > 0:
        row("… settled at", large.count / large.fill["settling_s"], "/s")
    for what, name in [("time", "work_s"), ("bytes written", "written_bytes")]:
        growth = large.each(name) / small.each(name)
        row(f"… {what} for each of {large.count:,}, against a tenth", growth, "×", most=1.5)


def measure_kinds(row: Row, count: int = 200_000) -> None:
    for kind in KINDS:
        compare(row, kind, count)


def measure_incident(row: Row, count: int = 10_000_000) -> None:
    """Takes 2.5 KB of disk for each."""
    large = run("descriptions", count)
    peak = max(large.fill["peak_bytes"], large.drain["peak_bytes"])
    what = f"{count:,} dead letters with distinct 2 KiB descriptions: peak resident"
    row(what, peak / MIB, " MiB", most=1536)
    row("… ready", large.drain["ready_s"], " s", most=3)
    row("… dead-lettered at", count / large.fill["settling_s"], "/s")
    row("… received at", count / large.drain["work_s"], "/s")


def measure_waiting(row: Row, seconds: float = 10) -> None:
    def written_bytes() -> int:
        figures = Path(f"/proc/{broker.process.pid}/io").read_text()
        return int(figures.partition("wchar:")[2].split()[0])

    def post(route: str, entity: str, body: object) -> None:
        api.connection.request("POST", f"/$api/{route}?entity={entity}", json.dumps(body), headers)
        response = api.connection.getresponse()
        if (answer := response.read()) and response.status != 200:
            raise SystemExit(f"{route} {entity}: {answer.decode()}")

    with servers.nixie() as broker:
        api = probes.Api(broker)
        headers = api.headers | {"Content-Type": "application/json"}
        post("entity", "errors", {"properties": {"MaxSizeInMegabytes": 1}})
        for number in range(20):
            post(
                "entity", f"q{number}", {"properties": {"ForwardDeadLetteredMessagesTo": "errors"}}
            )
            post(
                "import", f"q{number}/$DeadLetterQueue", {"messages": [{"body": KIB * "x"}] * 2000}
            )
        time.sleep(3 * seconds)  # Until the journal has been retired and swept.
        before = written_bytes()
        time.sleep(seconds)
        what = f"Written in {seconds:g} s by 20 DLQs that wait for one full queue"
        row(what, (written_bytes() - before) / MIB, " MiB", most=1)
