"""A plain AMQP client sends, receives and settles."""

import uuid

import pytest
from proton import Condition, Delivery, char, decimal32, float32, int32, short, symbol
from proton import timestamp, ubyte, uint, ulong
from proton_peer import UNAUTHORIZED, Peer, Refused, array, queues

TYPED = {
    "ubyte": ubyte(200),
    "short": short(-2),
    "uint": uint(7),
    "int": int32(-7),
    "ulong": ulong(2**63),
    "long": -(2**62),
    "float": float32(1.5),
    "decimal": decimal32(5),
    "char": char("é"),
    "time": timestamp(1_700_000_000_000),
    "uuid": uuid.UUID(int=5),
    "binary": b"\x00\xff",
    "symbol": symbol("s"),
}


@pytest.fixture
def broker(start_broker):
    return start_broker(queues("q", MaxMessageSizeInKilobytes=102400))


@pytest.fixture
def peer(broker):
    return Peer(broker, broker.key)


def test_plain_refuses_a_wrong_key(broker):
    with pytest.raises(Refused, match=UNAUTHORIZED):
        Peer(broker, broker.key + "x")


def test_every_type_comes_back_as_it_was_sent(peer):
    body = {"nested": [TYPED, array("INT", int32(1), int32(2))]}
    peer.send(peer.sender("q"), body, id=uuid.UUID(int=9), properties=TYPED)
    message = peer.receive(peer.receiver("q", credit=1))
    assert (message.id, message.body, message.properties) == (uuid.UUID(int=9), body, TYPED)
    assert list(map(type, message.properties.values())) == list(map(type, TYPED.values()))
    assert type(message.annotations["x-opt-sequence-number"]) is int
    assert type(message.annotations["x-opt-locked-until"]) is timestamp


def test_a_drain_brings_what_is_there_and_voids_the_rest_of_the_credit(broker, peer):
    sender, receiver = peer.sender("q"), peer.receiver("q", deleting=True)
    for body in "abc":
        peer.send(sender, body)
    assert [message.body for message in peer.drain(receiver, 2)] == ["a", "b"]
    assert [message.body for message in peer.drain(receiver, 10)] == ["c"]
    assert peer.drain(receiver, 10) == []
    peer.send(sender, "d")
    assert broker.stats("q")["active"] == 1


def test_a_release_is_no_attempt_and_an_ordinary_error_is_the_dead_letters_reason(peer):
    peer.send(peer.sender("q"), "a")
    receiver = peer.receiver("q", credit=3)
    peer.settle(peer.receive(receiver), Delivery.RELEASED)
    message = peer.receive(receiver)
    assert message.delivery_count == 0
    message.delivery.local.condition = Condition("app:unparsable", "Not JSON.")
    peer.settle(message, Delivery.REJECTED)
    assert peer.receive(peer.receiver("q/$DeadLetterQueue", credit=1)).properties == {
        "DeadLetterReason": "app:unparsable",
        "DeadLetterErrorDescription": "Not JSON.",
    }


def test_a_time_to_live_of_zero_is_refused_and_the_link_goes_on(broker, peer):
    sender = peer.sender("q")
    header, body = b"\x00\x53\x70\xc0\x04\x03\x40\x40\x43", b"\x00\x53\x77\x40"
    with pytest.raises(Refused, match="argument-out-of-range"):
        peer.outcome(peer.start_send(sender, header + body))
    peer.outcome(peer.start_send(sender, body))
    assert broker.stats("q")["active"] == 1


@pytest.mark.slow
def test_the_largest_message_comes_back_whole(peer):
    body = bytes(range(256)) * ((100 << 12) - 1)
    peer.send(peer.sender("q"), body)
    assert peer.receive(peer.receiver("q", credit=1)).body == body


def test_browsing_leaves_the_messages(start_broker):
    broker = start_broker(queues("q"))
    peer = Peer(broker, broker.key)
    sender = peer.sender("q")
    for number in range(25):
        peer.send(sender, number)
    link = peer.session.receiver("browser")
    link.source.address = "q"
    link.source.distribution_mode = link.source.DIST_MODE_COPY
    link.snd_settle_mode = link.SND_SETTLED
    assert [message.body for message in peer.drain(peer.attach(link), 100)] == list(range(25))
    assert broker.stats("q")["active"] == 25
