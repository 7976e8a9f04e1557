import time
import uuid
from datetime import datetime, timedelta, timezone

import pytest
from azure.servicebus import (
    NEXT_AVAILABLE_SESSION,
    AutoLockRenewer,
    ServiceBusClient,
    ServiceBusMessage,
    ServiceBusMessageState,
    ServiceBusReceiveMode,
    ServiceBusSubQueue,
    TransportType,
    exceptions,
    parse_connection_string,
)
from azure.servicebus._base_handler import ServiceBusSharedKeyCredential
from azure.servicebus.amqp import AmqpAnnotatedMessage, AmqpMessageBodyType
from conftest import CA_FILE, CONNECTION_STRING, restart_broker, take, texts

Message = ServiceBusMessage
DLQ = ServiceBusSubQueue.DEAD_LETTER
OVER_TLS = CONNECTION_STRING.replace(";UseDevelopmentEmulator=true", "")


def now():
    return datetime.now(timezone.utc)


def test_a_message_abandoned_to_the_limit_is_dead_lettered(client, make_queue, send):
    queue = make_queue(max_delivery_count=3)
    send(queue, Message("poison"))
    with client.get_queue_receiver(queue) as receiver:
        for attempt in range(3):
            [message] = take(receiver, 1)
            assert message.delivery_count == attempt
            receiver.abandon_message(message)
    with client.get_queue_receiver(queue, sub_queue=DLQ) as receiver:
        [message] = take(receiver, 1)
        assert message.dead_letter_reason == "MaxDeliveryCountExceeded"
        assert "after 3 delivery attempts" in message.dead_letter_error_description


def test_an_application_dead_letters_with_its_own_reason(client, make_queue, send):
    queue = make_queue()
    send(queue, Message("told"), Message("untold"))
    with client.get_queue_receiver(queue) as receiver:
        told, untold = take(receiver, 2)
        receiver.dead_letter_message(told, reason="Invalid", error_description="No total.")
        receiver.dead_letter_message(untold)
    with client.get_queue_receiver(queue, sub_queue=DLQ) as receiver:
        causes = [
            (m.dead_letter_reason, m.dead_letter_error_description) for m in take(receiver, 2)
        ]
    assert causes == [("Invalid", "No total."), (None, None)]


def test_every_property_comes_back(client, make_queue, send):
    queue = make_queue()
    fields = {
        "message_id": "id-1",
        "correlation_id": "correlation",
        "subject": "sujet é",
        "to": "there",
        "reply_to": "here",
        "reply_to_session_id": "reply-session",
        "content_type": "text/plain",
        "partition_key": "key",
        "time_to_live": timedelta(hours=2),
    }
    values = {"int": 7, "real": 0.5, "flag": True, "id": uuid.uuid4(), "none": None}
    send(queue, Message("body", application_properties={**values, "text": "é"}, **fields))
    with client.get_queue_receiver(queue) as receiver:
        [message] = take(receiver, 1)
    assert {name: getattr(message, name) for name in fields} == fields
    assert message.application_properties == {
        **{name.encode(): value for name, value in values.items()},
        b"text": "é".encode(),
    }
    assert message.sequence_number == 1
    assert abs(message.enqueued_time_utc - now()) < timedelta(minutes=1)
    assert message.expires_at_utc == message.enqueued_time_utc + timedelta(hours=2)


def test_every_kind_of_body_comes_back(client, make_queue, send):
    queue = make_queue()
    send(
        queue,
        AmqpAnnotatedMessage(data_body=[b"\x00\xff", b"two"], footer={"end": 1}),
        AmqpAnnotatedMessage(sequence_body=[[1, 2], [3]]),
        AmqpAnnotatedMessage(value_body={"key": [1, 2.5]}),
    )
    with client.get_queue_receiver(queue) as receiver:
        data, sequence, value = take(receiver, 3)
    assert (data.body_type, list(data.body)) == (AmqpMessageBodyType.DATA, [b"\x00\xff", b"two"])
    assert data.raw_amqp_message.footer == {b"end": 1}
    assert list(sequence.body) == [[1, 2], [3]]
    assert value.body == {b"key": [1, 2.5]}


def test_a_message_of_ten_mebibytes_comes_back(client, make_queue):
    queue = make_queue(max_message_size_in_kilobytes=20480)
    body = bytes(range(256)) * 40960
    with client.get_queue_sender(queue) as sender:
        sender.send_messages(Message(body))
    with client.get_queue_receiver(queue) as receiver:
        assert b"".join(take(receiver, 1)[0].body) == body


def test_prefetch_keeps_the_order_of_a_batch(client, make_queue):
    queue = make_queue()
    with client.get_queue_sender(queue) as sender:
        batch = sender.create_message_batch()
        for number in range(300):
            batch.add_message(Message(str(number)))
        sender.send_messages(batch)
    with client.get_queue_receiver(queue, prefetch_count=50) as receiver:
        for number in range(300):
            message = next(receiver)
            assert (str(message), message.delivery_count) == (str(number), 0)
            receiver.complete_message(message)


def test_peeking_leaves_and_deleting_takes(client, make_queue, send):
    queue = make_queue()
    send(queue, Message("a"), Message("b"))
    mode = ServiceBusReceiveMode.RECEIVE_AND_DELETE
    with client.get_queue_receiver(queue, receive_mode=mode) as receiver:
        assert texts(receiver.peek_messages(5)) == ["a", "b"]
        assert texts(take(receiver, 2)) == ["a", "b"]
        assert receiver.peek_messages(5, sequence_number=1) == []


def test_automatic_renewal_outlasts_the_lock(client, admin, make_queue, send):
    queue = make_queue(lock_duration=timedelta(seconds=3))
    send(queue, Message("slow"))
    with AutoLockRenewer() as renewer:
        with client.get_queue_receiver(queue, auto_lock_renewer=renewer) as receiver:
            [message] = take(receiver, 1)
            time.sleep((message.locked_until_utc - now()).total_seconds() + 1)
            assert receiver.renew_message_lock(message) > now()
            receiver.complete_message(message)
            assert receiver.peek_messages(1, sequence_number=1) == []


def test_a_deferred_message_is_settled_by_its_number(client, make_queue, send):
    queue = make_queue()
    send(queue, Message("a"), Message("b"))
    with client.get_queue_receiver(queue) as receiver:
        for message in take(receiver, 2):
            receiver.defer_message(message)
        assert receiver.peek_messages(1, sequence_number=1)[0].state == (
            ServiceBusMessageState.DEFERRED
        )
        first, second = receiver.receive_deferred_messages([1, 2])
        receiver.complete_message(first)
        receiver.dead_letter_message(second, reason="Late")
        with pytest.raises(exceptions.MessageNotFoundError):
            receiver.receive_deferred_messages([1])
    with client.get_queue_receiver(queue, sub_queue=DLQ) as receiver:
        assert [(str(m), m.dead_letter_reason) for m in take(receiver, 1)] == [("b", "Late")]


def test_scheduled_messages_come_when_due_unless_cancelled(client, make_queue):
    queue = make_queue()
    due = now() + timedelta(seconds=1)
    with client.get_queue_sender(queue) as sender:
        [cancelled] = sender.schedule_messages(Message("never"), due + timedelta(hours=1))
        sender.schedule_messages(Message("soon"), due)
        sender.cancel_scheduled_messages(cancelled)
    with client.get_queue_receiver(queue) as receiver:
        [message] = take(receiver, 1)
        assert str(message) == "soon"
        assert now() >= due - timedelta(milliseconds=5)
        assert texts(receiver.peek_messages(5, sequence_number=1)) == ["soon"]


def test_sessions_keep_order_state_and_one_holder(client, make_queue, send):
    queue = make_queue(requires_session=True)
    send(queue, *(Message(f"{s}{n}", session_id=s) for n in range(3) for s in "ab"))
    with client.get_queue_receiver(queue, session_id="a") as receiver:
        assert receiver.session.get_state() is None
        receiver.session.set_state(b"half way")
        assert receiver.session.renew_lock() > now()
        assert texts(take(receiver, 3)) == ["a0", "a1", "a2"]
        with client.get_queue_receiver(
            queue, session_id=NEXT_AVAILABLE_SESSION, max_wait_time=10
        ) as other:
            assert other.session.session_id == "b"
        with ServiceBusClient.from_connection_string(CONNECTION_STRING, retry_total=0) as rival:
            with pytest.raises(exceptions.SessionCannotBeLockedError):
                rival.get_queue_receiver(queue, session_id="a").receive_messages(max_wait_time=1)
    with client.get_queue_receiver(queue, session_id="a") as receiver:
        assert receiver.session.get_state() == b"half way"


def test_a_session_id_ignores_case_and_an_empty_state_clears(client, make_queue, send):
    queue = make_queue(requires_session=True)
    send(queue, Message("1", session_id="Order"), Message("2", session_id="ORDER"))
    with client.get_queue_receiver(queue, session_id="order") as receiver:
        assert [message.session_id for message in take(receiver, 2)] == ["Order", "ORDER"]
        receiver.session.set_state(b"half way")
        receiver.session.set_state(b"")
        assert receiver.session.get_state() is None


def test_a_duplicate_is_dropped(client, make_queue, send):
    queue = make_queue(requires_duplicate_detection=True)
    send(queue, Message("first", message_id="same"))
    send(queue, Message("second", message_id="same"), Message("third", message_id="other"))
    with client.get_queue_receiver(queue) as receiver:
        assert texts(receiver.peek_messages(5)) == ["first", "third"]


def test_an_expired_message_is_dead_lettered(client, make_queue, send):
    queue = make_queue(dead_lettering_on_message_expiration=True)
    send(queue, Message("brief", time_to_live=timedelta(seconds=1)))
    with client.get_queue_receiver(queue), client.get_queue_receiver(queue, sub_queue=DLQ) as dead:
        assert take(dead, 1)[0].dead_letter_reason == "TTLExpiredException"


def test_a_failed_forward_is_in_the_transfer_dlq(client, admin, make_queue, send):
    target = make_queue()
    queue = make_queue(forward_to=target)
    admin.delete_queue(target)
    send(queue, Message("stranded"))
    sub_queue = ServiceBusSubQueue.TRANSFER_DEAD_LETTER
    with client.get_queue_receiver(queue, sub_queue=sub_queue) as receiver:
        assert take(receiver, 1)[0].dead_letter_reason == "TransferDestinationNotFound"


@pytest.mark.parametrize("transport", [TransportType.Amqp, TransportType.AmqpOverWebsocket])
def test_messages_pass_over_tls(make_queue, transport):
    queue = make_queue()
    endpoint = OVER_TLS.split(";")[0].removeprefix("Endpoint=")
    with ServiceBusClient.from_connection_string(
        OVER_TLS,
        connection_verify=CA_FILE,
        custom_endpoint_address=endpoint,
        transport_type=transport,
    ) as client:
        with client.get_queue_sender(queue) as sender:
            sender.send_messages(Message("secret"))
        with client.get_queue_receiver(queue) as receiver:
            assert texts(take(receiver, 1)) == ["secret"]


def test_bad_input_raises_the_matching_exception(client, make_queue, send):
    # As on Azure: this SDK takes any refusal of its token for one of authentication.
    with pytest.raises(exceptions.ServiceBusAuthenticationError):
        send("missing", Message("x"))
    small = make_queue(max_message_size_in_kilobytes=1024, max_size_in_megabytes=1)
    with pytest.raises(exceptions.MessageSizeExceededError):
        send(small, Message(bytes(2 << 20)))
    with pytest.raises(exceptions.ServiceBusQuotaExceededError):
        for _ in range(8):
            send(small, Message(bytes(200 << 10)))
    wrong = CONNECTION_STRING.replace("SharedAccessKey=", "SharedAccessKey=wrong")
    with ServiceBusClient.from_connection_string(wrong, retry_total=0) as stranger:
        with pytest.raises(exceptions.ServiceBusAuthenticationError):
            stranger.get_queue_sender(small).send_messages(Message("x"))


def test_delivery_annotations_and_a_senders_times_come_back(client, make_queue, send):
    queue = make_queue(default_message_time_to_live=timedelta(days=14))
    times = {"creation_time": 1_700_000_000_123, "absolute_expiry_time": 1_700_003_600_123}
    send(
        queue,
        AmqpAnnotatedMessage(
            value_body="x", properties=times, delivery_annotations={"hop": 1}, footer={"sum": 2}
        ),
        Message("plain"),
    )
    with client.get_queue_receiver(queue) as receiver:
        peeked = [message.raw_amqp_message for message in receiver.peek_messages(2)]
        assert [message.delivery_annotations for message in peeked] == [{b"hop": 1}, {}]
        message = take(receiver, 1)[0]
        raw = message.raw_amqp_message
        assert raw.delivery_annotations == {b"hop": 1, b"x-opt-lock-token": message.lock_token}
        assert {name: raw.properties[name] for name in times} == times
        assert message.enqueued_sequence_number is None


def test_a_token_with_no_scheme_is_valid(make_queue):
    queue = make_queue()
    parts = parse_connection_string(CONNECTION_STRING)
    host = parts.fully_qualified_namespace
    key = ServiceBusSharedKeyCredential(parts.shared_access_key_name, parts.shared_access_key)
    for resource in (host, f"{host}/{queue}"):
        token = key.get_token(resource).token
        signed = f"Endpoint=sb://{host};SharedAccessSignature={token};UseDevelopmentEmulator=true"
        with ServiceBusClient.from_connection_string(signed, retry_total=0) as client:
            client.get_queue_sender(queue).send_messages(Message("x"))


def test_links_carry_on_through_a_restart(client, make_queue):
    queue = make_queue()
    with client.get_queue_sender(queue) as sender, client.get_queue_receiver(queue) as receiver:
        sender.send_messages(Message("before"))
        restart_broker()
        sender.send_messages(Message("after"))
        assert texts(take(receiver, 2)) == ["before", "after"]
