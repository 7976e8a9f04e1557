"""nixie dlq, and nixie job."""

import codecs
import contextlib
import csv
import json
import os
import pty
import re
import signal
import subprocess

import pytest
from json_api import HOSTILE, Api, dlq
from running import PROGRAM, environment, wait_until


@pytest.fixture
def api(broker):
    Api(broker).create("q")
    return Api(broker)


def letters(count):
    reasons = ["even", "odd"]
    return [
        {"body": str(n), "properties": {"n": n}, "dead_letter_reason": reasons[n % 2]}
        for n in range(count)
    ]


@contextlib.contextmanager
def started(broker, line, **streams):
    pipes = {name: subprocess.PIPE for name in ["stdin", "stdout", "stderr"]} | streams
    env = environment(NIXIE_DATA=str(broker.data))
    with subprocess.Popen([PROGRAM, *line.split()], env=env, text=True, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def test_a_redrive_takes_its_selection_and_repairs_it(api):
    api.bury("q", letters(10))
    api.create("other")
    redrive = ["dlq", "redrive", "q", "--reason", "odd", "--where", "n > 2"]
    assert "Would redrive 4 " in api.broker.cli(*redrive, "--dry-run")
    assert api.stats("q")["dead_letter"] == 10
    api.broker.cli(*redrive, "--limit", 2, "--action", "SET n = n * 10", "--yes")
    seen = [(m["body"], m["properties"]["n"], m["redrive_count"]) for m in api.peek("q")]
    assert seen == [("3", 30, 1), ("5", 50, 1)]
    api.broker.cli(*redrive, "--to", "other", "--body", "", "--yes")
    assert wait_until(lambda: api.bodies("other") == ["", ""])


def test_a_purge_takes_no_more_than_was_agreed_to(api):
    api.bury("q", letters(3))
    assert "Delete 3 messages" in api.broker.run("dlq", "purge", "q", status=1).stderr
    with started(api.broker, "dlq purge q") as purge:
        assert purge.stderr.read(len("Delete 3")) == "Delete 3"
        api.bury("q", [{"body": "late"}])
        assert purge.communicate("yes\n")[0] == "Purged 3 dead letters of q.\n"
    assert api.bodies(dlq("q")) == ["late"]


def test_the_transfer_dead_letter_queue_is_apart(api):
    api.bury("q", letters(1))
    api.broker.cli("dlq", "import", "q", "--transfer", "--reason", "lost", input='{"body": "t"}')
    assert api.stats("q")["transfer_dead_letter_reasons"] == {"lost": 1}
    api.broker.cli("dlq", "redrive", "q", "--transfer", "--yes")
    assert (api.bodies("q"), api.bodies(dlq("q"))) == (["t"], ["0"])


def test_a_redrive_that_is_killed_midway_ends_with_each_message_once(api):
    broker, count = api.broker, 3000
    api.bury("q", letters(count))
    api.create("other")
    with started(broker, "dlq redrive q --to other --rate 1000 --yes") as redrive:
        wait_until(lambda: api.stats("other")["active"] > 1000)
        broker.kill()
        assert "nixie job wait 1" in redrive.communicate()[1] and redrive.returncode == 1
    broker.shards = 3
    broker.start()
    assert "Redrove 3,000" in broker.cli("job", "wait", 1)
    wait_until(lambda: api.stats("other")["active"] >= count)
    assert broker.cli("peek", "other", "-n", 9999, "--format", "body").split() == [
        str(n) for n in range(count)
    ]
    assert api.stats("q")["dead_letter"] == 0


def test_progress_is_plain_lines_in_a_pipe_and_an_interrupt_cancels(api):
    api.bury("q", letters(1000))
    with started(api.broker, "dlq redrive q --rate 10 --yes") as redrive:
        assert re.fullmatch(r"Redriving \d+ of 1,000, \d+/s.*\n", redrive.stderr.readline())
        redrive.send_signal(signal.SIGINT)
        assert "cancelled" in redrive.communicate()[1] and redrive.returncode == 1
    (job,) = json.loads(api.broker.cli("job", "list", "--json"))
    assert job["state"] == "cancelled"
    assert api.stats("q")["dead_letter"] == 1000 - job["taken"] > 0


def test_progress_is_a_bar_on_a_terminal_and_a_job_can_be_cancelled_from_elsewhere(api):
    api.bury("q", letters(1000))
    assert "nixie job wait 1" in api.broker.cli(*"dlq purge q --rate 10 --yes --no-wait".split())
    screen, terminal = pty.openpty()
    with open(screen, "rb", 0) as reader, open(terminal, "w") as writer:
        with started(api.broker, "job wait 1", stderr=writer) as waiter:
            seen = b""
            while b" left" not in seen:
                seen += reader.read(4096)
            assert "is cancelled" in api.broker.cli("job", "cancel", 1)
            assert waiter.wait() == 1
    assert re.match("\rPurging [█░]+ ", seen.decode(errors="replace")) and b"\n" not in seen


def test_a_redrive_into_a_full_queue_says_why_it_stopped(api):
    api.create("small", MaxSizeInMegabytes=1)
    api.bury("q", 30 * [{"body": "x" * 100_000}])
    done = api.broker.run("dlq", "redrive", "q", "--to", "small", "--yes", status=1)
    assert "stopped" in done.stderr and "small" in done.stderr
    assert api.stats("q")["dead_letter"] > 0


def test_escapes_stay_text_in_every_output(api):
    fields = ["body", "subject", "message_id", "dead_letter_reason", "dead_letter_description"]
    api.bury("q", [{name: HOSTILE for name in fields} | {"properties": {HOSTILE: HOSTILE}}])
    for line in [
        "stats",
        "stats --json",
        "dlq list q",
        "dlq list q --json",
        "dlq show q",
        "dlq show q 1 --format hex",
        "dlq export q",
        "dlq export q --format csv",
    ]:
        output = api.broker.cli(*line.split(), text=False).decode().replace("\r\n", "\n")
        assert "=1+1" in output and not set(output) & set("\x1b\x9b\u202e\r\x07"), line
    assert "\x1b" not in api.broker.run("stats", HOSTILE, status=1).stderr
    assert json.loads(api.broker.cli("dlq", "export", "q"))["body"] == HOSTILE


def test_csv_keeps_formulas_as_text_and_rows_whole(api, tmp_path):
    formulas = ["=A1", "+1", "-1", "@SUM(1)", " =1", "\t=1"]
    plain = ['a,"b"\nc', "x;=1", "é"]
    api.bury("q", [{"body": b, "dead_letter_reason": b} for b in formulas + plain])
    api.broker.cli("dlq", "export", "q", tmp_path / "report.csv")
    with open(tmp_path / "report.csv", newline="", encoding="utf-8") as file:
        rows = [(row["body"], row["dead_letter_reason"]) for row in csv.DictReader(file)]
    assert rows == [(text, text) for text in ["'" + f for f in formulas] + plain]


def test_an_export_that_fails_leaves_the_old_file(api, tmp_path):
    path = tmp_path / "dead.jsonl"
    path.write_text("old")
    api.bury("q", letters(2500))
    api.broker.run("dlq", "export", "q", path, status=1)
    api.broker.run("dlq", "export", "q", path, "--yes", "--where", "n >", status=1)
    api.broker.run("dlq", "export", "q", "/dev/full", status=1)
    assert (os.listdir(tmp_path), path.read_text()) == (["dead.jsonl"], "old")
    api.broker.cli("dlq", "export", "q", path, "--yes")
    assert [json.loads(line)["body"] for line in path.open()] == [str(n) for n in range(2500)]


def test_an_export_asks_before_it_overwrites_through_a_link(api, tmp_path):
    path, link = tmp_path / "monday.jsonl", tmp_path / "latest.jsonl"
    path.write_text("old")
    link.symlink_to(path)
    api.bury("q", letters(1))
    assert "Overwrite" in api.broker.run("dlq", "export", "q", link, status=1).stderr
    assert path.read_text() == "old"
    api.broker.cli("dlq", "export", "q", link, "--yes")
    assert json.loads(path.read_text())["body"] == "0"


def test_an_import_takes_files_as_people_save_them(api, tmp_path):
    text = '{"body": "é😀"}\r\n\r\n \t\r\n  {"body": "b"}  '
    saved = [
        text.encode(),
        text.encode("utf-8-sig"),
        text.encode("utf-16"),
        codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
        text.encode("utf-16-le"),
        text.replace("\n", "").encode(),
    ]
    for data in saved:
        (tmp_path / "saved").write_bytes(data)
        api.broker.cli("dlq", "import", "q", tmp_path / "saved")
    assert api.bodies(dlq("q")) == len(saved) * ["é😀", "b"]


def test_a_bad_line_is_named_before_anything_is_imported(api):
    good = 1500 * b'{"body": "good"}\n' + b"\n"
    for bad in [
        b'{"body": "cut',
        b'{"bdoy": 1}',
        b'{"body": "caf\xe9"}',
        b'{"message_id": "' + 129 * b"x" + b'"}',
        b"a,b",
        b"{} {}",
    ]:
        done = api.broker.run("dlq", "import", "q", input=good + bad, text=False, status=1)
        assert b"line 1502: " in done.stderr
    api.broker.cli("dlq", "import", "q", "--dry-run", input=good.decode())
    assert api.stats("q")["dead_letter"] == 0
    api.broker.cli("dlq", "import", "q", "--from-line", 301, input=good.decode())
    assert api.stats("q")["dead_letter"] == 1200
