"""A disk that fills, fails or rots never costs an acknowledged message, and is always named."""

import errno
import os
import shutil
import signal

import pytest
from client import Client, was_accepted
from disk import Disk, used_bytes
from json_api import Api
from proton import Message
from running import PATIENCE_S, Broker, run_nixie, wait_until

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


def flip(path, offset):
    with path.open("r+b") as file:
        file.seek(offset)
        byte = file.read(1)[0]
        file.seek(offset)
        file.write(bytes([byte ^ 1]))


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def expect_refusal(data, name):
    before = contents(data)
    for words in (["check"], ["serve", "--listen", "127.0.0.1:0"]):
        (line,) = run_nixie(*words, "--data", data, status=1).stderr.splitlines()
        assert name in line
        assert contents(data) == before


def test_damage_in_the_middle_of_the_journal_is_not_taken_for_a_torn_tail(start_broker):
    broker = start_broker(CONFIG)
    for body in ["first", "the one that rots", "last"]:
        Api(broker).send("q", {"body": body})
    broker.kill()
    (journal,) = [p for p in broker.data.glob("db/journal-*") if b"that rots" in p.read_bytes()]
    flip(journal, journal.read_bytes().index(b"that rots"))
    expect_refusal(broker.data, str(journal))


@pytest.fixture
def stopped(start_broker):
    broker = start_broker(CONFIG)
    api = Api(broker)
    api.send("q", *({"body": f"{number:04}" * 100} for number in range(100)))
    api.settle("q", api.receive("q"), "dead_letter")
    assert broker.stop() == 0
    return broker


@pytest.mark.parametrize("harm", ["change", "cut", "remove"])
def test_check_names_any_damaged_file(stopped, harm):
    files = [*stopped.data.glob("db/*.sst"), *stopped.data.glob("db/bodies-*")]
    files += [*stopped.data.glob("db/journal-*"), *stopped.data.glob("db/MANIFEST-*")]
    files += [stopped.data / "db" / "FORMAT", stopped.data / "db" / "CURRENT"]
    assert len(files) >= 9
    for path in files:
        whole = path.read_bytes()
        if harm == "change":
            flip(path, len(whole) // 2 if "bodies" in path.name else min(10, len(whole) - 1))
        elif harm == "cut":
            os.truncate(path, len(whole) // 2)
        else:
            path.unlink()
        error = run_nixie("check", "--data", stopped.data, status=1).stderr
        assert ("MANIFEST" if "MANIFEST" in path.name else path.name) in error
        path.write_bytes(whole)
    run_nixie("check", "--data", stopped.data)


def test_a_damaged_body_stops_the_broker_and_is_never_delivered(stopped):
    (blob,) = stopped.data.glob("db/bodies-*")
    flip(blob, blob.stat().st_size // 2)
    received = []
    with Client(stopped.start()) as client:
        client.receive("q", lambda message, _: received.append(message), 10)
        while client.step():
            pass
    assert received == []
    assert stopped.process.wait(PATIENCE_S) == 1
    stopped.stop(signal.SIGKILL)
    assert str(blob) in stopped.log().splitlines()[-1]


def test_a_folder_of_a_newer_format_is_left_alone(stopped):
    (stopped.data / "db" / "FORMAT").write_text("nixie 3\n")
    expect_refusal(stopped.data, "format 3")


def test_a_folder_that_is_not_ours_is_left_alone(stopped):
    shutil.rmtree(stopped.data / "db")
    (stopped.data / "db").mkdir()
    (stopped.data / "db" / "orders.sqlite").write_text("another program's")
    expect_refusal(stopped.data, "not a nixie data folder")
