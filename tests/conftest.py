"""Fixtures for tests of the real program. tests/running.py has the Broker that they give."""

import os
import zlib

import pytest
from running import Broker

LAYOUTS = [("auto", 1), ("auto", 4), ("epoll", 1), ("epoll", 4)]


def broker_factory(name, folders):
    """Each test keeps to one event loop and shard count, and the suite covers every pair."""
    io, shards = LAYOUTS[zlib.crc32(name.encode()) % len(LAYOUTS)]
    layout = {
        "io": os.environ.get("NIXIE_TEST_IO", io),
        "shards": int(os.environ.get("NIXIE_TEST_SHARDS", shards)),
    }
    brokers = []

    def start(config=None, *flags, **options):
        brokers.append(Broker(folders.mktemp("broker"), config, flags, **layout | options))
        return brokers[-1].start()

    yield start
    statuses = [(broker.close(), broker) for broker in brokers]
    for status, broker in statuses:
        assert status == 0, f"the broker ended with {status}:\n{broker.log()}"


@pytest.fixture
def start_broker(request, tmp_path_factory):
    """start_broker(config=None, *flags, io=, shards=, env=). It must stop cleanly at the end."""
    yield from broker_factory(request.node.nodeid, tmp_path_factory)


@pytest.fixture(scope="module")
def start_module_broker(request, tmp_path_factory):
    """The same, for a broker that the tests of one file share."""
    yield from broker_factory(request.node.nodeid, tmp_path_factory)


@pytest.fixture
def broker(start_broker):
    """A broker with no entities."""
    return start_broker()
