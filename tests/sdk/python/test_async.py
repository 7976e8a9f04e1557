import asyncio
from datetime import datetime, timedelta, timezone

from azure.servicebus import NEXT_AVAILABLE_SESSION, ServiceBusMessage, ServiceBusSubQueue
from azure.servicebus.aio import AutoLockRenewer, ServiceBusClient
from azure.servicebus.aio.management import ServiceBusAdministrationClient
from conftest import CA_FILE, CONNECTION_STRING, new_name, restart_broker, texts

Message = ServiceBusMessage


def run(story, *entities, connection_string=CONNECTION_STRING, **options):
    async def with_client():
        async with ServiceBusClient.from_connection_string(connection_string, **options) as client:
            await story(client, *entities)

    asyncio.run(with_client())


async def send(client, queue, *messages):
    async with client.get_queue_sender(queue) as sender:
        await sender.send_messages(list(messages))


async def take(receiver, count):
    messages = []
    while len(messages) < count:
        more = await receiver.receive_messages(count - len(messages), max_wait_time=20)
        assert more, f"only {len(messages)} of {count} messages came"
        messages += more
    return messages


async def settle_in_every_way(client, queue):
    await send(client, queue, *(Message(text) for text in ["done", "again", "later", "dead"]))
    async with client.get_queue_receiver(queue, prefetch_count=10) as receiver:
        done, again, later, dead = await take(receiver, 4)
        await receiver.complete_message(done)
        await receiver.abandon_message(again)
        await receiver.defer_message(later)
        await receiver.dead_letter_message(dead, reason="Invalid")
        [again] = await take(receiver, 1)
        assert (str(again), again.delivery_count) == ("again", 1)
        [later] = await receiver.receive_deferred_messages(later.sequence_number)
        await receiver.complete_message(later)
        assert texts(await receiver.peek_messages(5, sequence_number=1)) == ["again"]
    async with client.get_queue_receiver(queue, sub_queue=ServiceBusSubQueue.DEAD_LETTER) as dlq:
        assert (await take(dlq, 1))[0].dead_letter_reason == "Invalid"


def test_every_settlement_has_its_effect(make_queue):
    run(settle_in_every_way, make_queue())


def test_every_settlement_has_its_effect_over_tls(make_queue):
    over_tls = CONNECTION_STRING.replace(";UseDevelopmentEmulator=true", "")
    run(
        settle_in_every_way,
        make_queue(),
        connection_string=over_tls,
        connection_verify=CA_FILE,
        custom_endpoint_address=over_tls.split(";")[0].removeprefix("Endpoint="),
    )


def test_a_session_is_renewed_automatically(make_queue):
    async def story(client, queue):
        await send(client, queue, Message("a", session_id="s"), Message("b", session_id="s"))
        async with AutoLockRenewer() as renewer, client.get_queue_receiver(
            queue, session_id=NEXT_AVAILABLE_SESSION, auto_lock_renewer=renewer
        ) as receiver:
            await receiver.session.set_state(b"state")
            await asyncio.sleep(4)
            assert texts(await take(receiver, 2)) == ["a", "b"]
            assert await receiver.session.get_state() == b"state"

    run(story, make_queue(requires_session=True, lock_duration=timedelta(seconds=3)))


def test_a_scheduled_large_message_survives_a_restart(make_queue):
    body = bytes(range(256)) * 40960

    async def story(client, queue):
        async with client.get_queue_sender(queue) as sender:
            due = datetime.now(timezone.utc) + timedelta(seconds=1)
            await sender.send_messages(Message(body, scheduled_enqueue_time_utc=due))
            await asyncio.to_thread(restart_broker)
            await sender.schedule_messages(Message("small"), due + timedelta(milliseconds=1))
        async with client.get_queue_receiver(queue) as receiver:
            bodies = {b"".join(message.body) for message in await take(receiver, 2)}
            assert bodies == {body, b"small"}

    run(story, make_queue(max_message_size_in_kilobytes=20480))


def test_the_admin_client_makes_a_subscription_that_receives():
    async def story(client, topic):
        async with ServiceBusAdministrationClient.from_connection_string(
            CONNECTION_STRING, connection_verify=CA_FILE
        ) as admin:
            await admin.create_topic(topic)
            await admin.create_subscription(topic, "all")
            assert [rule.name async for rule in admin.list_rules(topic, "all")] == ["$Default"]
        async with client.get_topic_sender(topic) as sender:
            await sender.send_messages(Message("news"))
        async with client.get_subscription_receiver(topic, "all") as receiver:
            assert texts(await take(receiver, 1)) == ["news"]

    run(story, new_name())
