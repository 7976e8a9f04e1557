"""This SDK's sender for tests/sdk/test_failover.py."""

import itertools
import os
import time

import pytest
from azure.servicebus import ServiceBusClient, ServiceBusMessage


@pytest.mark.skipif("NIXIE_SENDS" not in os.environ, reason="it needs a cluster")
def test_failover():
    path = os.environ["NIXIE_SENDS"]
    client = ServiceBusClient.from_connection_string(
        os.environ["NIXIE_CONNECTION_STRING"],
        retry_total=20,
        retry_backoff_factor=0.2,
        retry_mode="fixed",
    )
    with client, client.get_queue_sender("q") as sender, open(path, "a", buffering=1) as sends:
        for number in itertools.takewhile(lambda _: os.path.exists(path), itertools.count()):
            began = time.time()
            sender.send_messages(ServiceBusMessage(str(number), message_id=str(number)))
            print(int(began * 1000), int(time.time() * 1000), file=sends)
