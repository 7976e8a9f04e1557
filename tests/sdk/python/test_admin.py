from datetime import datetime, timedelta, timezone

import pytest
from azure.core.exceptions import HttpResponseError, ResourceExistsError, ResourceNotFoundError
from azure.servicebus import ServiceBusMessage
from azure.servicebus.management import CorrelationRuleFilter, SqlRuleAction, SqlRuleFilter
from conftest import new_name, take


def test_a_queue_is_created_read_updated_and_deleted(admin):
    name = new_name()
    admin.create_queue(name, lock_duration=timedelta(seconds=45), user_metadata="<mine>")
    with pytest.raises(ResourceExistsError):
        admin.create_queue(name)

    queue = admin.get_queue(name)
    assert (queue.lock_duration, queue.user_metadata) == (timedelta(seconds=45), "<mine>")
    queue.max_delivery_count = 4
    admin.update_queue(queue)
    assert admin.get_queue(name).max_delivery_count == 4

    queue.requires_session = True
    with pytest.raises(HttpResponseError, match="RequiresSession"):
        admin.update_queue(queue)
    admin.delete_queue(name)
    with pytest.raises(ResourceNotFoundError):
        admin.get_queue(name)


def test_a_list_goes_on_past_its_first_page(admin, make_queue):
    names = {make_queue() for _ in range(120)}
    assert names <= {queue.name for queue in admin.list_queues()}


def test_runtime_counts_are_exact(admin, client, make_queue, send):
    queue = make_queue()
    send(queue, *(ServiceBusMessage("x") for _ in range(3)))
    with client.get_queue_receiver(queue) as receiver:
        receiver.dead_letter_message(take(receiver, 1)[0])
        receiver.peek_messages()  # A round trip, since this SDK does not wait for a settlement.
    counts = admin.get_queue_runtime_properties(queue)
    assert (counts.active_message_count, counts.dead_letter_message_count) == (2, 1)
    assert admin.get_namespace_properties().name


def test_rules_choose_and_change_what_a_subscription_gets(admin, client):
    topic = admin.create_topic(new_name()).name
    admin.create_subscription(topic, "picky")
    admin.delete_rule(topic, "picky", "$Default")
    admin.create_rule(
        topic,
        "picky",
        "large",
        filter=SqlRuleFilter("total > @floor", parameters={"@floor": 100}),
        action=SqlRuleAction("SET tier = 'gold'"),
    )
    admin.create_rule(topic, "picky", "urgent", filter=CorrelationRuleFilter(label="urgent"))
    assert admin.get_rule(topic, "picky", "large").filter.parameters == {"@floor": 100}

    with client.get_topic_sender(topic) as sender:
        sender.send_messages(
            [
                ServiceBusMessage("small", application_properties={"total": 5}),
                ServiceBusMessage("large", application_properties={"total": 500}),
                ServiceBusMessage("urgent", subject="urgent"),
            ]
        )
    with client.get_subscription_receiver(topic, "picky") as receiver:
        large, urgent = take(receiver, 2)
    assert (str(large), str(urgent)) == ("large", "urgent")
    assert large.application_properties[b"tier"] == b"gold"
    assert admin.get_subscription_runtime_properties(topic, "picky").total_message_count == 2


def test_a_rule_delays_what_goes_on_through_a_session_queue(admin, client, make_queue):
    target = make_queue(requires_session=True)
    between = make_queue(requires_session=True, forward_to=target)
    topic = admin.create_topic(new_name()).name
    admin.create_subscription(topic, "s", forward_to=between)
    assert admin.get_subscription_runtime_properties(topic, "s").accessed_at_utc.year > 2000
    admin.delete_rule(topic, "s", "$Default")
    due = (datetime.now(timezone.utc) + timedelta(seconds=3)).replace(microsecond=0)
    delay = SqlRuleAction("SET sys.ScheduledEnqueueTimeUtc = @due", parameters={"@due": due})
    admin.create_rule(topic, "s", "delay", action=delay)
    with client.get_topic_sender(topic) as sender:
        sender.send_messages(ServiceBusMessage("late", session_id="x"))
    with client.get_queue_receiver(target, session_id="x") as receiver:
        (message,) = take(receiver, 1)
    assert message.enqueued_time_utc >= due
    assert message.enqueued_sequence_number == 1
