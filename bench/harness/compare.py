"""Runs the dead-letter workload on nixie and its peers in turn, and prints tables of it."""

import argparse
import sys
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from statistics import median
from typing import Callable

import artemis
import chart
import clusters
import meter
import servers
from meter import Run

SIZE_BYTES, BATCH, STEADY_PER_SECOND = 256, 128, 1000
JVM_WARM_UP_RUNS = 6
NIXIE = "nixie"
UNBATCHED = "nixie, one message a transfer"
AS_SDK = "nixie, --as-sdk"
GO_SDK = "nixie, Azure SDK for Go"
PROTON = "nixie, Qpid Proton client"
REDIS = "Redis Streams"
PEERS: dict[str, tuple[str, Callable[[], AbstractContextManager[int]]]] = {
    REDIS: ("redis", servers.redis),
    "NATS JetStream": ("nats", servers.nats),
    "RabbitMQ quorum queues": ("rabbitmq", servers.rabbitmq),
}
CHART_NOTES = {
    NIXIE: "batches; syncs before it acknowledges",
    AS_SDK: "each message sent and settled alone",
    GO_SDK: "the stock client, unchanged",
    PROTON: "a general AMQP library",
    REDIS: "appendfsync always",
    "NATS JetStream": "acknowledges before it syncs",
    "RabbitMQ quorum queues": "syncs before each confirm",
}

Results = dict[str, list[Run]]


@dataclass(frozen=True)
class Shape:
    runs: int
    seconds: int
    in_flight: int
    peers: tuple[str, ...]
    chart: Path
    batch: int
    queues: int = 1
    connections: int = 1
    as_sdk: bool = False
    rate: int = 0

    def workload(self) -> str:
        return (
            f"dead-letter --duration {self.seconds}s --size {SIZE_BYTES}"
            f" --in-flight {self.in_flight} --queues {self.queues}"
            + (" --as-sdk" if self.as_sdk else f" --batch {self.batch}")
            + (f" --rate {self.rate}" if self.rate else "")
        )


# ---- Clients ----


def run_bench(broker: servers.Nixie, shape: Shape) -> Run:
    return meter.run(*broker.words(f"bench {shape.workload()} --connections {shape.connections}"))


def run_peer_client(name: str, port: int, shape: Shape, **variables: str) -> Run:
    program = servers.BUILD / "bench" / "peers" / "peer-client"
    words = [name, port, shape.seconds * 1000, SIZE_BYTES, shape.in_flight, shape.batch]
    return meter.run(program, *words, shape.queues, shape.connections, env=variables)


def run_go_client(flags: str, shape: Shape, **variables: str) -> Run:
    flags += f" -duration {shape.seconds}s -size {SIZE_BYTES} -in-flight {shape.in_flight}"
    return meter.run(servers.BUILD / "go-client", *flags.split(), env=variables)


# ---- Runs. Each broker is alone on the machine ----


def repeat(title: str, client: Callable[[Shape], Run], shape: Shape, warm_up_s: int = 1) -> Results:
    if warm_up_s > 0:
        client(replace(shape, seconds=warm_up_s))
    runs = []
    for _ in range(shape.runs):
        runs.append(client(shape))
        print(f"  {title}: {runs[-1].per_second:,.0f}", file=sys.stderr)
    return {title: runs}


def on_nixie(shapes: dict[str, Shape]) -> Results:
    results: Results = {}
    with servers.nixie() as broker:
        for title, shape in shapes.items():
            results |= repeat(title, partial(run_bench, broker), shape, 0 if results else 1)
    return results


def on_peers(shape: Shape) -> Results:
    results: Results = {}
    for title, (name, start) in PEERS.items():
        if name in shape.peers:
            with start() as port:
                results |= repeat(title, partial(run_peer_client, name, port), shape)
    return results


def on_one_queue(
    title: str, client: Callable[[servers.Nixie], Callable[[Shape], Run]], shape: Shape
) -> Results:
    """For clients that do not make their own queue."""
    with servers.nixie() as broker:
        servers.output_of(*broker.words("queue create q0"))
        return repeat(title, client(broker), shape)


@cache
def through_go_sdk(shape: Shape) -> Results:
    def client(broker: servers.Nixie) -> Callable[[Shape], Run]:
        return partial(run_go_client, "-library sdk", CONNECTION_STRING=broker.connection_string)

    return on_one_queue(GO_SDK, client, shape)


# ---- Reports ----


def rate_of(runs: list[Run]) -> float:
    return median(run.per_second for run in runs)


def broker_us_of(runs: list[Run]) -> float:
    return median(run.broker_us for run in runs)


def summary_of(values: list[float], form: str = ",.0f") -> list[str]:
    return [format(value, form) for value in (median(values), min(values), max(values))]


def print_table(title: str, heads: list[str], rows: list[list[str]]) -> None:
    print(f"\n{title}:\n\n| | {' | '.join(heads)} |\n|---|{'--:|' * len(heads)}")
    for row in rows:
        print(f"| {' | '.join(row)} |")


def report(title: str, shape: Shape, results: Results) -> None:
    peers = [rate_of(runs) for name, runs in results.items() if not name.startswith(NIXIE)]
    heads = ["Cycles/s, median", "Least", "Most", "Broker's µs a cycle", "Client's µs a cycle"]
    rows = []
    for name, runs in sorted(results.items(), key=lambda item: -rate_of(item[1])):
        rates = [run.per_second for run in runs]
        row = [name, *summary_of(rates)]
        row += [f"{broker_us_of(runs):,.1f}", f"{median(run.client_us for run in runs):,.1f}"]
        rows.append(row + ([f"{rate_of(runs) / max(peers):.2f}"] if peers else []))
    heads += ["Times the fastest peer"] if peers else []
    print_table(f"{title}, {shape.in_flight:,} in flight", heads, rows)


# ---- Tables ----


def compare_one_queue(shape: Shape) -> None:
    def proton(broker: servers.Nixie) -> Callable[[Shape], Run]:
        return partial(run_peer_client, "proton", broker.port, NIXIE_ROOT_KEY=broker.key)

    results = on_nixie(
        {NIXIE: shape, UNBATCHED: replace(shape, batch=1), AS_SDK: replace(shape, as_sdk=True)}
    )
    results |= on_peers(shape) | through_go_sdk(shape) | on_one_queue(PROTON, proton, shape)
    report("One queue", shape, results)
    bars = [
        (name, note, rate_of(results[name]))
        for name, note in CHART_NOTES.items()
        if name in results
    ]
    shape.chart.parent.mkdir(parents=True, exist_ok=True)
    shape.chart.write_text(chart.draw(bars, SIZE_BYTES, shape.in_flight))


def compare_limits(shape: Shape) -> None:
    embedded, storage, appends = [], [], []
    for _ in range(shape.runs):
        embedded.append(servers.embedded(shape.workload())["per_second"])
        limits = servers.limits()
        storage.append(limits["storage_best"])
        appends.append(limits["append_bytes_per_second"] / SIZE_BYTES)
    names = ["nixie, embedded", "Storage alone", "Bodies as bare synced appends"]
    rows = [[name, *summary_of(rates)] for name, rates in zip(names, [embedded, storage, appends])]
    print_table("With no network", ["Cycles/s, median", "Least", "Most"], rows)
    print(f"\nEmbedded is {median(embedded) / median(storage):.0%} of storage alone.")


def compare_spread(shape: Shape) -> None:
    shape = replace(shape, batch=1, queues=1000, connections=100)
    results = on_nixie({NIXIE: shape, AS_SDK: replace(shape, as_sdk=True)}) | on_peers(shape)
    report("1,000 queues, 100 connections, one message a transfer", shape, results)


def compare_sdk(shape: Shape) -> None:
    results = through_go_sdk(shape)
    report("The Azure SDK for Go", shape, results)
    share = median(run.broker_cores / run.client_cores for run in results[GO_SDK])
    print(f"\nnixie takes {share:.2f} of the client's own CPU.")


def compare_artemis(shape: Shape) -> None:
    def client(broker: servers.Nixie) -> Callable[[Shape], Run]:
        url = f"amqp://RootManageSharedAccessKey:{broker.key}@{servers.HOST}:{broker.port}"
        return partial(run_go_client, "-library amqp", AMQP_URL=url)

    results = on_one_queue(NIXIE, client, shape)
    with artemis.start() as (title, url):
        flags = f"-library amqp -queue {artemis.QUEUE} -dlq {artemis.DLQ}"
        theirs = partial(run_go_client, flags, AMQP_URL=url)
        results |= repeat(title, theirs, shape, JVM_WARM_UP_RUNS * shape.seconds)
    report("go-amqp", shape, results)
    share = broker_us_of(results[NIXIE]) / broker_us_of(results[title])
    print(f"\nnixie takes {share:.2f} of Artemis's CPU for a cycle.")


def compare_steady(shape: Shape) -> None:
    runs = on_nixie({AS_SDK: replace(shape, as_sdk=True, rate=STEADY_PER_SECOND)})[AS_SDK]
    shares = [run.broker_cores for run in runs]
    row = [AS_SDK, f"{rate_of(runs):,.0f}", *summary_of(shares, ".1%")]
    heads = ["Cycles/s", "Broker's share of a core, median", "Least", "Most"]
    print_table(f"A steady {STEADY_PER_SECOND:,} cycles a second", heads, [row])


def compare_single(shape: Shape) -> None:
    shape = replace(shape, in_flight=1, batch=1, as_sdk=True, peers=("redis",))
    report("One queue", shape, on_nixie({AS_SDK: shape}) | on_peers(shape))


def compare_latency(shape: Shape) -> None:
    disk_us = servers.limits()["append_sync_p99_us"]
    rows = []
    with servers.nixie() as broker:
        client = partial(run_bench, broker)
        for title, load in {NIXIE: shape, AS_SDK: replace(shape, as_sdk=True)}.items():
            top = rate_of(repeat(title, client, replace(load, runs=1))[title])
            runs = repeat(title, client, replace(load, rate=int(top / 2)), 0)[title]
            times_us = [run.p99_us for run in runs if run.p99_us is not None]
            row = [title, f"{top:,.0f}", f"{rate_of(runs):,.0f}"]
            row += summary_of(times_us)
            rows.append([*row, f"{median(times_us) / disk_us:.1f}"])
    heads = ["Top rate", "Cycles/s", "p99 in µs, median", "Least", "Most", "Times the disk's"]
    print_table("A whole cycle at half the top rate", heads, rows)
    print(f"\nThe disk's own p99 for an append and a sync is {disk_us:,.0f} µs.")


def compare_clusters(shape: Shape) -> None:
    """All three nodes and the client share this machine's cores and disk."""
    three = {"nats": clusters.nats, "rabbitmq": clusters.rabbitmq}
    alone = "nixie, one node"
    results = on_nixie({alone: shape})
    with clusters.nixie() as nodes:
        leader = clusters.leader_of(nodes)
        follower = next(node for node in nodes if node is not leader)
        results |= repeat(NIXIE, partial(run_bench, leader), shape)
        results |= repeat("nixie, through a follower", partial(run_bench, follower), shape, 0)
    for title, (name, _) in PEERS.items():
        if name in shape.peers and name in three:
            with three[name]() as port:
                results |= repeat(title, partial(run_peer_client, name, port, REPLICAS="3"), shape)
    report("Three nodes, one queue", shape, results)
    share = rate_of(results[NIXIE]) / rate_of(results[alone])
    print(f"\nThree nodes make {share:.0%} of one node's rate.")


TABLES = {
    "one": compare_one_queue,
    "spread": compare_spread,
    "sdk": compare_sdk,
    "artemis": compare_artemis,
    "steady": compare_steady,
    "single": compare_single,
    "latency": compare_latency,
    "limits": compare_limits,
    "cluster": compare_clusters,
}


def positive(word: str) -> int:
    if int(word) < 1:
        raise ValueError(word)
    return int(word)


def main() -> None:
    names = [name for name, _ in PEERS.values()]
    parser = argparse.ArgumentParser(prog="bench/compare", description=__doc__)
    parser.add_argument("--runs", type=positive, default=3, help="of each row (default: 3)")
    parser.add_argument("--seconds", type=positive, default=3, help="of each run (default: 3)")
    parser.add_argument("--in-flight", type=positive, default=1024, help="default: 1024")
    parser.add_argument(
        "--peers", nargs="+", choices=names, default=names, help="for one, spread and cluster"
    )
    parser.add_argument(
        "--only",
        nargs="+",
        choices=TABLES,
        default=[name for name in TABLES if name not in ("limits", "cluster")],
        metavar="TABLE",
        help="any of %(choices)s (default: all but the last two)",
    )
    parser.add_argument(
        "--chart", type=Path, default=Path("docs/images/dead-letter.svg"), help="of the table one"
    )
    options = parser.parse_args()
    servers.prepare_process()
    batch, peers = min(BATCH, options.in_flight), tuple(options.peers)
    shape = Shape(options.runs, options.seconds, options.in_flight, peers, options.chart, batch)
    for name in options.only:
        TABLES[name](shape)
        sys.stdout.flush()


if __name__ == "__main__":
    main()
