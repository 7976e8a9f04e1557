"""The transaction coordinator, and sending via another entity."""

import json
import uuid

import pytest
from proton import Delivery, Message, symbol, timestamp
from proton_peer import Peer, Refused, array, queues
from running import wait_until

OUTPUTS = [f"out-{number}" for number in range(6)]  # Enough to be on several shards.


@pytest.fixture
def broker(start_broker):
    """Under a poison policy, a rollback gives up the locks of what it had settled."""
    return start_broker(queues("in", *OUTPUTS, PoisonHandling={}))


def actives(broker):
    rows = {row["entity"]: row["active"] for row in json.loads(broker.cli("stats", "--json"))}
    return rows["in"], [rows[name] for name in OUTPUTS]


def hand_on(peer):
    """Completes a message and sends to every output, in a transaction that is left open."""
    peer.send(peer.sender("in"), "work")
    message = peer.receive(peer.receiver("in", credit=1))
    transaction = peer.declare()
    peer.settle(message, transaction=transaction)
    for name in OUTPUTS:
        peer.send(peer.sender(name), "result", transaction)
    return transaction


def test_a_commit_does_all_of_it_at_once_and_survives_a_crash(broker):
    peer = Peer(broker, broker.key)
    transaction = hand_on(peer)
    assert actives(broker) == (1, [0] * 6)
    peer.discharge(transaction)
    broker.restart(kill=True)
    wait_until(lambda: actives(broker) == (0, [1] * 6))


@pytest.mark.parametrize("ending", ["rollback", "disconnect", "crash"])
def test_one_that_does_not_commit_does_none_of_it(broker, ending):
    peer = Peer(broker, broker.key)
    transaction = hand_on(peer)
    if ending == "rollback":
        peer.discharge(transaction, rolls_back=True)
    elif ending == "disconnect":
        peer.socket.close()
    else:
        broker.restart(kill=True)
    other = Peer(broker, broker.key)
    assert other.receive(other.receiver("in", credit=1)).body == "work"
    assert actives(broker) == (1, [0] * 6)


def test_one_that_stays_open_too_long_cannot_commit(start_broker):
    broker = start_broker(queues("in", PoisonHandling={}), "--transaction-timeout", "1s")
    peer = Peer(broker, broker.key)
    peer.send(peer.sender("in"), "work")
    receiver = peer.receiver("in", credit=2)
    transaction = peer.declare()
    peer.settle(peer.receive(receiver), transaction=transaction)
    assert peer.receive(receiver).delivery_count == 1
    with pytest.raises(Refused, match="amqp:transaction:timeout"):
        peer.discharge(transaction)


def test_it_cannot_be_used_on_another_connection(broker):
    transaction = Peer(broker, broker.key).declare()
    other = Peer(broker, broker.key)
    with pytest.raises(Refused, match="amqp:transaction:unknown-id"):
        other.send(other.sender("in"), "work", transaction)


def test_scheduling_and_settling_by_lock_token_wait_for_the_commit(broker):
    peer = Peer(broker, broker.key)
    peer.send(peer.sender("in"), "work")
    tag = peer.receive(peer.receiver("in", credit=1)).delivery.tag
    tokens = array("UUID", uuid.UUID(bytes_le=tag.encode(errors="surrogateescape")))
    due = {symbol("x-opt-scheduled-enqueue-time"): timestamp(4_000_000_000_000)}
    entry = {"message": Message("later", annotations=due).encode()}

    transaction = peer.declare()
    peer.manage("in", "schedule-message", {"messages": [entry]}, transaction)
    settlement = {"lock-tokens": tokens, "disposition-status": "suspended"}
    peer.manage("in", "update-disposition", settlement, transaction)
    assert [broker.stats("in")[count] for count in ("scheduled", "dead_letter")] == [0, 0]
    peer.discharge(transaction)
    assert [broker.stats("in")[count] for count in ("scheduled", "dead_letter")] == [1, 1]


def test_what_is_sent_via_a_queue_reaches_the_destination_or_its_transfer_dlq(broker):
    peer = Peer(broker, broker.key)
    sender = peer.sender("in", destination="out-0")
    assert peer.send(sender, "passing")[0] == Delivery.ACCEPTED
    assert peer.receive(peer.receiver("out-0", credit=1)).body == "passing"
    broker.cli("queue", "update", "out-0", "--status", "SendDisabled")
    peer.send(sender, "stranded")
    dead = peer.receive(peer.receiver("in/$Transfer/$DeadLetterQueue", credit=1))
    assert dead.properties["DeadLetterReason"] == "TransferDestinationDisabled"
