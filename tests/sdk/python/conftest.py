"""Fixtures for the Python SDK. tests/sdk/test_conformance.py starts the broker and runs these."""

import os
import urllib.request
import uuid

import pytest
from azure.servicebus import ServiceBusClient
from azure.servicebus.management import ServiceBusAdministrationClient

CONNECTION_STRING = os.environ["NIXIE_CONNECTION_STRING"]
CA_FILE = os.environ["NIXIE_CA_FILE"]


def new_name():
    return f"python-{uuid.uuid4().hex[:12]}"


def restart_broker():
    urllib.request.urlopen(os.environ["NIXIE_RESTART_URL"], data=b"", timeout=60).close()


def take(receiver, count):
    messages = []
    while len(messages) < count:
        more = receiver.receive_messages(count - len(messages), max_wait_time=20)
        assert more, f"only {len(messages)} of {count} messages came"
        messages += more
    return messages


def texts(messages):
    return [str(message) for message in messages]


@pytest.fixture(scope="session")
def admin():
    with ServiceBusAdministrationClient.from_connection_string(
        CONNECTION_STRING, connection_verify=CA_FILE
    ) as client:
        yield client


@pytest.fixture
def client():
    with ServiceBusClient.from_connection_string(
        CONNECTION_STRING, retry_backoff_factor=0.05
    ) as opened:
        yield opened


@pytest.fixture
def make_queue(admin):
    return lambda **settings: admin.create_queue(new_name(), **settings).name


@pytest.fixture
def send(client):
    def send_to(entity, *messages):
        with client.get_queue_sender(entity) as sender:
            sender.send_messages(list(messages))

    return send_to
