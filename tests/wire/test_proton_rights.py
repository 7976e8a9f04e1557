"""Every operation over AMQP, with each way of lacking the right to it, and with that right."""

import json
import uuid

import pytest
from proton import Message, timestamp
from proton_peer import UNAUTHORIZED, Peer, Refused, array

SUBSCRIPTION = "t/Subscriptions/s"
LOCKS = {"lock-tokens": array("UUID", uuid.UUID(int=1))}
NUMBERS = {"sequence-numbers": array("LONG", 999)}
SESSION = {"session-id": "unheld"}
RULE = {"rule-name": "r", "rule-description": {"sql-filter": {"expression": "1=0"}}}
EPOCH = timestamp(0)


def managing(entity, right, name, body):
    return pytest.param(entity, right, lambda peer: peer.manage(entity, name, body), id=name)


def attaching(entity, right, name, action):
    return pytest.param(entity, right, action, id=name)


OPERATIONS = [
    attaching("q", "send", "send", lambda peer: peer.sender("q")),
    attaching("t", "send", "publish", lambda peer: peer.sender("t")),
    attaching("q", "listen", "peek-lock", lambda peer: peer.receiver("q")),
    attaching("q", "listen", "delete", lambda peer: peer.receiver("q", deleting=True)),
    attaching("q", "listen", "dlq", lambda peer: peer.receiver("q/$DeadLetterQueue")),
    attaching("q", "listen", "tdlq", lambda peer: peer.receiver("q/$Transfer/$DeadLetterQueue")),
    attaching("s", "listen", "session", lambda peer: peer.receiver("s", session_id="held")),
    attaching(SUBSCRIPTION, "listen", "subscribe", lambda peer: peer.receiver(SUBSCRIPTION)),
    managing("q", "send", "schedule-message", {"messages": [{"message": Message(1).encode()}]}),
    managing("q", "send", "cancel-scheduled-message", NUMBERS),
    managing("q", "listen", "peek-message", {"from-sequence-number": 0, "message-count": 1}),
    managing("q", "listen", "renew-lock", LOCKS),
    managing("q", "listen", "update-disposition", LOCKS | {"disposition-status": "completed"}),
    managing("q", "listen", "receive-by-sequence-number", NUMBERS | {"receiver-settle-mode": 1}),
    managing(
        "q", "listen", "batch-delete-messages", {"message-count": 1, "enqueued-time-utc": EPOCH}
    ),
    managing("s", "listen", "renew-session-lock", SESSION),
    managing("s", "listen", "get-session-state", SESSION),
    managing("s", "listen", "set-session-state", SESSION),
    managing("s", "listen", "get-message-sessions", {"last-updated-time": EPOCH, "top": 1}),
    managing(SUBSCRIPTION, "listen", "add-rule", RULE),
    managing(SUBSCRIPTION, "listen", "remove-rule", {"rule-name": "absent"}),
    managing(SUBSCRIPTION, "listen", "enumerate-rules", {"top": 1}),
]


def create_key(broker, name, *flags):
    return name, json.loads(broker.cli("key", "create", name, *flags, "--json"))["primary"]


@pytest.fixture(scope="module")
def broker(start_module_broker):
    sessions = {"Name": "s", "Properties": {"RequiresSession": True}}
    broker = start_module_broker(
        {
            "Queues": [{"Name": "q"}, {"Name": "other"}, sessions],
            "Topics": [{"Name": "t", "Subscriptions": [{"Name": "s"}]}],
        }
    )
    broker.keys = {
        "send": create_key(broker, "send", "--rights", "send"),
        "listen": create_key(broker, "listen", "--rights", "listen"),
        "other": create_key(broker, "other", "--rights", "manage", "--entity", "other"),
    }
    return broker


def condition_of(action, *arguments):
    try:
        action(*arguments)
    except Refused as refusal:
        return refusal.condition
    return None


@pytest.mark.parametrize("entity, right, action", OPERATIONS)
def test_an_operation_needs_its_right_on_its_entity(broker, entity, right, action):
    lesser = broker.keys["listen" if right == "send" else "send"]
    lacking = {
        "no key": None,
        "a wrong key": (entity, broker.token(entity, key="guess"), UNAUTHORIZED),
        "an expired token": (entity, broker.token(entity, lifetime_s=-5), UNAUTHORIZED),
        "too few rights": (entity, broker.token(entity, *lesser), None),
        "another entity's token": ("other", broker.token("other"), None),
        "that token, put for this": (entity, broker.token("other"), UNAUTHORIZED),
        "another entity's key": ("other", broker.token("", *broker.keys["other"]), None),
        "that key, put for this": (entity, broker.token("", *broker.keys["other"]), UNAUTHORIZED),
    }
    for way, attempt in lacking.items():
        peer = Peer(broker)
        if attempt:
            assert condition_of(peer.put_token, *attempt[:2]) == attempt[2], way
        assert condition_of(action, peer) == UNAUTHORIZED, way

    peer = Peer(broker)
    peer.put_token(entity, broker.token(entity, *broker.keys[right]))
    absent = [f"com.microsoft:{what}" for what in ("message-lock-lost", "session-lock-lost")]
    absent += ["com.microsoft:message-not-found", "amqp:not-found"]
    assert condition_of(action, peer) in [None, *absent]


@pytest.mark.parametrize("held", ["q", "other"])
def test_sending_via_needs_the_right_on_both(broker, held):
    peer = Peer(broker)
    peer.put_token(held, broker.token(held))
    assert condition_of(peer.sender, "q", "other") == UNAUTHORIZED


def test_a_transaction_gives_no_right(broker):
    peer = Peer(broker)
    peer.put_token("q", broker.token("q", *broker.keys["listen"]))
    body = {"messages": [{"message": Message(1).encode()}]}
    assert condition_of(peer.manage, "q", "schedule-message", body, peer.declare()) == UNAUTHORIZED


def test_plain_gives_only_the_rights_of_its_key(broker):
    name, key = broker.keys["send"]
    peer = Peer(broker, key, name)
    peer.sender("q")
    assert condition_of(peer.receiver, "q") == UNAUTHORIZED


def test_a_token_that_expires_ends_its_links(broker):
    peer = Peer(broker)
    peer.put_token("other", broker.token("other", lifetime_s=3))
    assert condition_of(peer.receive, peer.receiver("other", credit=1)) == UNAUTHORIZED


def test_deleting_a_key_ends_its_links_on_every_shard(broker):
    name, key = create_key(broker, "brief", "--rights", "listen")
    peers = [Peer(broker, key, name) for _ in range(8)]
    receivers = [peer.receiver("other") for peer in peers]
    broker.cli("key", "delete", name)
    for peer, receiver in zip(peers, receivers):
        assert condition_of(peer.receive, receiver) == UNAUTHORIZED
