"""The targets for many subscriptions, many sessions, huge sessions and slow subscribers."""

import time
import uuid
from contextlib import suppress
from typing import Any, Callable

import probes
from loads import Client, Json, Refusal, amqp_peer, cpu_s, neighbour, wait_until
from servers import Nixie, nixie

MIB = 1 << 20
Row = Callable[..., None]


def neighbour_row(row: Row, times_ms: list[float]) -> None:
    row("… p99 of another queue on the shard", times_ms[len(times_ms) * 99 // 100], " ms", most=20)


def small(_: int) -> Json:
    return {"body": "x"}


def wide_topic(row: Row, subscriptions: int = 10_000, batch: int = 2_000) -> None:
    with nixie("--shards", 1) as broker:
        client = Client(broker)
        client.create("t", "topic", MaxSizeInMegabytes=16)
        client.subscribe(subscriptions)
        with suppress(Refusal):
            client.send("t", batch, small)
        what = f"A batch of {batch:,} to {subscriptions:,} subscriptions"
        row(f"{what}: held, of 16 MiB", client.total("t", "size_bytes") / MIB, " MiB", most=16)
        client.call("PATCH", "entity", {"properties": {"MaxSizeInMegabytes": 4096}}, entity="t")
        with neighbour(broker) as times_ms:
            began = time.monotonic()
            client.send("t", batch, small)
            taken_s = time.monotonic() - began
        row("… with room for it: copies", batch * subscriptions / taken_s, "/s")
        neighbour_row(row, times_ms)
    with nixie("--shards", 1) as broker:
        client = Client(broker)
        client.create("t", "topic")
        client.subscribe(30, ForwardTo="t")
        client.send("t", 1, small)
        wait_until(lambda: client.total("t", "active") + client.total("t", "transferring") == 0)
        copies = client.total("t", "enqueued_total")
        row("Copies of one message, if 30 subscriptions forward to their topic", copies, most=4000)


def restarted_bytes(broker: Nixie) -> int:
    """What stays resident, with no bodies cached. The first start finishes the journal."""
    for _ in range(2):
        broker.process.terminate()
        broker.process.communicate()
        broker.start()
    return probes.memory_bytes(broker)


def session_id(number: int) -> str:
    return str(uuid.UUID(int=number))


def set_states(peer: Any, count: int, state: bytes) -> None:
    for number in range(count):
        link = peer.receiver("q", session_id=session_id(number))
        peer.manage(
            "q", "set-session-state", {"session-id": session_id(number), "session-state": state}
        )
        link.close()
        link.free()
    peer.socket.close()


def many_sessions(row: Row, count: int = 500_000, states: int = 20_000) -> None:
    def peek_s(broker: Nixie, number: int) -> float:
        client, before = Client(broker), cpu_s(broker)
        for _ in range(200):
            client.call("GET", "messages", entity="q", session_id=session_id(number))
        return cpu_s(broker) - before

    with nixie() as broker:
        client = Client(broker)
        client.create("q", RequiresSession=True)
        client.send("q", 1, lambda number: {"body": "x", "session_id": session_id(number)})
        empty = restarted_bytes(broker)
        alone_s = peek_s(broker, 0)
        Client(broker).send(
            "q", count, lambda number: {"body": "x", "session_id": session_id(number + 1)}
        )
        filled = restarted_bytes(broker)
        what = f"Each of {count:,} sessions of one message, with a UUID as its id"
        row(what, (filled - empty) / count, " bytes", most=250)
        row(
            "… peeking the last, against a queue of one",
            peek_s(broker, count) / alone_s,
            "×",
            most=2,
        )
        set_states(amqp_peer(broker), states, bytes(2048))
        time.sleep(min(25, states / 100))  # For the tiny extents to be repacked.
        each = (restarted_bytes(broker) - filled) / states
        row(f"… each of {states:,} states of 2 KiB", each, " bytes", most=100)


def purge_half(client: Client, count: int, in_session: bool) -> None:
    entity = "session" if in_session else "plain"
    client.create(entity, RequiresSession=in_session)
    client.send(
        entity, count, lambda number: {"session_id": "s", "properties": {"odd": number % 2}}
    )
    client.call("POST", "jobs", {"type": "purge", "selection": {"where": "odd = 1"}}, entity=entity)
    wait_until(lambda: client.total(entity, "active") == count // 2)


def fail_session(client: Client, count: int, cycles: int) -> Callable[[], None]:
    """Returns the step that has the whole session wait for a retry or, with no cycles, die."""
    policy = {"ReceiveRetryCount": 0, "MaxRetryCycles": cycles, "ReceiveErrorHandling": "Move"}
    entity = f"failing{cycles}"
    client.create(entity, RequiresSession=True, PoisonHandling=policy)
    client.send(entity, count, lambda _: {"session_id": "s"})

    def fail() -> None:
        (head,) = client.call("POST", "receive", {"session_id": "s"}, entity=entity)["messages"]
        settlement = {"lock_tokens": [head["lock_token"]], "outcome": "abandon"}
        client.call("POST", "settle", settlement, entity=entity)
        wait_until(lambda: client.total(entity, "active") == 0)

    return fail


def expire_session(client: Client, count: int) -> Callable[[], None]:
    client.create("expiring", RequiresSession=True)
    client.send("expiring", count, lambda _: {"session_id": "s"})
    client.send("expiring", 1, lambda _: {"session_id": "s", "ttl_ms": 1})
    time.sleep(0.01)

    def expire() -> None:
        client.call("POST", "receive", {"session_id": "s"}, entity="expiring")
        wait_until(lambda: client.total("expiring", "active") == 0)

    return expire


def huge_session(row: Row, count: int = 300_000) -> None:
    with nixie("--shards", 1) as broker:
        client = Client(broker)
        marks_s = [cpu_s(broker)]
        for in_session in (False, True):
            purge_half(client, count, in_session)
            marks_s.append(cpu_s(broker))
        what = f"Filling a session of {count:,} and purging every second, against a plain queue"
        row(what, (marks_s[2] - marks_s[1]) / (marks_s[1] - marks_s[0]), "×", most=3)
        steps = [expire_session(client, count), *(fail_session(client, count, n) for n in (0, 1))]
        with neighbour(broker) as times_ms:
            began = time.monotonic()
            for step in steps:
                step()
            row(
                "Expiring, retrying and disposing of such sessions",
                3 * count / (time.monotonic() - began),
                "/s",
            )
        neighbour_row(row, times_ms)


def slow_subscribers(row: Row, count: int = 30, size_mib: int = 50) -> None:
    with nixie() as broker:
        client = Client(broker)
        client.create("t", "topic", MaxMessageSizeInKilobytes=102_400, MaxSizeInMegabytes=4096)
        client.subscribe(count)
        client.send("t", 1, lambda _: {"body": "x" * size_mib * MIB})
        before = restarted_bytes(broker)
        peers = [amqp_peer(broker) for _ in range(count)]
        for number, peer in enumerate(peers):
            peer.receiver(f"t/Subscriptions/s{number}", credit=1)
            peer.flush()
        client = Client(broker)
        wait_until(lambda: client.total("t", "locked") == count)
        time.sleep(1)
        what = f"A message of {size_mib} MiB to {count} subscribers that do not read: resident"
        row(what, (probes.memory_bytes(broker) - before) / MIB, " MiB", most=2 * size_mib)


def measure(row: Row) -> None:
    wide_topic(row)
    many_sessions(row)
    huge_session(row)
    slow_subscribers(row)
