"""A disk that fills or fails never costs an acknowledged message, and is always named."""

import errno
import os

import pytest
from client import Client, was_accepted
from disk import Disk, used_bytes
from json_api import Api
from proton import Message
from running import PATIENCE_S, Broker, wait_until

MIB = 1 << 20
CONFIG = {"Queues": [{"Name": "q"}]}


@pytest.fixture
def on_disk(tmp_path):
    """A broker that has not started, and its disk."""
    broker = Broker(tmp_path, CONFIG)
    yield broker, Disk(broker)
    broker.close()


def send(client, body):
    """The error's text, or None if the message was accepted."""
    answers = []

    def settled(delivery):
        answers.append(None if was_accepted(delivery) else delivery.remote.condition.description)

    client.send("q", Message(body=body, inferred=True), settled)
    client.run_until(lambda: answers)
    return answers[0]


@pytest.mark.unsanitized
def test_a_nearly_full_disk_refuses_sends_until_a_purge_has_made_room(on_disk):
    broker, disk = on_disk
    capacity = disk.controls.capacity_bytes = 160 * MIB
    broker.flags += ["--disk-reserve", 96 * MIB]
    api = Api(broker.start())

    def after_a_while(condition):
        disk.controls.clock_ahead_s += 1
        assert used_bytes(broker.data / "db") < capacity
        return condition

    with Client(broker) as client:
        accepted = 0
        while (refusal := send(client, os.urandom(MIB // 2))) is None:
            accepted += 1
            assert used_bytes(broker.data / "db") < capacity
    assert "disk" in refusal.lower()
    assert api("GET", "info")["disk_full"]
    assert api.stats("q")["active"] == accepted > 10

    api.settle("q", api.receive("q"), "complete")
    api.settle("q", api.receive("q"), "dead_letter", reason="while full")
    assert api.run_job("q", type="purge")["taken"] == accepted - 2
    wait_until(lambda: after_a_while(not api("GET", "info")["disk_full"]))
    with Client(broker) as client:
        assert send(client, b"again") is None
    assert api.stats("q")["dead_letter_reasons"] == {"while full": 1}


@pytest.mark.unsanitized
@pytest.mark.parametrize(
    "call, number", [("sync", errno.EIO), ("sync", errno.ENOSPC), ("write", errno.EIO)]
)
def test_a_failed_call_is_never_acknowledged_and_stops_the_broker(on_disk, call, number):
    broker, disk = on_disk
    broker.start()
    answers = []
    with Client(broker) as client:
        assert send(client, b"before") is None
        # Until the start's journal file is retired, that work could be the one to meet the fault.
        wait_until(lambda: list((broker.data / "db").glob("*.sst")))
        broker.cli("backup", broker.folder / "waits for the retiring to end")
        setattr(disk.controls, f"{call}_errno", number)
        client.send("q", Message(body=b"doomed", inferred=True), answers.append)
        while client.step():
            pass
    assert answers == []
    assert broker.process.wait(PATIENCE_S) == 1
    broker.stop()
    last_line = broker.log().splitlines()[-1]
    assert f"cannot {call} {broker.data}/db/journal-" in last_line
    assert os.strerror(number) in last_line

    disk.controls.write_errno = 0
    assert Api(broker.start()).bodies("q") in (["before"], ["before", "doomed"])
