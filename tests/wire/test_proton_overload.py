"""Clients that ask too much leave the broker's memory bounded, and other clients served."""

import os
import re
import resource
from pathlib import Path

import pytest
from proton import Message
from proton_peer import Peer, Refused, queues
from running import wait_until

MIB = 1 << 20
BODY_BYTES = 100_000
FLOOD_COUNT = 3000  # Several times any bound below.

pytestmark = pytest.mark.unsanitized


def memory_bytes(broker, field="RssAnon"):
    status = Path(f"/proc/{broker.process.pid}/status").read_text()
    return int(re.search(rf"{field}:\s+(\d+) kB", status)[1]) * 1024


def assert_another_is_served(broker):
    peer = Peer(broker, broker.key)
    peer.send(peer.sender("quiet"), "ping")
    assert peer.receive(peer.receiver("quiet", credit=1, deleting=True)).body == "ping"


def flood(peer, count, body_bytes):
    """Writes as fast as the socket takes it, and waits for no answer until the end."""
    sender, message = peer.sender("busy"), Message(os.urandom(body_bytes)).encode()
    peer.wait(lambda: sender.credit)
    for _ in range(count):
        last = peer.start_send(sender, message)
        peer.flush()
    peer.outcome(last)


@pytest.fixture
def broker(start_broker):
    return start_broker(queues("busy", "quiet"), "--cache-size", "8MiB")


def test_a_sender_that_never_waits_and_a_receiver_that_never_reads(broker):
    flood(Peer(broker, broker.key), FLOOD_COUNT, BODY_BYTES)
    assert broker.stats("busy")["active"] == FLOOD_COUNT
    assert memory_bytes(broker, "VmHWM") < FLOOD_COUNT * BODY_BYTES * 0.8

    deaf = Peer(broker, broker.key)
    deaf.receiver("busy", credit=1_000_000)
    deaf.flush()
    wait_until(lambda: broker.stats("busy")["locked"])
    for _ in range(10):
        assert_another_is_served(broker)
    assert broker.stats("busy")["locked"] * BODY_BYTES < 32 * MIB


@pytest.mark.slow
def test_a_receiver_that_never_settles_does_not_keep_the_bodies_in_memory(broker):
    peer = Peer(broker, broker.key)
    flood(peer, FLOOD_COUNT, BODY_BYTES)
    receiver = peer.receiver("busy", credit=FLOOD_COUNT)
    for _ in range(FLOOD_COUNT):
        peer.receive(receiver)
    assert_another_is_served(broker)
    assert broker.stats("busy")["locked"] == FLOOD_COUNT
    assert memory_bytes(broker) < FLOOD_COUNT * BODY_BYTES * 0.6


def test_an_idle_connection_with_a_token_and_two_links_takes_under_32_kib(broker):
    count = min(500, resource.getrlimit(resource.RLIMIT_NOFILE)[0] // 2)
    assert_another_is_served(broker)
    before = memory_bytes(broker)
    peers = [Peer(broker) for _ in range(count)]
    for peer in peers:
        peer.put_token("busy", broker.token("busy"))
        peer.sender("busy")
        peer.receiver("busy", credit=10)
        peer.flush()
    each = (memory_bytes(broker) - before) / count
    print(f"{each:.0f} bytes each")
    assert each < 32 << 10


def test_a_malformed_frame_closes_only_its_own_connection(broker):
    bystander, peer = Peer(broker, broker.key), Peer(broker, broker.key)
    peer.socket.sendall(b"\xff\xff\xff\xff\x02\x00\x00\x00")
    with pytest.raises(Refused, match="amqp:connection:framing-error"):
        peer.wait(lambda: False)
    bystander.send(bystander.sender("quiet"), "still here")
    assert broker.stats("quiet")["active"] == 1
