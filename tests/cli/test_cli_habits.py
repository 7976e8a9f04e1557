"""What people type from habit, and what they are told of the broker's clients and troubles."""

import json
import os
import pty
import shlex
import subprocess
import termios

import pytest
from json_api import Api
from proton_peer import Peer
from running import PROGRAM, environment, run_nixie, wait_until


@pytest.mark.parametrize(
    "line, hint",
    [
        ("stast", "'nixie stats'"),
        ("queues", "'nixie queue'"),
        ("redrive q", "'nixie dlq redrive'"),
        ("dlq lsit q", "'nixie dlq list'"),
        ("dlq list q --reson x", "--reason"),
        ("stats -json", "--json"),
        ("queue create q --max-delivery 3", "--max-delivery-count"),
    ],
)
def test_a_slip_gets_the_word_that_was_meant(line, hint):
    assert f"Did you mean {hint}?" in run_nixie(*shlex.split(line), status=2).stderr


def test_nothing_is_suggested_for_what_is_near_nothing():
    assert "Did you mean" not in run_nixie("xyzzy", status=2).stderr
    assert run_nixie("version").stdout == run_nixie("--version").stdout


@pytest.fixture
def events(broker):
    broker.cli("topic", "create", "events")
    broker.cli("subscription", "create", "events/audit")
    broker.cli("queue", "create", "orders")
    return broker


def test_a_mistyped_entity_or_system_property_gets_its_name(events):
    for words, hint in [
        (["stats", "ordrs"], "'orders'"),
        (["send", "evnets", "x"], "'events'"),
        (["peek", "events/audti"], "'events/Subscriptions/audit'"),
        (["dlq", "list", "audit"], "'events/Subscriptions/audit'"),
        (["peek", "orders", "--where", "sys.MesageId = 'a'"], "sys.MessageId"),
        (["peek", "orders", "--where", "sys.Subject = 'a'"], "sys.Label"),
    ]:
        assert f"Did you mean {hint}?" in events.run(*words, status=1).stderr


def test_a_subscription_has_a_short_name_unless_a_queue_has_that(events):
    events.cli("send", "events", "for the subscription")
    events.cli("send", "events", "too")
    events.cli("receive", "events/audit", "--settle", "dead-letter")
    assert len(json.loads(events.cli("dlq", "ls", "events/audit", "--since", "2h", "--json"))) == 1
    assert json.loads(events.cli("dlq", "ls", "events/audit", "--before", "2h", "--json")) == []
    events.run("queue", "delete", "events/audit", "--yes", status=1)
    events.cli("queue", "create", "events/audit")
    events.cli("purge", "events/audit", "--yes")
    assert events.stats("events/Subscriptions/audit")["active"] == 1
    assert events.cli("ls", "--json").count('"entity"') == 3


def test_a_new_rule_says_when_the_default_still_takes_everything(events):
    said = events.run("rule", "create", "events/audit", "big", "--filter", "n > 1").stderr
    assert "still lets everything through" in said
    events.cli(*shlex.split(said.partition("To end that: nixie ")[2]))
    assert events.run("rule", "create", "events", "audit", "b", "--filter", "n < 0").stderr == ""


@pytest.mark.parametrize(
    "line, entity, required",
    [
        ("queue create q --requires-session true", "q", True),
        ("queue create --requires-session False q", "q", False),
        ("queue create --requires-session true", "true", True),
        ("subscription create events s --requires-session true", "events/Subscriptions/s", True),
        ("subscription create events/s --requires-session false", "events/Subscriptions/s", False),
        ("subscription create events --requires-session false", "events/Subscriptions/false", True),
    ],
)
def test_a_switch_takes_a_word_unless_that_is_the_name(events, line, entity, required):
    events.cli(*line.split())
    assert Api(events)("GET", "entity", entity=entity)["properties"]["RequiresSession"] is required


def test_a_long_name_does_not_wrap_the_table(broker):
    name = "a" * 100 + "-the-end"
    broker.cli("queue", "create", name)
    Api(broker).bury(name, [{"body": "x", "dead_letter_reason": "r" * 100}])
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 80))
    env = environment(NIXIE_DATA=str(broker.data), NO_COLOR="1")
    subprocess.run([PROGRAM, "stats"], stdout=theirs, env=env, check=True)
    lines = os.read(ours, 1 << 16).decode().splitlines()
    os.close(ours), os.close(theirs)
    assert max(map(len, lines)) <= 80 and "a…" in lines[1] and "the-end" in lines[1]
    assert name in broker.cli("stats")


def test_a_paused_entity_is_named_with_the_way_to_go_on(events):
    events.cli("queue", "update", "orders", "--status", "ReceiveDisabled")
    assert events.stats("orders")["paused"] == "ReceiveDisabled"
    shown = events.cli("stats")
    assert "orders is paused: it delivers no messages" in shown
    events.cli(*shown.split("  nixie ")[1].split())
    assert "paused" not in events.cli("stats")


def test_connections_and_receivers_show_what_each_holds(events):
    Api(events).send("orders", *[{"body": "x"}] * 3)
    peer = Peer(events, events.key)
    address = "%s:%d" % peer.socket.getsockname()
    receiver = peer.receiver("orders", credit=2)
    peer.receive(receiver), peer.receive(receiver)
    (found,) = Api(events)("GET", "receivers", entity="orders")["receivers"]
    assert found["client"] == address and found["locked_sequence_numbers"][:2] == [1, 2]
    (connection,) = Api(events)("GET", "connections")["connections"]
    assert (connection["client"], connection["container_id"]) == (address, "proton")
    assert (connection["receivers"], connection["locked"]) == (1, found["locked"])
    assert address in events.cli("receivers") and address in events.cli("connections")
    assert json.loads(events.cli("receivers", "events", "--json")) == []
    peer.socket.close()
    wait_until(lambda: json.loads(events.cli("connections", "--json")) == [])


def test_sessions_are_seen_without_their_locks(broker):
    api = Api(broker)
    api.create("q", RequiresSession=True)
    api.send("q", *[{"body": "x", "session_id": name} for name in "aab"])
    peer = Peer(broker, broker.key)
    peer.receive(peer.receiver("q", credit=1, session_id="a"))
    peer.manage("q", "set-session-state", {"session-id": "a", "session-state": b"step\x1b 2"})
    held, free = api("GET", "sessions", entity="q")["sessions"]
    assert (held["active"], held["locked"], held["state_bytes"]) == (2, 1, 7)
    assert held["client"] == "%s:%d" % peer.socket.getsockname() and not free["held"]
    assert api("GET", "session_state", entity="q", session_id="a")["state"] == "step\x1b 2"
    assert broker.cli("sessions", "q", "a") == "step\\x1b 2\n"
    assert held["client"] in broker.cli("sessions", "q")
    assert "--skip 1" in broker.run("sessions", "q", "--limit", 1).stderr


def test_the_log_tells_of_a_fault_a_jobs_end_and_what_is_deleted(events):
    api = Api(events)
    api.create("strict", PoisonHandling={"ReceiveRetryCount": 0, "MaxRetryCycles": 0})
    api.send("strict", {"body": "x"})
    api.settle("strict", api.receive("strict"), "abandon")
    api.send("orders", {"body": "x"})
    events.cli("purge", "orders", "--yes")
    events.cli("key", "create", "old", "--rights", "Send")
    events.cli("key", "delete", "old")
    events.cli("topic", "delete", "events", "--yes")
    wait_until(lambda: "The topic 'events' was deleted, with its subscriptions: 1." in events.log())
    assert "'strict' is faulted: message 1" in events.log()
    assert events.log().count("a purge of 'orders', is done, having taken 1 of 1.") == 1
    assert "The key 'old' of '/' was deleted." in events.log()


def test_a_browser_at_the_root_is_sent_to_the_console(broker):
    moved = broker.http("GET", "/", headers={"Accept": "text/html,*/*"}, token=None)
    assert (moved.status, moved.headers["Location"]) == (302, "./$console/")
    assert broker.http("GET", "/", token=None).status != 302
