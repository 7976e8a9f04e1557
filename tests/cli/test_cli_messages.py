"""send, receive, peek, remove and purge."""

import itertools
import json
import os
import subprocess

import pytest
from json_api import Api, dlq
from running import PATIENCE_S, PROGRAM, environment, wait_until

NAMES = (f"q{n}" for n in itertools.count())


@pytest.fixture(scope="module")
def api(start_module_broker):
    return Api(start_module_broker())


@pytest.fixture
def queue(api):
    return api.create(next(NAMES))["entity"]


def test_send_sets_what_its_options_say(api, queue):
    options = "--at 2999-01-01T00:00Z --ttl 90s --subject s --message-id i -p a=1 -p b:=1 -p c=x=y"
    assert api.broker.cli("send", queue, *options.split(), "--", "-body").startswith("Scheduled")
    (message,) = api.peek(queue)
    assert message["properties"] == {"a": "1", "b": 1, "c": "x=y"}
    names = ["state", "due_time", "ttl_ms", "subject", "message_id", "body"]
    expected = ["scheduled", "2999-01-01T00:00:00.000Z", 90_000, "s", "i", "-body"]
    assert [message[name] for name in names] == expected


def test_binary_bodies_and_many_lines_pass_through_unchanged(api, queue):
    data = bytes(range(256))
    api.broker.cli("send", queue, input=data, text=False)
    assert "000000f0  f0 f1 f2" in api.broker.cli("peek", queue, "--format", "full")
    assert api.broker.cli("receive", queue, "--format", "body", text=False) == data + b"\n"
    lines = "".join(f"{n}\n" for n in range(1500))
    assert "1,500 messages" in api.broker.cli("send", queue, "--lines", input=lines)
    assert "--from 102" in api.broker.run("peek", queue).stderr
    assert api.broker.cli("receive", queue, "-n", 2000, "--wait", "0s", "--format", "body") == lines
    assert api.stats(queue)["active"] == 0


@pytest.mark.parametrize("output", ["full disk", "closed pipe"])
def test_a_message_that_cannot_be_printed_stays(api, queue, output):
    api.send(queue, {"body": "precious"})
    reader, writer = os.pipe()
    os.close(reader)
    with open("/dev/full", "w") as full, open(writer, "w") as pipe:
        done = subprocess.run(
            [PROGRAM, "receive", queue],
            stdout=full if output == "full disk" else pipe,
            env=environment(NIXIE_DATA=str(api.broker.data)),
        )
    assert done.returncode == 1
    assert [(m["body"], m["delivery_count"]) for m in api.receive(queue)] == [("precious", 0)]


@pytest.mark.parametrize("closing", [">&-", "<&- >&-", "<&- >&- 2>&-"])
def test_a_message_stays_if_there_is_no_output_at_all(api, queue, closing):
    api.send(queue, {"body": "precious"})
    done = subprocess.run(
        ["sh", "-c", f'exec "$@" {closing}', "sh", PROGRAM, "receive", queue, "--format", "body"],
        env=environment(NIXIE_DATA=str(api.broker.data)),
    )
    assert done.returncode == 1
    assert [(m["body"], m["delivery_count"]) for m in api.receive(queue)] == [("precious", 0)]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le"])
def test_a_line_is_sent_without_waiting_for_the_next(api, queue, encoding):
    with subprocess.Popen(
        [PROGRAM, "send", queue, "--lines"],
        stdin=subprocess.PIPE,
        bufsize=0,
        env=environment(NIXIE_DATA=str(api.broker.data)),
    ) as sender:
        for text, bodies in [("a\n", ["a"]), ("b\nhal", ["a", "b"]), ("f\n", ["a", "b", "half"])]:
            sender.stdin.write(text.encode(encoding))
            wait_until(lambda: api.bodies(queue) == bodies)
    assert sender.returncode == 0


def test_lines_stop_being_read_once_they_cannot_be_sent(api):
    with subprocess.Popen(
        [PROGRAM, "send", "absent", "--lines"],
        stdin=subprocess.PIPE,
        bufsize=0,
        env=environment(NIXIE_DATA=str(api.broker.data)),
    ) as sender:
        sender.stdin.write(b"a\nhal")
        assert sender.wait(PATIENCE_S) == 1


def test_peek_takes_a_count_as_receive_does(api, queue):
    api.send(queue, {"body": "a"}, {"body": "b"}, {"body": "c"})
    done = api.broker.run("peek", queue, "--count", 2, "--format", "body")
    assert (done.stdout, done.stderr) == ("a\nb\n", "")
    api.broker.run("peek", queue, "--count", 2, "--limit", 1, status=2)


def test_a_deferred_message_is_received_by_number_or_made_active(api, queue):
    api.send(queue, {"body": "a"}, {"body": "b"})
    api.broker.cli("receive", queue, "-n", 2, "--settle", "defer")
    assert api.broker.cli("receive", queue, "--wait", "0s", "--json") == "[]\n"
    assert api.broker.cli("receive", queue, "--sequence-number", 2, "--format", "body") == "b\n"
    api.broker.cli("remove", queue, "--sequence-number", 1, "--to", "active", "--yes")
    assert api.broker.cli("receive", queue, "--format", "body") == "a\n"


def test_a_session_is_received_in_order_and_let_go(api):
    queue = api.create(next(NAMES), RequiresSession=True)["entity"]
    api.send(queue, *({"session_id": "ab"[n % 2], "body": str(n)} for n in range(6)))
    receive = ["receive", queue, "--format", "body", "--wait", "0s"]
    assert api.broker.cli(*receive, "--session-id", "a") == "0\n"
    assert api.broker.cli(*receive, "--session-id", "a", "-n", 9) == "2\n4\n"
    assert api.broker.cli(*receive, "--next-session", "-n", 9) == "1\n3\n5\n"


def test_removing_the_poison_message_ends_a_fault(api):
    policy = {"ReceiveRetryCount": 0, "MaxRetryCycles": 0}
    queue = api.create(next(NAMES), PoisonHandling=policy)["entity"]
    api.send(queue, {"body": "poison"}, {"body": "healthy"})
    api.broker.cli("receive", queue, "--settle", "abandon")
    assert "sequence number 1" in api.broker.run("receive", queue, status=1).stderr
    advice = api.broker.cli("stats", queue).split("\n  nixie ")[1].split()
    api.broker.run(*advice, status=1)
    api.broker.cli(*advice, input="y\n")
    assert api.broker.cli("receive", queue, "--format", "body") == "healthy\n"
    assert api.bodies(dlq(queue)) == ["poison"]


def test_purge_empties_a_queue_but_not_its_dead_letters(api, queue):
    api.send(queue, {}, {"scheduled_time": "2999-01-01"})
    api.bury(queue, [{}])
    assert json.loads(api.broker.cli("purge", queue, "--yes", "--json"))["taken"] == 2
    assert (api.peek(queue), api.stats(queue)["dead_letter"]) == ([], 1)


@pytest.mark.parametrize("body", ['{"a":1,"a":2}', "[99999999999999999999999]"])
def test_json_is_not_indented_if_that_would_hide_something(api, queue, body):
    api.send(queue, {"body": body})
    assert body in api.broker.cli("peek", queue, "--format", "full")
