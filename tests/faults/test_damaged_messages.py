"""One flipped bit in one body costs that message, and the operator is told which."""

from client import Client
from json_api import Api, dlq
from running import wait_until

CONFIG = {"Queues": [{"Name": "q", "Properties": {"MaxDeliveryCount": 1}}]}


def flip_in_bodies(broker, text):
    (path,) = [path for path in broker.data.glob("db/bodies-*") if text in path.read_bytes()]
    data = bytearray(path.read_bytes())
    data[data.index(text)] ^= 1
    path.write_bytes(data)


def test_a_damaged_body_is_set_aside_and_named_while_the_others_flow(start_broker):
    broker = start_broker(CONFIG)
    api = Api(broker)
    api.send("q", *({"body": f"order-{number:03}"} for number in range(1, 101)))
    assert broker.stop() == 0
    flip_in_bodies(broker, b"order-050")

    received = []
    with Client(broker.start()) as client:
        client.receive("q", lambda message, _: received.append(bytes(message.body)), 99)
        client.run_until(lambda: len(received) == 99)
    assert received == [b"order-%03d" % number for number in range(1, 101) if number != 50]

    for crashed in (False, True):
        wait_until(lambda: broker.log().count("message 50 of 'q' (active)") == 1 + crashed)
        stats = api.stats("q")
        assert (stats["damaged"], stats["damaged_sequence_number"]) == (1, 50)
        assert 'nixie_damaged_messages{entity="q"} 1' in broker.http("GET", "/metrics").text
        table = broker.run("stats").stdout
        assert "q has 1 damaged message set aside, with sequence number 50" in table
        broker.restart(kill=True)


def test_traces_and_last_errors_outlast_a_crash_and_an_export(start_broker):
    broker = start_broker(CONFIG)
    api = Api(broker)
    errors = [f"TimeoutException: order {number}\n" + "  at Save()\n" * 300 for number in range(40)]
    api.send("q", *({"body": "order"} for _ in errors))
    for error in errors:
        api.settle("q", api.receive("q"), "abandon", properties={"exception": error})
    broker.restart(kill=True)
    dead = api.peek(dlq("q"))
    assert [message["last_error"] for message in dead] == errors
    assert {message["dead_letter_reason"] for message in dead} == {"MaxDeliveryCountExceeded"}

    api.create("copy")
    api.bury("copy", dead)
    assert [message["last_error"] for message in api.peek(dlq("copy"))] == errors
