"""Damage costs what was damaged: it is named, and the rest is served, repaired or salvaged."""

import json
import os
import re
import shutil
from pathlib import Path

import pytest
from json_api import Api, dlq
from running import Broker, run_nixie, wait_until

CONFIG = {"Queues": [{"Name": "q"}]}
BODIES = [f"<{number:04}>" * 100 for number in range(200)]


def flip(path, offset, bit=0):
    with path.open("r+b") as file:
        file.seek(offset)
        byte = file.read(1)[0]
        file.seek(offset)
        file.write(bytes([byte ^ 1 << bit]))


def spoil(data, pattern, text):
    """Flips a bit of the text in the one file that has it, and gives that file."""
    (path,) = [p for p in data.glob(f"db/{pattern}") if text.encode() in p.read_bytes()]
    flip(path, path.read_bytes().index(text.encode()) + 1)
    return path


def contents(folder):
    return {path: path.read_bytes() for path in folder.glob("db/*")}


def expect_refusal(data, name):
    before = contents(data)
    for words in (["check"], ["serve", "--listen", "127.0.0.1:0"]):
        (line,) = run_nixie(*words, "--data", data, status=1).stderr.splitlines()
        assert name in line
        assert contents(data) == before


def check(data, *words, status=0):
    return json.loads(run_nixie(*words, "--data", data, "--json", status=status).stdout)


def messages_in(report, outcome):
    return [f["sequence_number"] for f in report["findings"] if f["outcome"] == outcome]


def salvage(data, folder):
    """What it says is missing, and the bodies of "q" and of its DLQ that a broker then shows."""
    before = contents(data)
    folder.mkdir()
    broker = Broker(folder)
    report = check(data, "check", "--repair", "--into", broker.data)
    assert contents(data) == before
    try:
        api = Api(broker.start())
        has_queue = api("GET", "entities")["entities"]
        found = (api.bodies("q"), api.bodies(dlq("q"))) if has_queue else ([], [])
        if has_queue:
            assert api.send("q", {"body": "new"})[0] > len(BODIES) + 3
    finally:
        assert broker.close() == 0, broker.log()
    return "\n".join(finding["text"] for finding in report["findings"]), *found


@pytest.fixture
def stopped(start_broker):
    """Message 1 is a dead letter. Its folder has a backup of all but the last message."""
    broker = start_broker(CONFIG)
    api = Api(broker)
    api.send("q", *({"body": body} for body in BODIES[:-1]))
    broker.cli("backup", broker.folder / "backup")
    api.send("q", {"body": BODIES[-1]})
    api.settle("q", api.receive("q"), "dead_letter")
    assert broker.stop() == 0
    return broker


def files_of(data):
    patterns = ["*.sst", "bodies-*", "journal-*", "MANIFEST-*", "FORMAT", "CURRENT"]
    files = [path for pattern in patterns for path in data.glob(f"db/{pattern}")]
    assert len(files) >= 9
    return files


def harm(path, how):
    size = path.stat().st_size
    if how == "change":
        flip(path, size // 2 if "bodies" in path.name else min(10, size - 1))
    elif how == "cut":
        os.truncate(path, size // 2)
    else:
        path.unlink()


@pytest.mark.parametrize("how", ["change", "cut", "remove"])
def test_any_damaged_file_is_named_and_a_salvage_keeps_or_lists_every_message(stopped, how):
    for path in files_of(stopped.data):
        print(how, path.name)
        whole = path.read_bytes()
        harm(path, how)
        error = run_nixie("check", "--data", stopped.data, status=1).stderr
        assert ("MANIFEST" if "MANIFEST" in path.name else path.name) in error

        told, active, dead = salvage(stopped.data, stopped.folder / path.name)
        assert set(active + dead) <= set(BODIES)
        if path.suffix == ".sst" or "bodies" in path.name:
            assert path.name in told
        else:
            assert (active, dead) == (BODIES[1:], BODIES[:1])
        if "bodies" in path.name:
            lost = [n for n, body in enumerate(BODIES, 1) if body not in active + dead]
            assert lost and all(f"message {n} of 'q'" in told for n in lost)
            assert len(lost) == 1 or how != "change"
        path.write_bytes(whole)
    run_nixie("check", "--data", stopped.data)


def test_a_damaged_body_is_set_aside_named_and_restored_from_a_backup(stopped):
    hit = spoil(stopped.data, "bodies-*", "<0050>")
    done = run_nixie("check", "--data", stopped.data, status=1)
    assert "message 51 of 'q'" in done.stdout and str(hit) in done.stderr

    api = Api(stopped.start())
    received = []
    while len(received) < len(BODIES) - 2:
        received += api.receive("q", count=100)
    assert [message["body"] for message in received] == BODIES[1:50] + BODIES[51:]
    api.settle("q", received[:10], "complete")
    wait_until(lambda: "message 51 of 'q'" in stopped.log())
    assert api.stats("q")["damaged_sequence_number"] == 51
    assert 'nixie_damaged_messages{entity="q"} 1' in stopped.http("GET", "/metrics").text
    assert "in use" in run_nixie("repair", "--give-up", "--data", stopped.data, status=1).stderr
    assert stopped.stop() == 0

    report = check(stopped.data, "repair", "--from", stopped.folder / "backup")
    assert messages_in(report, "restored") == [51]
    assert check(stopped.data, "check")["findings"] == []
    assert Api(stopped.start()).bodies("q") == BODIES[11:]
    assert "doubt" not in stopped.log()


def test_what_no_backup_has_is_given_up_only_when_asked(stopped):
    for text in ["<0000>", "<0199>"]:
        spoil(stopped.data, "bodies-*", text)
    report = check(stopped.data, "repair", "--from", stopped.folder / "backup", status=1)
    assert (messages_in(report, "restored"), messages_in(report, "damaged")) == ([1], [200])
    run_nixie("repair", "--data", stopped.data, status=2)
    assert messages_in(check(stopped.data, "repair", "--give-up"), "given_up") == [200]
    run_nixie("check", "--data", stopped.data)
    api = Api(stopped.start())
    assert (api.bodies("q"), api.bodies(dlq("q"))) == (BODIES[1:-1], BODIES[:1])


def test_repair_refuses_the_wrong_folders(stopped, start_broker):
    stranger = start_broker(CONFIG)
    assert stranger.stop() == 0
    words = ["repair", "--data", stopped.data, "--from", stranger.data]
    assert "not of this data folder" in run_nixie(*words, status=1).stderr
    missing = stopped.folder / "missing"
    run_nixie("repair", "--give-up", "--data", missing, status=1)
    assert not missing.exists()
    words = ["check", "--data", stopped.data, "--repair", "--into", stranger.data]
    assert "new or empty" in run_nixie(*words, status=1).stderr


@pytest.fixture
def killed(start_broker):
    """Each of three messages is a commit of its own in the journal."""
    broker = start_broker(CONFIG)
    for body in BODIES[:3]:
        Api(broker).send("q", {"body": body})
    broker.cli("backup", broker.folder / "copy")
    broker.kill()
    # A backup's journal is as a crash leaves it, and cannot have been retired in the meantime.
    shutil.rmtree(broker.data / "db")
    shutil.move(broker.folder / "copy" / "db", broker.data / "db")
    return broker


def test_a_damaged_body_in_the_journal_does_not_keep_the_broker_from_starting(killed):
    spoil(killed.data, "journal-*", "<0001>")
    assert messages_in(check(killed.data, "check", status=1), "damaged") == [2]
    assert Api(killed.start()).bodies("q") == [BODIES[0], BODIES[2]]
    assert Api(killed.restart()).bodies("q") == [BODIES[0], BODIES[2]]


def test_a_lost_commit_is_not_taken_for_a_torn_tail_and_a_salvage_goes_on_past_it(killed):
    (journal,) = [p for p in killed.data.glob("db/journal-*") if b"<0001>" in p.read_bytes()]
    data = journal.read_bytes()
    end = data.index(b"<0001>")
    record = next(
        at for at in range(end - end % 8, 0, -8) if data[at : at + 8] == at.to_bytes(8, "little")
    )
    flip(journal, record + 20)
    expect_refusal(killed.data, str(journal))
    told, active, _ = salvage(killed.data, killed.folder / "new")
    assert str(journal) in told and "message 2 of 'q'" in told
    assert active == [BODIES[0], BODIES[2]]


def test_a_bad_sector_in_a_table_costs_only_the_messages_in_its_block(start_broker):
    broker = start_broker(CONFIG)
    count = 24_000
    for at in range(0, count, 4000):
        bodies = (f"{n:05}{'.' * (n * n % 23)}" for n in range(at, at + 4000))
        Api(broker).send("q", *({"body": body} for body in bodies))
    assert broker.stop() == 0
    table = max(broker.data.glob("db/*.sst"), key=lambda path: path.stat().st_size)
    with table.open("r+b") as file:
        file.seek(20_000)
        file.write(b"\xff" * 4096)
    assert table.name in run_nixie("check", "--data", broker.data, status=1).stderr

    new = broker.folder / "new"
    report = check(broker.data, "check", "--repair", "--into", new)
    assert count // 2 < report["messages"] < count
    told = "\n".join(finding["text"] for finding in report["findings"])
    assert "missing or out of date: messages (active) from message" in told
    assert check(new, "check")["messages"] == report["messages"]


@pytest.mark.parametrize("offset, bit", [(1, 4), (2, 0)])
def test_a_salvage_outlives_a_table_whose_rows_make_no_sense(stopped, offset, bit):
    """These are in the first row: the lengths of its key and of its value."""
    for path in sorted(stopped.data.glob("db/*.sst")):
        whole = path.read_bytes()
        flip(path, offset, bit)
        told, active, dead = salvage(stopped.data, stopped.folder / path.name)
        assert path.name in told
        assert set(active + dead) <= set(BODIES)
        path.write_bytes(whole)


@pytest.mark.parametrize("bit", [0, 7])
def test_a_wrong_last_entity_id_costs_a_salvage_nothing(stopped, bit):
    """A table has the end of a key, its type of 1 and 7 bytes of version, and then the value."""
    key = bytes([8]) + bytes(15) + bytes([1])
    row = re.compile(b"(?s)(?:" + key + b"|" + bytes([16, 9, 1, 1]) + b")\x01.{7}\x01")
    ((path, found),) = [
        (path, found)
        for path in stopped.data.glob("db/*.sst")
        if (found := row.search(path.read_bytes()))
    ]
    flip(path, found.end() - 1, bit)
    _, active, dead = salvage(stopped.data, stopped.folder / "new")
    assert (active, dead) == (BODIES[1:], BODIES[:1])


@pytest.mark.parametrize("how", ["change", "remove"])
def test_a_folder_of_format_1_is_salvaged_too(tmp_path, how):
    data = tmp_path / "data"
    shutil.copytree(Path(__file__).parents[1] / "golden" / "format-1" / "db", data / "db")
    messages = check(data, "check")["messages"]
    harm(next(data.glob("db/MANIFEST-*")), how)
    report = check(data, "check", "--repair", "--into", tmp_path / "new")
    assert (report["messages"], report["damaged"]) == (messages, 0)


def test_a_folder_of_a_newer_format_is_left_alone(stopped):
    (stopped.data / "db" / "FORMAT").write_text("nixie 3\n")
    expect_refusal(stopped.data, "format 3")
    words = ["check", "--data", stopped.data, "--repair", "--into", stopped.folder / "new"]
    assert "format 3" in run_nixie(*words, status=1).stderr


def test_a_folder_that_is_not_ours_is_left_alone(stopped):
    shutil.rmtree(stopped.data / "db")
    (stopped.data / "db").mkdir()
    (stopped.data / "db" / "orders.sqlite").write_text("another program's")
    expect_refusal(stopped.data, "not a nixie data folder")
