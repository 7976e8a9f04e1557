"""Runs each job at N and at 10 N. What one of the N costs must not grow."""

from datetime import datetime, timezone
from typing import Any, Callable

import crowds
import probes
from crowds import Row, session_id, small
from loads import BATCH, Client, amqp_peer, cpu_s, disk_traffic_bytes, wait_until
from servers import Nixie, nixie

# Less than these is noise, so the smaller run is taken to cost at least so much.
FLOORS = {"CPU": 0.005, "memory": 2 << 20, "disk traffic": 1 << 20}


def queues(broker: Nixie, count: int) -> None:
    client = Client(broker)
    names = [f"q{number * 7919 % count}-{number}" for number in range(count)]
    for name in names:
        client.create(name)
    for name in names:
        client.call("DELETE", "entity", entity=name)


def counts_in_pages(broker: Nixie, count: int) -> None:
    client = Client(broker)
    for number in range(count):
        client.create(f"q{number}")
    for skip in range(0, count, 100):
        client.call("GET", "entities", skip=skip, limit=100)
    client.call("GET", "stats")


def subscriptions(broker: Nixie, count: int) -> None:
    client = Client(broker)
    client.create("t", "topic")
    client.subscribe(count)
    client.send("t", 256, small)
    client.call("DELETE", "entity", entity="t")


def rules(broker: Nixie, count: int) -> None:
    client, path = Client(broker), "t/Subscriptions/s0"
    client.create("t", "topic")
    client.subscribe(1)
    names = [f"r{number * 7919 % count}-{number}" for number in range(count)]
    for name in names:
        rule = {"FilterType": "Correlation", "CorrelationFilter": {"Label": name}}
        client.call("POST", "rule", {"properties": rule}, entity=path, name=name)
    client.send("t", count, lambda number: {"subject": names[number]})
    for skip in range(0, count, 100):
        client.call("GET", "rules", entity=path, skip=skip, limit=100)
    for name in names:
        client.call("DELETE", "rule", entity=path, name=name)


def locks(broker: Nixie, count: int) -> None:
    client = Client(broker)
    client.create("q", LockDuration="PT5M")
    client.send("q", count, small)
    tokens: list[str] = []
    while len(tokens) < count:
        messages = client.call("POST", "receive", {"count": BATCH}, entity="q")["messages"]
        tokens += [message["lock_token"] for message in messages]
    for outcome in ("renew", "complete"):
        for first in range(0, count, BATCH):
            body = {"lock_tokens": tokens[first : first + BATCH], "outcome": outcome}
            client.call("POST", "settle", body, entity="q")


def waiting_receivers(broker: Nixie, count: int) -> None:
    Client(broker).create("q")
    peer = amqp_peer(broker)
    sender = peer.sender("q")
    links = [peer.receiver("q", credit=1, deleting=True) for _ in range(count)]
    for _ in links:
        peer.send(sender, "x")
    for link in links:
        peer.receive(link)


def held_sessions(broker: Nixie, count: int) -> None:
    Client(broker).create("q", RequiresSession=True, LockDuration="PT5M")
    peer = amqp_peer(broker)
    for number in range(count):
        peer.receiver("q", session_id=session_id(number))
    for number in range(count):
        body = {"session-id": session_id(number), "session-state": b"x"}
        peer.manage("q", "set-session-state", body)


def transact(broker: Nixie, transactions: int, sends: int) -> None:
    Client(broker).create("q")
    peer = amqp_peer(broker)
    sender = peer.sender("q")
    declared = [peer.declare() for _ in range(transactions)]
    for transaction in declared * sends:
        peer.send(sender, "x", transaction)
    for transaction in declared:
        peer.discharge(transaction)


def sessions_in_pages(broker: Nixie, count: int) -> None:
    client, peer = Client(broker), amqp_peer(broker)
    client.create("q", RequiresSession=True)
    client.send("q", count, lambda number: {"session_id": session_id(number)})
    latest_ms = int(datetime(9999, 12, 31, tzinfo=timezone.utc).timestamp() * 1000)
    for skip in range(0, count, 100):
        page = {"last-updated-time": latest_ms, "skip": skip, "top": 100}
        peer.manage("q", "get-message-sessions", page)


def scheduled(broker: Nixie, count: int) -> None:
    client = Client(broker)
    client.create("q")
    now_s = datetime.now(timezone.utc).timestamp()

    def message(number: int) -> dict[str, Any]:
        due = datetime.fromtimestamp(now_s + 5 + number * 7919 % 2000 / 1000, timezone.utc)
        return {"scheduled_time": due.isoformat(timespec="milliseconds")}

    client.send("q", count, message)
    wait_until(lambda: client.total("q", "active") == count)


Job = Callable[[Nixie, int], object]
JOBS: list[tuple[str, int, Job]] = [
    ("queues, made and deleted", 3_000, queues),
    ("queues, listed with their counts", 2_000, counts_in_pages),
    ("subscriptions, made, filled and deleted", 1_000, subscriptions),
    ("rules, made, matched, listed and deleted", 2_000, rules),
    ("locks, taken, renewed and ended", 20_000, locks),
    ("links that wait for a message", 900, waiting_receivers),
    ("sessions held on one connection", 900, held_sessions),
    ("open transactions", 100, lambda broker, count: transact(broker, count, 5)),
    ("sends in one transaction", 1_000, lambda broker, count: transact(broker, 1, count)),
    ("sessions, listed in pages", 20_000, sessions_in_pages),
    ("scheduled messages, out of order", 20_000, scheduled),
    (
        "messages of a session, half purged",
        30_000,
        lambda b, n: crowds.purge_half(Client(b), n, True),
    ),
    (
        "messages of a session that expires",
        30_000,
        lambda b, n: crowds.expire_session(Client(b), n)(),
    ),
    (
        "messages of a session that waits",
        30_000,
        lambda b, n: crowds.fail_session(Client(b), n, 1)(),
    ),
]


def costs(job: Job, count: int) -> list[float]:
    def read() -> list[float]:
        return [cpu_s(broker), probes.memory_bytes(broker, "VmHWM"), disk_traffic_bytes(broker)]

    with nixie("--shards", 1) as broker:
        before = read()
        job(broker, count)
        return [last - first for first, last in zip(before, read())]


def measure(row: Row, scale: float = 1) -> None:
    for what, usual, job in JOBS:
        count = 2 * max(int(usual * scale) // 2, 1)
        few, many = costs(job, count), costs(job, 10 * count)
        row(f"{10 * count:,} {what}: CPU for each", many[0] / count * 1e5, " µs")
        for (name, floor), first, second in zip(FLOORS.items(), few, many):
            row(
                f"… {name} for each, against {count:,}",
                second / max(first, floor) / 10,
                "×",
                most=2,
            )
