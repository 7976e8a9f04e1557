from datetime import datetime, timedelta, timezone

from azure.servicebus import ServiceBusMessage
from conftest import take

BODY = bytes([0, 1, 254, 255])
MOMENT = datetime(2023, 11, 14, 22, 13, 20, 123000, timezone.utc)


def test_exchange_send(client):
    properties = {"text": "é", "count": 7, "ratio": 0.5, "flag": True, "moment": MOMENT}
    with client.get_topic_sender("exchange") as sender:
        sender.send_messages(
            ServiceBusMessage(
                BODY,
                message_id="python",
                subject="sujet é",
                time_to_live=timedelta(hours=1),
                application_properties=properties,
            )
        )


def test_exchange_read(client):
    with client.get_subscription_receiver("exchange", "python") as receiver:
        messages = take(receiver, 4)
    assert {message.message_id for message in messages} == {"go", "java", "javascript", "python"}
    for message in messages:
        assert (b"".join(message.body), message.subject) == (BODY, "sujet é")
        assert message.time_to_live == timedelta(hours=1)
        assert message.application_properties == {
            b"text": "é".encode(),
            b"count": 7,
            b"ratio": 0.5,
            b"flag": True,
            b"moment": 1700000000123,
        }


def test_exchange_rules(admin):
    values = admin.get_rule("rules", "s", "values").filter.properties
    assert (values["zoneless"], values["large"]) == (datetime(2030, 1, 2, 3, 4, 5), 2**53 + 1)
    for rule in list(admin.list_rules("rules", "s")):
        admin.update_rule("rules", "s", rule)
