"""`nixie serve --tier standard`, as clients see it."""

import json
import re

import pytest
from proton_peer import Peer, Refused, queues

LIMIT = 256 * 1024


@pytest.fixture(scope="module")
def standard(start_module_broker):
    return start_module_broker(queues("q"), "--tier", "standard")


def element(broker, path, name):
    found = re.search(f"<{name}>(.*?)<", broker.http("GET", f"{path}?api-version=2021-05").text)
    return found and found[1]


def test_the_tier_and_its_limit_are_reported(standard, start_broker):
    for broker, expected in [
        (standard, ["Standard", "standard", "256", False]),
        (start_broker(queues("q")), ["Premium", "premium", "1024", True]),
    ]:
        assert expected == [
            element(broker, "/$namespaceinfo", "MessagingSKU"),
            broker.http("GET", "/$api/info").json()["tier"],
            element(broker, "/q", "MaxMessageSizeInKilobytes"),
            element(broker, "/$namespaceinfo", "MessagingUnits") is not None,
        ]


def test_a_link_announces_the_limit_and_keeps_to_it(standard):
    peer = Peer(standard, standard.key)
    sender = peer.sender("q")
    assert sender.remote_max_message_size == LIMIT
    peer.send(sender, b"x" * (LIMIT - 1000))
    with pytest.raises(Refused, match="message-size-exceeded"):
        peer.send(sender, b"x" * LIMIT)


def test_a_rest_batch_counts_as_a_whole(standard):
    def send(count):
        batch = json.dumps([{"Body": "x" * 100_000}] * count)
        kind = {"Content-Type": "application/vnd.microsoft.servicebus.json"}
        return standard.http("POST", "/q/messages", batch, kind)

    assert send(2).status == 201
    assert f"at most {LIMIT} bytes" in send(3).text


def test_a_premium_size_is_refused(standard):
    done = standard.run("queue", "create", "big", "--max-size-in-megabytes", "10240", status=1)
    assert "5120 in the Standard tier" in done.stderr
