"""Runs the dead-letter workload on nixie and its peers in turn, and prints cycles a second."""

import argparse
import statistics
import sys
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Callable

import chart
import clusters
import servers

SIZE_BYTES = 256
NIXIE = "nixie"
EMBEDDED = "nixie, embedded"
PROTON = "nixie, Qpid Proton client"
STORAGE = "Storage alone"
PEERS: dict[str, tuple[str, Callable[[], AbstractContextManager[int]]]] = {
    "Redis Streams": ("redis", servers.redis),
    "NATS JetStream": ("nats", servers.nats),
    "RabbitMQ quorum queues": ("rabbitmq", servers.rabbitmq),
}
PROMISES = {
    NIXIE: "syncs before each acknowledgement",
    PROTON: "the same, one message a transfer",
    "Redis Streams": "appendfsync always",
    "NATS JetStream": "acknowledges before it syncs",
    "RabbitMQ quorum queues": "syncs before each confirm",
}

Rates = dict[str, list[float]]


@dataclass
class Shape:
    title: str
    seconds: int
    in_flight: int
    batch: int
    queues: int = 1
    connections: int = 1

    def workload(self) -> str:
        return (
            f"dead-letter --duration {self.seconds}s --size {SIZE_BYTES}"
            f" --in-flight {self.in_flight} --batch {self.batch} --queues {self.queues}"
        )

    def run_client(self, name: str, port: int, **variables: str) -> float:
        program = servers.BUILD / "bench" / "peers" / "peer-client"
        words = [name, port, self.seconds * 1000, SIZE_BYTES, self.in_flight, self.batch]
        figures = servers.figures_of(program, *words, self.queues, self.connections, env=variables)
        return float(figures["per_second"])


def note(rates: Rates, name: str, rate: float) -> None:
    rates.setdefault(name, []).append(rate)
    print(f"  {name}: {rate:,.0f}", file=sys.stderr)


def run_brokers(shape: Shape, rates: Rates, peers: list[str], times: int) -> None:
    """Starts each broker once, alone on the machine, for that many runs after a warm-up."""
    warm_up = replace(shape, seconds=1)
    with servers.nixie() as broker:
        broker.bench(f"{warm_up.workload()} --connections {shape.connections}")
        for _ in range(times):
            figures = broker.bench(f"{shape.workload()} --connections {shape.connections}")
            note(rates, NIXIE, figures["per_second"])
    for title, (name, start) in PEERS.items():
        if name in peers:
            with start() as port:
                warm_up.run_client(name, port)
                for _ in range(times):
                    note(rates, title, shape.run_client(name, port))


def run_references(shape: Shape, rates: Rates) -> None:
    with servers.nixie() as broker:
        servers.output_of(*broker.words("queue create q0"))
        note(rates, PROTON, shape.run_client("proton", broker.port, NIXIE_ROOT_KEY=broker.key))
    note(rates, EMBEDDED, servers.embedded(shape.workload())["per_second"])
    limits = servers.limits()
    note(rates, STORAGE, limits["storage_best"])
    note(rates, "Bodies as bare synced appends", limits["append_bytes_per_second"] / SIZE_BYTES)


def compare_clusters(shape: Shape, peers: list[str], runs: int) -> None:
    """All three nodes and the client share this machine's cores and disk."""
    three = {"nats": clusters.nats, "rabbitmq": clusters.rabbitmq}
    warm_up, alone = replace(shape, seconds=1), "nixie, one node"
    rates: Rates = {}
    with servers.nixie() as broker:
        broker.bench(warm_up.workload())
        for _ in range(runs):
            note(rates, alone, broker.bench(shape.workload())["per_second"])
    with clusters.nixie() as nodes:
        leader = clusters.leader_of(nodes)
        follower = next(node for node in nodes if node is not leader)
        leader.bench(warm_up.workload())
        for _ in range(runs):
            note(rates, NIXIE, leader.bench(shape.workload())["per_second"])
            note(rates, "nixie, through a follower", follower.bench(shape.workload())["per_second"])
    for title, (name, _) in PEERS.items():
        if name in peers and name in three:
            with three[name]() as port:
                warm_up.run_client(name, port, REPLICAS="3")
                for _ in range(runs):
                    note(rates, title, shape.run_client(name, port, REPLICAS="3"))
    medians = report(shape, rates)
    print(f"\nThree nodes make {medians[NIXIE] / medians[alone]:.0%} of one node's rate.")


def report(shape: Shape, rates: Rates) -> dict[str, float]:
    medians = {name: statistics.median(runs) for name, runs in rates.items()}
    fastest = max(medians[name] for name in PEERS if name in medians)
    print(f"\n{shape.title}, {shape.in_flight:,} in flight:\n")
    print("| | Cycles/s, median | Least | Most | Times the fastest peer |")
    print("|---|--:|--:|--:|--:|")
    for name, median in sorted(medians.items(), key=lambda item: -item[1]):
        least, most = min(rates[name]), max(rates[name])
        print(f"| {name} | {median:,.0f} | {least:,.0f} | {most:,.0f} | {median / fastest:.2f} |")
    if EMBEDDED in medians:
        print(f"\nEmbedded is {medians[EMBEDDED] / medians[STORAGE]:.0%} of storage alone.")
    sys.stdout.flush()
    return medians


def main() -> None:
    names = [name for name, _ in PEERS.values()]
    parser = argparse.ArgumentParser(prog="bench/compare", description=__doc__)
    parser.add_argument("--runs", type=int, default=3, help="of each broker (default: 3)")
    parser.add_argument("--seconds", type=int, default=4, help="of each run (default: 4)")
    parser.add_argument("--in-flight", type=int, default=1024, help="default: 1024")
    parser.add_argument("--peers", nargs="+", choices=names, default=names)
    parser.add_argument(
        "--only", choices=["one", "spread", "cluster"], help="one queue, a thousand, or three nodes"
    )
    parser.add_argument("--chart", type=Path, default=Path("docs/images/dead-letter.svg"))
    options = parser.parse_args()
    servers.prepare_process()

    if options.only in (None, "one"):
        shape = Shape("One queue", options.seconds, options.in_flight, min(128, options.in_flight))
        rates: Rates = {}
        for _ in range(options.runs):
            run_brokers(shape, rates, options.peers, times=1)
            run_references(shape, rates)
        medians = report(shape, rates)
        bars = [(name, PROMISES[name], medians[name]) for name in PROMISES if name in medians]
        options.chart.parent.mkdir(parents=True, exist_ok=True)
        options.chart.write_text(chart.draw(bars, SIZE_BYTES, shape.in_flight))

    if options.only in (None, "cluster") and set(options.peers) != {"redis"}:
        shape = Shape(
            "Three nodes, one queue",
            options.seconds,
            options.in_flight,
            min(128, options.in_flight),
        )
        compare_clusters(shape, options.peers, options.runs)

    # Some peers take a minute to make 2,000 queues, so each makes them once for all its runs.
    if options.only in (None, "spread"):
        title = "1,000 queues, 100 connections, one message a transfer"
        shape = Shape(title, options.seconds, options.in_flight, 1, queues=1000, connections=100)
        rates = {}
        run_brokers(shape, rates, options.peers, times=options.runs)
        report(shape, rates)


if __name__ == "__main__":
    main()
