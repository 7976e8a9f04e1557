"""Measures nixie against its targets, on a new broker for each group, and prints a table."""

import argparse
import json
import os
import struct
import subprocess
import time
from collections import Counter
from statistics import median
from typing import Callable

import causes
import clusters
import crowds
import footprint
import full_disk
import growth
import probes
import servers
from servers import Figures, nixie

MIB = 1 << 20
MILLION = 1_000_000
SIZE_BYTES = 256
DISK_ALLOWANCE_MIB = 256
FILL_FAST = "--in-flight 8192"


def row(what: str, value: float, unit: str = "", least: float = 0, most: float = 0) -> None:
    def show(number: float) -> str:
        return (f"{number:,.0f}" if abs(number) >= 100 else f"{number:.3g}") + unit

    target = f"≥ {show(least)}" if least else f"≤ {show(most)}" if most else ""
    met = value >= least if least else value <= most
    verdict = "" if not target else "met" if met else "**missed**"
    print(f"| {what} | {show(value)} | {target} | {verdict} |", flush=True)


def rate(figures: Figures) -> float:
    return float(figures["per_second"])


def ratio(
    runs: int, first: Callable[[], float], second: Callable[[], float]
) -> tuple[float, float]:
    """The first's median, and that over the second's, from runs that take turns."""
    firsts, seconds = zip(*((first(), second()) for _ in range(runs)))
    return median(firsts), median(firsts) / median(seconds)


def idle() -> None:
    with nixie() as broker:
        row("Ready, on an empty folder", broker.ready_s, " s", most=0.5)
        time.sleep(1)
        before = probes.thread_times_ns(broker.process.pid).total()
        time.sleep(3)
        spent_ns = probes.thread_times_ns(broker.process.pid).total() - before
        row("Idle: CPU", spent_ns / 3e9 * 100, "%", most=1)
        row("Idle: resident", probes.memory_bytes(broker) / MIB, " MiB", most=64)
    for count, secure in [(10_000, False), (2_000, True)]:
        with nixie() as broker:
            broker.bench("dead-letter --messages 1", secure)
            before = probes.memory_bytes(broker)
            broker.bench(f"dead-letter --messages 1 --connections {count}", secure)
            each = (probes.memory_bytes(broker, "VmHWM") - before) / count
        what = f"Each of {count:,} idle, authenticated connections{' over TLS' * secure}"
        row(what, each / 1024, " KiB", most=32)


def disk() -> None:
    limits = servers.limits()
    row("Bare append and sync, p50", limits["append_sync_p50_us"], " µs")
    row("Bare synced appends of 1 MiB", limits["append_bytes_per_second"] / 1e6, " MB/s")
    with nixie() as broker:
        p50_us = broker.bench("send --in-flight 1 --duration 2s")["p50_us"]
        row("One send at a time, p50", p50_us, " µs")
        row("… against a bare append", p50_us / limits["append_sync_p50_us"], "×", most=2)
        bytes_per_second = 16384 * rate(broker.bench("dead-letter --size 16KiB --duration 4s"))
        row("`dead-letter` with 16 KiB", bytes_per_second / 1e6, " MB/s")
        share = bytes_per_second / limits["append_bytes_per_second"]
        row("… of bare synced appends", share * 100, "%", least=60)


def tls() -> None:
    with nixie() as broker:
        secure, share = ratio(
            3,
            lambda: rate(broker.bench("dead-letter --duration 2s", tls=True)),
            lambda: rate(broker.bench("dead-letter --duration 2s")),
        )
    row("`dead-letter` over TLS", secure, "/s")
    row("… of the plain rate", share * 100, "%", least=60)


def calls() -> None:
    with servers.scratch() as folder:
        counts = folder / "counts"
        counter = str(servers.BUILD / "bench" / "count-calls.so")
        with nixie(LD_PRELOAD=counter, COUNT_CALLS_FILE=str(counts)) as broker:
            broker.bench("dead-letter --duration 1s")
            before = struct.unpack("QQ", counts.read_bytes())
            messages = broker.bench("dead-letter --duration 2s")["messages"]
            after = struct.unpack("QQ", counts.read_bytes())
        for what, first, last in zip(("Allocations", "Mutex locks"), before, after):
            row(f"{what} on shard threads, a cycle", (last - first) / messages, most=0.05)
        with nixie() as broker:
            perf = ["perf", "stat", "-x,", "-e", "raw_syscalls:sys_enter", "-o", str(counts)]
            perf += ["-p", str(broker.process.pid), "--"]
            try:
                figures = servers.figures_of(*perf, *broker.words("bench dead-letter"))
            except subprocess.CalledProcessError:
                print("| System calls of the broker, a cycle | perf is not allowed to count | | |")
                return
        count = int(counts.read_text().splitlines()[-1].split(",")[0])
        row("System calls of the broker, a cycle", count / figures["messages"], most=0.05)


def stages() -> None:
    def costs_ns(words: list[str]) -> tuple[dict[str, float], int]:
        peak: Counter[str] = Counter()

        def look(pid: int) -> None:
            nonlocal peak
            peak |= probes.thread_times_ns(pid)

        messages = probes.watch(words, look, 0.05)["messages"]
        return {name: time_ns / messages for name, time_ns in peak.items()}, messages

    with servers.scratch() as folder:
        words = "bench dead-letter --duration 4s --json --embedded --shards 1 --folder".split()
        inside, _ = costs_ns([str(servers.NIXIE), *words, str(folder)])
    with nixie("--shards", 1) as broker:
        client, messages = costs_ns(broker.words("bench dead-letter --duration 4s"))
        threads = probes.thread_times_ns(broker.process.pid)
    shard, commit = (threads[name] / messages for name in ("nixie-shard", "nixie-commit"))
    row("CPU a cycle: the client", sum(client.values()), " ns")
    row("CPU a cycle: sockets and AMQP", shard - inside["nixie-shard"], " ns")
    row("CPU a cycle: the broker's rules", inside["nixie-shard"], " ns")
    row("CPU a cycle: the commit threads", commit, " ns")
    row("CPU a cycle: other threads", threads.total() / messages - shard - commit, " ns")
    row("Ceiling of one core of commit work", 1e9 / commit, "/s")


def backlog() -> None:
    def drain(broker: servers.Nixie, count: int) -> float:
        return rate(broker.bench(f"backlog --phase drain --messages {count}"))

    def fill(broker: servers.Nixie, count: int) -> float:
        return rate(broker.bench(f"backlog --phase fill --messages {count}"))

    def cost_s(figures: Figures) -> float:
        return float(1 / figures["fill_per_second"] + 1 / figures["per_second"])

    with nixie() as broker:
        warm = median(rate(broker.bench("backlog --messages 300000")) for _ in range(3))
        small_s = median(cost_s(broker.bench("backlog")) for _ in range(3))
    with nixie() as broker:
        filled = fill(broker, 10 * MILLION)
        peak = probes.memory_bytes(broker, "VmHWM")
        broker.kill()
        broker.start()
        drained = drain(broker, 10 * MILLION)
        peak = max(peak, probes.memory_bytes(broker, "VmHWM"))
    row("Backlog of 10 million: fills at", filled, "/s")
    row("… peak resident", peak / MIB, " MiB", most=1024)
    row("… ready after `kill -9`", broker.ready_s, " s", most=3)
    row("… then drains at", drained, "/s")
    row("… of the rate from memory", drained / warm * 100, "%", least=70)
    large_s = 1 / filled + 1 / drained
    row("… time a message, against 1 million", large_s / small_s, "×", most=1.3)


def sparse() -> None:
    count = 4 * MILLION
    bound = 3 * SIZE_BYTES * count // 100 + DISK_ALLOWANCE_MIB * MIB
    with nixie() as broker:
        broker.bench(f"backlog --messages {count} --dead-letter-every 100 {FILL_FAST}")
        began = time.monotonic()
        while probes.disk_bytes(broker) > bound and time.monotonic() - began < 120:
            time.sleep(1)
        what = "Disk, with one dead letter left in every 100 of 4 million"
        row(what, probes.disk_bytes(broker) / MIB, " MiB", most=bound / MIB)
        row("… after", time.monotonic() - began, " s", most=120)


def neighbour_row(figures: Figures) -> None:
    row("… p99 of another queue on the shard", figures["p99_us"] / 1000, " ms", most=20)


def failures() -> None:
    with nixie("--shards", 1) as broker:
        for workload, least in [("expire", 2e6), ("redrive", 1e6), ("purge", 1e6)]:
            figures = broker.bench(f"{workload} {FILL_FAST}")
            row(f"`{workload}`, a million", rate(figures), "/s", least=least)
            neighbour_row(figures)
        figures = broker.bench(f"dlq-search {FILL_FAST}")
        row("`dlq-search` by property, a million", rate(figures), "/s", least=5e5)
        row("… by body", figures["bodies_per_second"], "/s", least=5e5)
        neighbour_row(figures)
    with nixie() as broker:
        for workload in ("poison", "retry-cycles"):
            row(
                f"`{workload}`: failed attempts",
                broker.bench(workload)["attempts_per_second"],
                "/s",
            )
        for workload in ("lock-expiry", "scheduled"):
            row(f"`{workload}`", rate(broker.bench(workload)), "/s")


def sessions() -> None:
    with nixie() as broker:
        many, share = ratio(
            1,
            lambda: rate(broker.bench("sessions --sessions 100000")),
            lambda: rate(broker.bench("sessions --sessions 100")),
        )
    row("`sessions`: next free of 100,000", many, "/s")
    row("… cost against 100 sessions", 1 / share, "×", most=1.3)
    with nixie() as broker:
        figures = broker.bench(f"duplicates --messages {10 * MILLION} --size 24")
        row("`duplicates`: 10 million new ids", rate(figures), "/s")
        row("… the same ids again", figures["duplicates_per_second"], "/s")
        peak = probes.memory_bytes(broker, "VmHWM")
        row("… peak resident, with the messages", peak / MIB, " MiB")


def routing() -> None:
    with nixie() as broker:
        sends = median(rate(broker.bench("send")) for _ in range(3))
        row("`send`", sends, "/s")
        forwards = median(rate(broker.bench("forward")) for _ in range(3))
        row("`forward` between shards", forwards, "/s")
        row("… of the `send` rate", forwards / sends * 100, "%", least=50)
        fanned = rate(broker.bench("fan-out --messages 50000"))
        row("`fan-out` to 100 subscriptions", fanned, "/s")
        row("… cost in plain sends", sends / fanned, most=20)
        rules = "fan-out --subscriptions 10 --messages 1000000 --rules"
        many, few = (rate(broker.bench(f"{rules} {count}")) for count in (10_000, 10))
        row("`fan-out` by 10,000 correlation filters", many, "/s")
        row("… cost against 10", few / many, "×", most=2)
        row("`transaction` across shards", rate(broker.bench("transaction --batch 1")), "/s")


def entities() -> None:
    with nixie() as broker:
        api = probes.Api(broker)
        created_s = sum(api.time_s("POST", f"/$api/entity?entity=q{i}") for i in range(10_000))
        row("Creating 10,000 queues, one after another", created_s, " s", most=10)
        broker.bench(f"backlog --messages {10 * MILLION} --size 24 --dead-letter-every 1")
        for what, path, most_ms in [("`stats`", "/$api/stats", 100), ("Scrape", "/metrics", 200)]:
            time_ms = 1000 * median(api.time_s("GET", path) for _ in range(5))
            row(f"{what} of them and 10 million dead letters", time_ms, " ms", most=most_ms)

        def look(_: int) -> float:
            return api.time_s("GET", "/metrics") + api.time_s("GET", "/$api/stats")

        words = broker.words("bench dead-letter --duration 4900ms")
        _, share = ratio(
            3, lambda: rate(probes.watch(words, look, 5)), lambda: rate(servers.figures_of(*words))
        )
        row("`dead-letter` with both of those every 5 s", share * 100, "%", least=95)


def command_line(count: int = 100_000) -> None:
    def run(broker: servers.Nixie, command: str) -> tuple[float, float]:
        """Its time in seconds, and its peak resident memory in MiB."""
        began = time.monotonic()
        with subprocess.Popen(broker.words(command), stdout=subprocess.DEVNULL) as process:
            _, status, usage = os.wait4(process.pid, 0)
        if status != 0:
            raise SystemExit(f"nixie {command} failed")
        return time.monotonic() - began, usage.ru_maxrss / 1024

    line = json.dumps({"body": SIZE_BYTES * "x", "properties": {"n": 1}, "dead_letter_reason": "R"})
    with nixie() as broker, servers.scratch() as folder:
        api = probes.Api(broker)
        for number in range(10_000):
            api.time_s("POST", f"/$api/entity?entity=q{number}")
        (folder / "in").write_text(f"{line}\n" * count)
        for verb, name in [("import", "in"), ("export", "out")]:
            time_s, peak_mib = run(broker, f"dlq {verb} q0 {folder / name} --yes")
            row(f"`nixie dlq {verb}`", count / time_s, "/s")
            row("… peak resident", peak_mib, " MiB")
        time_s = median(run(broker, "stats")[0] for _ in range(7))
        row("`nixie stats --json` of 10,000 queues", time_s * 1000, " ms")


def many() -> None:
    crowds.measure(row)


def tenfold() -> None:
    growth.measure(row)


def latency(seconds: int = 300) -> None:
    with nixie() as broker:
        half = int(rate(broker.bench("dead-letter --duration 4s")) / 2)
        figures = broker.bench(f"dead-letter --rate {half} --duration {seconds}s --in-flight 16384")
    row(f"Send to delivery at {half:,}/s for {seconds} s: p50", figures["delivery_p50_us"], " µs")
    row("… p99", figures["delivery_p99_us"] / 1000, " ms", most=10)
    row("… p99.9", figures["delivery_p999_us"] / 1000, " ms")


def kinds() -> None:
    footprint.measure_kinds(row)
    footprint.measure_waiting(row)


def incident() -> None:
    footprint.measure_incident(row)


def grouping() -> None:
    causes.measure_listing(row)
    causes.measure_cost(row)


def repairs() -> None:
    causes.measure_redrives(row)


def room() -> None:
    full_disk.measure(row)


def failover() -> None:
    clusters.measure_failover(row)


def main() -> None:
    every: list[Callable[[], None]] = [idle, disk, tls, calls, stages, backlog, sparse, failures]
    every += [sessions, routing, entities, command_line, latency]
    every += [many, tenfold, kinds, incident]
    every += [grouping, repairs]
    every += [room]
    every += [failover]
    groups = {group.__name__: group for group in every}
    parser = argparse.ArgumentParser(prog="bench/targets", description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=f"of {', '.join(groups)}")
    chosen = parser.parse_args().groups or list(groups)
    if unknown := set(chosen) - set(groups):
        parser.error(f"there is no group {', '.join(unknown)}")
    servers.prepare_process()
    print("| Measure | Measured | Target | |\n|---|--:|--:|---|")
    for name in chosen:
        groups[name]()


if __name__ == "__main__":
    main()
