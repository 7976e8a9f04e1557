"""Azure's REST API for messages."""

import json
import uuid

import pytest
from azure_client import Reply, key_rules
from json_api import Api

BATCH = {"Content-Type": "application/vnd.microsoft.servicebus.json; charset=utf-8"}


@pytest.fixture(autouse=True)
def queue(azure):
    azure.create("q", MaxDeliveryCount=2, MaxMessageSizeInKilobytes=200)


def test_a_message_keeps_its_body_and_properties(azure):
    sent = {"MessageId": "m", "Label": "é😀", "CorrelationId": "c", "TimeToLive": 90.5}
    headers = {
        "Text": '"1"',
        "Number": "-12",
        "Real": "1.0",
        "Flag": "true",
        "When": '"Wed, 02 Jul 2014 01:32:27 GMT"',
        "Escaped": '"a\\r\\nb\\u00e9"',
        "Content-Type": "image/png",
    }
    bare = {"Word": "High", "Code": "007", "Huge": "9" * 30, "Nan": "NaN", "Hash": "12e4567"}
    body = bytes(range(256))
    azure.send("q", body, {"BrokerProperties": json.dumps(sent), **headers, **bare, "Cookie": "x"})
    reply = azure.take("q")
    assert (reply.status, reply.body) == (200, body)
    assert {name: reply.headers[name] for name in headers} == headers
    assert {name: json.loads(reply.headers[name]) for name in bare} == bare
    assert not {"Authorization", "Cookie", "Host", "Location"} & set(reply.headers)
    received = reply.broker_properties
    assert received.items() >= {**sent, "DeliveryCount": 1, "SequenceNumber": 1}.items()
    assert "LockToken" not in received
    assert (azure.take("q").status, azure.get("q")["MessageCount"]) == (204, "0")


def test_a_body_of_several_sections_is_received_whole(azure, broker):
    Api(broker).send("q", {"body_data": ["YQ==", "", "YmM="]}, {"body_value": "text"})
    assert [azure.take("q").body for _ in range(2)] == [b"abc", b"text"]


def test_a_lock_is_renewed_given_up_and_completed_through_its_location(azure):
    azure.send("q", "x")
    first = azure.lock("q")
    token = first.broker_properties["LockToken"]
    assert (first.status, first.headers["Location"]) == (
        201,
        f"http://{azure.host}/q/messages/1/{token}",
    )
    assert azure.lock("q").status == 204
    assert azure.settle("POST", first).broker_properties["LockedUntilUtc"].endswith("GMT")
    assert azure.settle("PUT", first).status == 200
    assert azure.settle("DELETE", first).is_error(404, "lock")
    assert azure.settle("PUT", azure.lock("q")).status == 200

    dead = azure.lock("q/$DeadLetterQueue")
    assert dead.headers["DeadLetterReason"] == '"MaxDeliveryCountExceeded"'
    assert azure.settle("DELETE", dead).status == 200
    assert azure.get("q")["MessageCount"] == "0"
    assert azure.call("DELETE", f"q/messages/1/{uuid.uuid4()}").status == 404


def test_a_receive_waits_for_a_message(azure):
    waiting = azure.start("DELETE", "q/messages/head?timeout=25")
    azure.send("q", "late")
    assert Reply(waiting.getresponse()).body == b"late"
    waiting.close()


def test_a_receiver_that_has_hung_up_takes_nothing(azure):
    azure.start("DELETE", "q/messages/head?timeout=25").close()
    azure.send("q", "kept")
    reply = azure.take("q", timeout_s=20)
    assert (reply.body, reply.broker_properties["DeliveryCount"]) == (b"kept", 1)


def test_a_batch_is_sent_in_order(azure):
    properties = {"n": 1, "Set-Cookie": "a", "no good": 1}
    batch = [
        {"Body": "a", "UserProperties": properties},
        {"Body": "b", "BrokerProperties": {"TimeToLiveTimeSpan": "1.00:00:00"}},
    ]
    azure.send("q", json.dumps(batch), BATCH)
    first, second = azure.take("q"), azure.take("q")
    assert (first.body, first.headers["n"], first.headers["Set-Cookie"]) == (b"a", "1", None)
    assert (second.body, second.broker_properties["TimeToLive"]) == (b"b", 86400)


def test_properties_that_do_not_fit_in_headers_do_not_block_a_message(azure):
    batch = [{"Body": "a", "UserProperties": {"big": "\x01" * 30000, "small": 1}}]
    azure.send("q", json.dumps(batch), BATCH)
    reply = azure.take("q")
    assert (reply.body, reply.headers["big"], reply.headers["small"]) == (b"a", None, "1")


@pytest.mark.parametrize(
    "body, headers, status, cause",
    [
        ("", {"BrokerProperties": "{"}, 400, "BrokerProperties"),
        ("", {"BrokerProperties": "[]"}, 400, "BrokerProperties"),
        ("", {"BrokerProperties": '{"TimeToLive": 0}'}, 400, "TimeToLive"),
        ("", {"BrokerProperties": '{"ScheduledEnqueueTimeUtc": "soon"}'}, 400, "Scheduled"),
        ("x" * (201 << 10), {}, 403, ""),
        ("{}", BATCH, 400, "array"),
        ("[]", BATCH, 400, "array"),
        ('[{"Body": "a"}, {"Body": 1}]', BATCH, 400, "Message 2"),
        ('[{"Body": "a", "UserProperties": {"p": []}}]', BATCH, 400, "'p'"),
        (json.dumps([{}] * 4097), BATCH, 400, "4096"),
        ("[{}]" + " " * (4 << 20), BATCH, 403, "4194304"),
        ("[" + 600_000 * "{}," + "{}]", BATCH, 403, "memory"),
    ],
    ids=range(12),
)
def test_a_bad_send_is_refused_whole(azure, body, headers, status, cause):
    reply = azure.call("POST", "q/messages", body, headers)
    assert reply.is_error(status, cause), reply
    assert azure.get("q")["MessageCount"] == "0"


def test_an_entity_that_cannot_serve_says_why(azure):
    assert azure.call("POST", "none/messages").is_error(410, "could not be found")
    assert azure.take("none").is_error(410, "could not be found")
    assert azure.call("POST", "q/messages/head?timeout=-1").is_error(400, "timeout")
    azure.create("sessions", RequiresSession="true")
    assert azure.lock("sessions").is_error(400, "session")
    azure.update("q", "Queue", Status="Disabled")
    assert azure.call("POST", "q/messages").is_error(403, "disabled")


def test_a_sender_cannot_name_a_queue_that_it_may_not_send_to(azure):
    policy = {"ReceiveRetryCount": 0, "MaxRetryCycles": 0, "ReceiveErrorHandling": "Reject"}
    policy = {f"PoisonHandling.{name}": value for name, value in policy.items()}
    azure.create("mine", AuthorizationRules=key_rules(app="Send"), **policy)
    for token, place in (
        (azure.token("mine", "app"), "mine/$Transfer/$DeadLetterQueue"),
        (azure.token(), "q/$DeadLetterQueue"),
    ):
        sent = azure.call("POST", "mine/messages", place, {"x-nixie-sender-queue": "q"}, token)
        assert sent.status == 201
        azure.settle("PUT", azure.lock("mine"))
        assert azure.take(place, timeout_s=20).body == place.encode()
