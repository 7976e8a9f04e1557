"""On a file system that is really full, the broker stays up, starts, and can be emptied."""

import os
from concurrent.futures import ThreadPoolExecutor
from uuid import UUID

import pytest
from client import Client, was_accepted
from json_api import Api, dlq
from proton import Condition, Delivery, Message
from proton_peer import Peer, Refused, array
from running import Broker, run_nixie, wait_until
from small_disk import SmallDisk

KIB, MIB = 1 << 10, 1 << 20
RESERVE = 6 * MIB
CONFIG = {"Queues": [{"Name": "kept"}, {"Name": "junk"}]}
BODY_BYTES = 8 * KIB


@pytest.fixture
def small(tmp_path):
    disk = SmallDisk(tmp_path, 80 * MIB)
    broker = Broker(tmp_path, CONFIG, ["--disk-reserve", RESERVE], shards=1)
    broker.data = disk.path / "data"
    yield broker.start(), disk
    status = broker.close()
    disk.close()
    assert status == 0, broker.log()


def body(number):
    return (b"%08d" % number) * (BODY_BYTES // 8)


def fill(broker, count=1 << 20):
    """Sends until refused, with one in ten of neighbouring messages for "kept". Returns those."""
    kept, refusals, waiting = [], [], set()

    def settled(number, delivery):
        waiting.remove(number)
        if not was_accepted(delivery):
            refusals.append(delivery.remote.condition.description)
        elif number % 10 == 0:
            kept.append(number)

    with Client(broker) as client:
        for number in range(count):
            waiting.add(number)
            message = Message(body=body(number), inferred=True)
            queue = "junk" if number % 10 else "kept"
            client.send(queue, message, lambda delivery, n=number: settled(n, delivery))
            if number % 100 == 99:
                client.run_until(lambda: not waiting)
            if refusals:
                break
    assert all("disk" in text for text in refusals)
    return sorted(kept)


def numbers_in(api, entity):
    found = api.bodies(entity)
    assert all(text.encode() == body(int(text[:8])) for text in found)
    return [int(text[:8]) for text in found]


def await_room(api, disk, free_bytes):
    wait_until(lambda: disk.free_bytes() > free_bytes and not api("GET", "info")["disk_full"], 120)
    api.send("junk", {"body": "again"})


def test_long_descriptions_are_refused_at_the_reserve_and_a_purge_brings_the_room_back(small):
    broker, disk = small
    api = Api(broker)
    kept = fill(broker)
    assert len(kept) * 10 * BODY_BYTES > 25 * MIB

    buried = 0
    while True:
        held = api.receive("junk", count=20)
        tokens = [message["lock_token"] for message in held]
        wish = {"lock_tokens": tokens, "outcome": "dead_letter", "reason": "Failed"}
        wish["description"] = os.urandom(8 * KIB).hex()
        answer = broker.http("POST", "/$api/settle?entity=junk", wish)
        if answer.status != 200:
            break
        buried += len(held)
    assert "disk" in answer.text and "stays locked" in answer.text
    assert api.stats("junk")["dead_letter"] >= buried
    api.settle("junk", held[-1:], "complete")

    api = Api(broker.restart(kill=True))
    api.run_job("junk", type="purge")
    api.run_job(dlq("junk"), type="purge")
    await_room(api, disk, 50 * MIB)
    assert numbers_in(api, "kept") == kept


def test_a_receiver_is_refused_with_a_condition_that_sdks_retry_and_a_sender_is_not(small):
    broker, disk = small
    api = Api(broker)
    api.create("sessions", RequiresSession=True)
    api.send("kept", {"body": "failing"})
    disk.fill(RESERVE - MIB)
    wait_until(lambda: api("GET", "info")["disk_full"])

    peer = Peer(broker, broker.key)
    message = peer.receive(peer.receiver("kept", credit=1))
    token = UUID(bytes_le=message.delivery.tag.encode(errors="surrogateescape"))
    message.delivery.local.condition = Condition("app:failed", "x" * KIB)
    with pytest.raises(Refused, match="server-busy: The broker's disk"):
        peer.settle(message, Delivery.REJECTED)
    wish = {
        "lock-tokens": array("UUID", token),
        "disposition-status": "suspended",
        "deadletter-description": "x" * KIB,
    }
    with pytest.raises(Refused, match="server-busy: The broker's disk"):
        peer.manage("kept", "update-disposition", wish)
    link = peer.receiver("sessions", session_id="a")
    asking = {"operation": "com.microsoft:set-session-state", "associated-link-name": link.name}
    state = {"session-id": "a", "session-state": bytes(KIB)}
    with pytest.raises(Refused, match="server-busy: The broker's disk"):
        peer.call("sessions/$management", asking, state)
    with pytest.raises(Refused, match="resource-limit-exceeded: The broker's disk"):
        peer.send(peer.sender("kept"), "more")

    disk.filler.unlink()
    await_room(api, disk, RESERVE)
    peer.call("sessions/$management", asking, state)
    peer.manage("kept", "update-disposition", wish)
    assert api.bodies(dlq("kept")) == ["failing"]


@pytest.mark.parametrize("stop", ["running", "killed", "stopped"])
def test_a_disk_that_another_program_fills_to_the_last_byte_can_be_emptied(small, stop):
    broker, disk = small
    kept = fill(broker, 3000)
    if stop == "killed":
        broker.kill()
    elif stop == "stopped":
        assert broker.stop() == 0
    disk.fill()
    if stop != "running":
        broker.port = 0  # So that the file with the connection string has to be written again.
        broker.start()

    api = Api(broker)
    api.settle("kept", api.receive("kept"), "complete")
    disk.fill()
    api.run_job("junk", type="purge")
    await_room(api, disk, RESERVE)
    assert numbers_in(api, "kept") == kept[1:]
    assert broker.stop() == 0
    run_nixie("check", "--data", broker.data)


def test_with_no_room_at_all_requests_wait_and_go_on_once_there_is_some(small):
    broker, disk = small
    api = Api(broker)
    api.send("kept", {"body": "before"})
    api = Api(broker.restart())
    os.truncate(broker.data / "ballast", 0)
    answers = []

    def is_waiting():
        disk.fill()
        # An entity's definition is never refused, and one of these outgrows the journal's file.
        if not answers or answers[-1].done():
            path = f"/$api/entity?entity=q{len(answers)}"
            wish = {"properties": {"UserMetadata": "x" * 1000}}
            answers.append(pool.submit(broker.http, "POST", path, wish))
        return "all requests wait" in broker.log()

    with ThreadPoolExecutor(1) as pool:
        wait_until(is_waiting)
        disk.filler.unlink()
    assert {answer.result().status for answer in answers} == {200}
    assert "the disk takes writes again" in broker.log()
    api = Api(broker.restart(kill=True))
    assert len(api("GET", "entities")["entities"]) == len(answers) + 2
    assert api.bodies("kept") == ["before"]
