"""Messages through the JSON API."""

import base64
import itertools
import json
from concurrent.futures import ThreadPoolExecutor

import proton
import pytest
from json_api import HOSTILE, Api, dlq
from proton.utils import BlockingConnection
from running import wait_until

NAMES = (f"queue/{n}" for n in itertools.count())


def typed(name, value):
    return {"type": name, "value": value}


def b64(data):
    return base64.b64encode(data).decode()


SIMPLE = {
    "null": None,
    "true": True,
    "text": HOSTILE + "\0é😀",
    "long": -(2**53) + 1,
    "double": 0.1,
    "byte": typed("byte", -128),
    "short": typed("short", -32768),
    "int": typed("int", 2**31 - 1),
    "large": typed("long", str(-(2**63))),
    "ubyte": typed("ubyte", 255),
    "ushort": typed("ushort", 65535),
    "uint": typed("uint", 2**32 - 1),
    "ulong": typed("ulong", str(2**64 - 1)),
    "float": typed("float", 0.1),
    "whole": typed("double", 2),
    "huge": typed("double", 1e300),
    "nan": typed("double", "NaN"),
    "infinite": typed("float", "-Infinity"),
    "minus zero": typed("double", "-0"),
    "time": typed("timestamp", "2030-01-31T12:00:00.001Z"),
    "ancient": typed("timestamp", -(10**15)),
    "uuid": typed("uuid", "00112233-4455-6677-8899-aabbccddeeff"),
    "binary": typed("binary", b64(b"\0\xff")),
    "empty": typed("binary", ""),
    "symbol": typed("symbol", "s"),
    "char": typed("amqp", b64(b"\x73\0\0\0A")),
    "decimal": typed("amqp", b64(b"\x74\1\2\3\4")),
    "span": typed("described", 5) | {"descriptor": typed("symbol", "com.microsoft:timespan")},
}
NESTED = [
    SIMPLE["int"],
    [[]],
    typed("map", SIMPLE),
    typed("map", [[1, "a"], [typed("symbol", "k"), None], ["a\0b", 2]]),
    typed("amqp", b64(b"\xe0\x04\x02\x54\1\2")),
]
FULL = {
    "message_id": SIMPLE["uuid"],
    "correlation_id": typed("ulong", 7),
    "user_id": SIMPLE["binary"],
    "group_sequence": typed("uint", 3),
    **{n: n for n in ["to", "reply_to", "subject", "content_type", "content_encoding"]},
    **{n: "same" for n in ["session_id", "reply_to_session_id", "partition_key"]},
    "created_time": "2001-02-03T04:05:06.007Z",
    "durable": True,
    "priority": 9,
    "properties": SIMPLE,
    "annotations": {"x-own": NESTED},
    "footer": {"sum": 1},
    "body": HOSTILE,
}
FORMS = [
    FULL,
    {"message_id": "a", "body": ""},
    {"message_id": "b", "body_base64": b64(bytes(range(256)))},
    {"message_id": "c", "body_value": NESTED},
    {"message_id": "d", "body_value": None},
    {"message_id": "e", "body_data": [b64(b"one"), b64(b"two")]},
    {"message_id": "f", "body_sequence": [[1], NESTED]},
    {"message_id": "g", "body": "x", "ttl_ms": 3_600_000},
    {"message_id": "h", "body": "x", "ttl_ms": 2**40},
    {"message_id": "i", "body": "x", "first_acquirer": False, "delivery_annotations": {"x-hop": 1}},
    {"message_id": "j", "body": "x", "expiry_time": "2001-02-03T04:05:06.007Z"},
    {
        "message_id": "k",
        "body": "x",
        "created_time": "2001-02-03T04:05:06.007Z",
        "expiry_time": "2001-02-03T05:05:06.007Z",
        "ttl_ms": 3_600_000,
    },
]


@pytest.fixture(scope="module")
def api(start_module_broker):
    return Api(start_module_broker())


@pytest.fixture
def queue(api):
    return api.create(next(NAMES))["entity"]


def test_every_type_comes_back_as_it_was_sent(api, queue):
    api.send(queue, *FORMS)
    for sent, seen in zip(FORMS, api.peek(queue), strict=True):
        assert {name: seen[name] for name in sent} == sent


def test_export_and_import_lose_nothing(api, queue):
    api.send(queue, *FORMS)
    for _ in FORMS:
        api.settle(queue, api.receive(queue), "dead_letter", reason=HOSTILE, description="why")
    copy = api.create(next(NAMES))["entity"]
    api.broker.cli("dlq", "import", copy, input=api.broker.cli("dlq", "export", queue))
    counts = {"abort_count": 0, "move_count": 0}
    assert [m | counts for m in api.peek(dlq(copy))] == [m | counts for m in api.peek(dlq(queue))]


def test_another_amqp_library_agrees_on_the_types(api, queue):
    api.send(queue, FULL | {"body": None, "body_value": NESTED[:2]})
    connection = BlockingConnection(
        f"amqp://127.0.0.1:{api.broker.port}", allowed_mechs="ANONYMOUS"
    )
    try:
        put = {"operation": "put-token", "type": "servicebus.windows.net:sastoken", "name": queue}
        replies = connection.create_receiver("$cbs", name="replies")
        request = proton.Message(api.broker.token(), properties=put, id="1", reply_to="replies")
        connection.create_sender("$cbs").send(request)
        assert replies.receive().properties["status-code"] in (200, 202)
        message = connection.create_receiver(queue).receive()
    finally:
        connection.close()
    seen = {name: (type(value).__name__, value) for name, value in message.properties.items()}
    assert seen["byte"] == ("byte", -128)
    assert seen["int"] == ("int32", 2**31 - 1)
    assert seen["large"] == ("int", -(2**63))
    assert seen["ulong"] == ("ulong", 2**64 - 1)
    assert seen["whole"] == ("float", 2.0)
    assert seen["time"] == ("timestamp", 1896091200001)
    assert seen["char"] == ("char", "A")
    assert seen["text"] == ("str", SIMPLE["text"])
    assert str(message.id) == SIMPLE["uuid"]["value"]
    assert message.body == [2**31 - 1, [[]]]


@pytest.mark.parametrize(
    "message, cause",
    [
        ({"bodi": "x"}, "'body'"),
        ({"body": "x", "body_value": 1}, "more than one"),
        ({"body_base64": "a=b="}, "base64"),
        ({"body_base64": "abc"}, "base64"),
        ({"body": "x", "body_truncated": True}, "cut short"),
        ({"ttl_ms": 0}, "ttl_ms"),
        ({"scheduled_time": "soon"}, "scheduled_time"),
        ({"properties": {"n": 2**63}}, "'n'"),
        ({"properties": {"n": -(2**63) - 1}}, "'n'"),
        ({"properties": {"n": typed("ulong", 2**64)}}, "ulong"),
        ({"properties": {"n": typed("ubyte", 256)}}, "ubyte"),
        ({"properties": {"n": typed("uint", -1)}}, "uint"),
        ({"properties": {"n": typed("int", 1.5)}}, "int"),
        ({"properties": {"n": typed("float", 1e300)}}, "float"),
        ({"properties": {"n": typed("amqp", b64(b"\xa1\5a"))}}, "amqp"),
        ({"properties": {"n": {"a": 1}}}, "known type"),
        ({"properties": 5}, "properties"),
        (None, "object"),
    ],
)
def test_a_bad_message_is_named_and_none_of_its_batch_is_sent(api, queue, message, cause):
    refusal = api("POST", "send", {"messages": [{"body": "good"}, message]}, 400, entity=queue)
    assert "messages[1]" in refusal["message"] and cause in refusal["message"]
    assert api.peek(queue) == []


def test_a_body_of_json_is_sent_as_its_text(api, queue):
    api.send(queue, {"body": {"a": [1]}})
    assert json.loads(api.bodies(queue)[0]) == {"a": [1]}


def test_each_outcome_puts_the_message_where_it_says(api, queue):
    for outcome, more, count in [
        ("defer", {"properties": {"n": 1}}, "deferred"),
        ("dead_letter", {"reason": "r"}, "dead_letter"),
        ("abandon", {"retry_after_ms": 3_600_000}, "retrying"),
        ("complete", {}, "completed_total"),
        ("renew", {}, "locked"),
    ]:
        api.send(queue, {"body": outcome})
        api.settle(queue, api.receive(queue), outcome, **more)
        assert api.stats(queue)[count] == 1, outcome
    assert api.bodies(f"{queue};retry") == ["abandon"]
    (deferred,) = api.receive(queue, sequence_numbers=[1])
    assert deferred["properties"] == {"n": 1}


def test_settling_reports_each_lock_and_fails_only_if_all_are_lost(api, queue):
    api.send(queue, {}, {})
    first, second = api.receive(queue), api.receive(queue)
    api.settle(queue, first, "complete")
    results = api.settle(queue, first + second, "complete")["results"]
    assert [result["status"] for result in results] == ["lock_lost", "ok"]
    assert api.settle(queue, second, "complete", status=410)["error"] == "lock_lost"


def test_a_waiting_receive_answers_with_the_first_message(api, queue):
    assert api.receive(queue, wait_ms=1) == []
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(api.receive, queue, count=10, wait_ms=60_000, delete=True)
        wait_until(lambda: api.stats(queue)["receivers"] == 1)
        api.send(queue, {"body": "at last"})
        assert [message["body"] for message in waiting.result()] == ["at last"]
    assert api.stats(queue)["active"] == 0


def test_a_session_is_held_between_requests_until_it_is_released(api):
    queue = api.create(next(NAMES), RequiresSession=True)["entity"]
    api.send(queue, *({"session_id": "s", "body": body} for body in "ab"))
    held = api("POST", "receive", {"next_session": True}, entity=queue)
    assert api("POST", "receive", {"session_id": "s"}, 409, entity=queue)
    api.settle(queue, held["messages"], "complete")
    lock = held["session_lock"]
    assert [m["body"] for m in api.receive(queue, session_lock=lock)] == ["b"]
    api("DELETE", "session", entity=queue, session_lock=lock)
    api("POST", "receive", {"session_lock": lock}, 410, entity=queue)
    assert [m["body"] for m in api.receive(queue, session_id="s")] == ["b"]


@pytest.mark.parametrize("partitioned", [False, True])
def test_a_search_pages_through_exactly_what_it_selects(api, partitioned):
    queue = api.create(next(NAMES), EnablePartitioning=partitioned)["entity"]
    api.bury(
        queue,
        [
            {
                "body": f"<{n}>",
                "properties": {"n": n},
                "partition_key": str(n % 7),
                "dead_letter_reason": ["even", "a+b &c"][n % 2],
                "dead_lettered_time": f"{2000 + n // 10}-01-01",
            }
            for n in range(40)
        ],
    )

    def found(**selection):
        return sorted(m["properties"]["n"] for m in api.peek(dlq(queue), limit=3, **selection))

    assert found() == list(range(40))
    assert found(reason="a+b &c", where="n < 6") == [1, 3, 5]
    assert found(since="2001-01-01", before="2002-01-01") == list(range(10, 20))
    assert found(text="<7>") == [7]
    assert found(reason="") == []
    numbers = [str(m["sequence_number"]) for m in api.peek(dlq(queue), where="n IN (8, 9)")]
    assert found(sequence_numbers=",".join(numbers)) == [8, 9]


def test_a_listing_cuts_bodies_between_characters_and_one_message_is_whole(api, queue):
    api.send(queue, {"body": "éé"})
    (cut,) = api.peek(queue, body_bytes_max=3)
    assert (cut["body"], cut["body_bytes"], cut["body_truncated"]) == ("é", 4, True)
    assert api("GET", "message", entity=queue, sequence_number=1)["body"] == "éé"
    api("GET", "message", status=404, entity=queue, sequence_number=2)


@pytest.mark.parametrize(
    "plan",
    [
        {},
        {"type": "purge", "reason": "misplaced"},
        {"type": "purge", "selection": {"raeson": "x"}},
        {"type": "purge", "selection": {"sequence_numbers": []}},
        {"type": "purge", "selection": {"where": ""}},
        {"type": "purge", "selection": {"where": "n >"}},
        {"type": "purge", "selection": "x"},
        {"type": "purge", "limit": 0},
        {"type": "purge", "dry_run": "yes"},
        {"type": "purge", "destination": "elsewhere"},
    ],
)
def test_a_job_that_is_unclear_takes_nothing(api, queue, plan):
    api.bury(queue, [{}])
    api("POST", "jobs", plan, 400, entity=dlq(queue))
    assert api.stats(queue)["dead_letter"] == 1


def test_a_message_of_many_megabytes_goes_both_ways(api):
    queue = api.create(next(NAMES), MaxMessageSizeInKilobytes=8192)["entity"]
    body = b64(bytes(range(256)) * 24_000)
    api.send(queue, {"body_base64": body})
    assert api.receive(queue)[0]["body_base64"] == body


def test_counts_past_their_limits_are_refused(api, queue):
    assert len(api.send(queue, *4096 * [{}])) == 4096
    for route, body in [
        ("send", {"messages": 4097 * [{}]}),
        ("receive", {"count": 4097}),
        ("receive", {"wait_ms": 60_001}),
        ("jobs", {"type": "purge", "selection": {"sequence_numbers": 10_001 * [1]}}),
    ]:
        assert api("POST", route, body, 400, entity=queue)["error"] == "out_of_range"


def test_a_huge_list_stays_encoded_and_can_be_sent_again(api, queue):
    api.send(queue, {"body_value": 140_000 * [None]})
    (first,) = api.peek(queue)
    assert first["body_value"]["type"] == "amqp"
    api.send(queue, first)
    assert api.peek(queue)[1]["body_value"] == first["body_value"]
