"""The targets for a disk that fills, and for what giving room back costs."""

import importlib
import os
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Callable, Iterator

import probes
import servers
from loads import Client, Json, Refusal, wait_until
from servers import Nixie, nixie

KIB, MIB = 1 << 10, 1 << 20
Row = Callable[..., None]


@contextmanager
def on_small_disk(size_mib: int, *flags: object) -> Iterator[tuple[Nixie, Any]]:
    """The fault suite's tmpfs: these cases measure room, and not the speed of a disk."""
    sys.path.append(str(Path(__file__).parents[2] / "tests" / "faults"))
    with servers.scratch() as folder:
        disk = importlib.import_module("small_disk").SmallDisk(folder, size_mib * MIB)
        broker = Nixie(disk.path, ("--shards", 1, *flags), {})
        try:
            yield broker, disk
        finally:
            broker.kill()
            disk.close()


def send_mixed(client: Client, mib: int, one_in: int) -> None:
    """Messages of 8 KiB, of which one in so many has the subject "kept"."""

    def message(number: int) -> Json:
        return {"body": 8 * KIB * "x", "subject": "junk" if number % one_in else "kept"}

    for _ in range(mib):
        client.send("q", 128, message)


def purge_junk(client: Client) -> None:
    plan = {"type": "purge", "selection": {"where": "sys.Label = 'junk'"}}
    job = client.call("POST", "jobs", plan, entity="q")["id"]
    wait_until(lambda: client.call("GET", "job", id=job)["state"] != "running")


def settle(client: Client, entity: str, count: int, outcome: Callable[[], Json]) -> None:
    for message in client.call("POST", "receive", {"count": count}, entity=entity)["messages"]:
        wish = {"lock_tokens": [message["lock_token"]]} | outcome()
        client.call("POST", "settle", wish, entity=entity)


def with_a_trace() -> Json:
    return {"outcome": "dead_letter", "reason": "Failed", "description": os.urandom(4 * KIB).hex()}


def written_bytes(broker: Nixie) -> int:
    fields = Path(f"/proc/{broker.process.pid}/io").read_text().split()
    return int(fields[fields.index("wchar:") + 1])


def watch_room(broker: Nixie, disk: Any, bound_mib: float) -> tuple[float, float]:
    """Waits for the folder to shrink. Gives the time, and the least that was free, in MiB."""
    began, least = time.monotonic(), disk.free_bytes()
    while probes.disk_bytes(broker) > bound_mib * MIB and time.monotonic() - began < 180:
        least = min(least, disk.free_bytes())
        time.sleep(0.01)
    return time.monotonic() - began, least / MIB


def traces_on_a_full_disk(row: Row, size_mib: int = 400, reserve_mib: int = 256) -> None:
    with on_small_disk(size_mib, "--disk-reserve", reserve_mib * MIB) as (broker, disk):
        client = Client(broker)
        client.create("q")
        with suppress(Refusal):
            while True:
                client.send("q", 1024, lambda _: {"body": 256 * "x"})
        with suppress(Refusal):
            while client.total("q", "active") > 0:
                settle(client, "q", 100, with_a_trace)
        what = f"On {size_mib} MiB, sends and then 8 KiB descriptions until refused: free"
        row(what, disk.free_bytes() / MIB, " MiB", least=reserve_mib - 16)
        broker.kill()
        broker.start()
        row("… ready after `kill -9`", broker.ready_s, " s", most=3)


def purge_with_little_free(row: Row, data_mib: int = 810, free_mib: int = 14) -> None:
    with on_small_disk(data_mib + 400, "--disk-reserve", 64 * MIB) as (broker, disk):
        client = Client(broker)
        client.create("q", MaxSizeInMegabytes=5120)
        send_mixed(client, data_mib, one_in=10)
        broker.process.terminate()
        broker.process.communicate()
        disk.fill(free_mib * MIB)
        broker.start()
        purge_junk(Client(broker))
        bound_mib = data_mib / 5 + 32
        time_s, least_mib = watch_room(broker, disk, bound_mib)
        what = f"Disk, after a purge of 90% of {data_mib} MiB with {free_mib} MiB free"
        row(what, probes.disk_bytes(broker) / MIB, " MiB", most=bound_mib)
        row("… after", time_s, " s", most=120)
        row("… least free meanwhile", least_mib, " MiB", least=1)


def sweeping(row: Row, large: int = 20, small: int = 110, free_mib: int = 310) -> None:
    """Large retirements, then a small one for each restart, and then two thirds are deleted."""
    data_mib = 32 * large
    with on_small_disk(data_mib + free_mib + 400, "--cache-size", 16 * MIB) as (broker, disk):
        Client(broker).create("q", MaxSizeInMegabytes=5120)
        send_mixed(Client(broker), data_mib, one_in=3)
        for _ in range(small):
            Client(broker).send("q", 1, lambda _: {"body": "x"})
            broker.process.terminate()
            broker.process.communicate()
            broker.start()
        disk.fill(free_mib * MIB)
        before = probes.memory_bytes(broker)
        purge_junk(Client(broker))
        _, least_mib = watch_room(broker, disk, data_mib / 2 + 32)
        what = f"Sweeping {large} large and {small} small retirements with {free_mib} MiB free"
        row(f"{what}: least free", least_mib, " MiB", least=free_mib / 2)
        peak = probes.memory_bytes(broker, "VmHWM")
        row("… resident, above that at the start", (peak - before) / MIB, " MiB", most=128)


def trickle(row: Row, count: int = 10_000, deleted: int = 70) -> None:
    with nixie("--shards", 1) as broker:
        client = Client(broker)
        client.create("q")
        client.send("q", count, lambda _: {"body": 256 * "x"})
        while client.total("q", "active") > 0:
            settle(client, "q", 100, with_a_trace)
        for _ in range(deleted):  # The filling's own background work comes to rest.
            client.total("q", "active")
            time.sleep(1)
        before = written_bytes(broker)
        for _ in range(deleted):
            settle(client, "q/$DeadLetterQueue", 1, lambda: {"outcome": "complete"})
            time.sleep(1)
        what = f"Written for deleting {deleted} of {count:,} dead letters of 8 KiB, one a second"
        row(what, (written_bytes(broker) - before) / MIB, " MiB", most=8)


def measure(row: Row) -> None:
    traces_on_a_full_disk(row)
    purge_with_little_free(row)
    sweeping(row)
    trickle(row)
