"""The command line destroys nothing unasked, and says what an operator would want to know."""
import base64
import json
import os
import pty
import random
import subprocess
import time

from json_api import Api, dlq
from running import PATIENCE_S, PROGRAM, Broker, environment, wait_until


def test_a_name_that_the_shell_cut_short_is_refused(broker):
    api = Api(broker)
    api.create("orders")
    api.send("orders", {"body": "a"})
    api.bury("orders", [{"body": "b"}])
    for words in [
        ("purge", "orders/", "--yes"),
        ("dlq", "purge", "orders//", "--yes"),
        ("queue", "delete", "orders/", "--yes"),
        ("receive", "orders/"),
        ("remove", "orders/", "--sequence-number", 1, "--yes"),
    ]:
        assert "single quotes" in broker.run(*words, status=2).stderr
    stats = broker.stats("orders")
    assert (stats["active"], stats["dead_letter"]) == (1, 1)


def test_months_are_never_taken_for_minutes(broker):
    api = Api(broker)
    api.create("q", LockDuration="2M")
    died = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(time.time() - 3600))
    api.bury("q", [{"body": "a", "dead_lettered_time": died}])
    for words in [
        ("dlq", "purge", "q", "--before", "-6M", "--yes"),
        ("dlq", "purge", "q", "--before", "6M", "--yes"),
        ("queue", "update", "q", "--dead-letter-retention", "6M"),
        ("queue", "update", "q", "--default-message-time-to-live", "6M"),
        ("queue", "update", "q", "--auto-delete-on-idle", "6M"),
        ("send", "q", "a", "--ttl", "6M"),
    ]:
        done = broker.run(*words, status=None)
        assert done.returncode != 0 and "P6M" in done.stderr, words
    for age, count in ("-6m", 1), ("-P6M", 0):
        said = broker.cli("dlq", "purge", "q", "--before", age, "--dry-run")
        assert f"Would purge {count} " in said


def test_an_import_warns_of_what_retention_drops_at_once(broker):
    api = Api(broker)
    api.create("short", DeadLetterRetention="P14D")
    api.create("endless")
    lines = '{"body": "old", "dead_lettered_time": "2020-01-01T00:00:00Z"}\n{"body": "new"}\n'
    for more in ["--dry-run"], []:
        assert "drops 1 of them" in broker.run("dlq", "import", "short", *more, input=lines).stderr
    assert broker.run("dlq", "import", "endless", input=lines).stderr == ""


def test_a_purge_of_the_retry_subqueue_says_what_it_takes(broker):
    api = Api(broker)
    api.create("q")
    api.send("q", {"body": "a"})
    api.settle("q", api.receive("q"), "abandon", retry_after_ms=3_600_000)
    assert "Would purge 1 retrying message of q" in broker.cli("purge", "q;retry", "--dry-run")


def test_a_forwarded_dead_letter_is_not_dropped_at_a_later_hop(broker):
    api = Api(broker)
    api.create("unheard", "topic")
    api.create("unique", RequiresDuplicateDetection=True)
    api.send("unique", {"body": "first", "message_id": "same"})
    for end in "unheard", "unique":
        api.create(f"to-{end}", ForwardTo=end)
        api.create(f"for-{end}", ForwardDeadLetteredMessagesTo=f"to-{end}")
        api.bury(f"for-{end}", [{"body": "a", "message_id": "same", "dead_letter_reason": "Mine"}])
    (kept,) = wait_until(lambda: api.peek("to-unheard/$Transfer/$DeadLetterQueue"))
    assert (kept["dead_letter_reason"], kept["dead_letter_source"]) == ("Mine", "for-unheard")
    wait_until(lambda: api.bodies("unique") == ["first", "a"])


def test_a_failing_filter_and_an_empty_redrive_are_explained(broker):
    api = Api(broker)
    api.create("q")
    assert "nothing there" in broker.run("dlq", "redrive", "q", "--yes").stderr
    api.bury("q", [{"body": "a", "properties": {"tenant": "acme"}}] * 3)
    for words in ("list",), ("export",), ("purge",), ("purge", "--yes"), ("redrive", "--dry-run"):
        said = broker.run("dlq", words[0], "q", "--where", 'tenant = "acme"', *words[1:]).stderr
        assert "failed on 3 messages" in said and "single quotes" in said
    said = broker.run("dlq", "redrive", "q", "--reason", "other", "--yes").stderr
    assert "matches none of the 3 messages" in said


def test_a_redrive_whose_messages_die_again_at_once_says_so(broker):
    api = Api(broker)
    api.create("q", RequiresSession=True)
    api.bury("q", [{"body": "has no session"}] * 2)
    assert "2 of them died again" in broker.run("dlq", "redrive", "q", "--yes").stderr


def test_deleting_a_key_asks_on_a_terminal(broker):
    broker.cli("key", "create", "shop", "--rights", "send")
    for answer, status in (b"n\n", 1), (b"y\n", 0):
        assert "shop" in broker.cli("key", "list")
        ours, theirs = pty.openpty()
        os.write(ours, answer)
        done = subprocess.run(
            [PROGRAM, "key", "delete", "shop"],
            stdin=theirs,
            capture_output=True,
            env=environment(NIXIE_DATA=str(broker.data)),
            timeout=PATIENCE_S,
        )
        os.close(ours)
        os.close(theirs)
        assert done.returncode == status and b"[y/N]" in done.stderr
    assert "shop" not in broker.cli("key", "list")


def test_a_pause_outlasts_a_restart_unless_the_file_names_the_status(start_broker):
    named = {"Name": "named", "Properties": {"Status": "Active"}}
    broker = start_broker({"Queues": [{"Name": "silent"}, named]})
    api = Api(broker)
    for name in "silent", "named":
        api("PATCH", "entity", {"properties": {"Status": "ReceiveDisabled"}}, entity=name)
    broker.restart()
    assert api("GET", "entity", entity="silent")["properties"]["Status"] == "ReceiveDisabled"
    assert api("GET", "entity", entity="named")["properties"]["Status"] == "Active"


def test_a_doubted_clock_shows_everywhere_until_one_command_settles_it(start_broker):
    broker = start_broker(None, "--max-downtime", "1s")
    api = Api(broker)
    api.create("q", DeadLetterRetention="PT1H")
    died = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(time.time() - 600))
    api.bury("q", [{"body": "a", "dead_lettered_time": died}])
    assert broker.stop() == 0
    time.sleep(1.1)
    broker.start()
    assert "nixie clock --gap count" in broker.run("stats").stderr
    assert "\nnixie_clock_doubted 1\n" in broker.http("GET", "/metrics").text
    assert api("GET", "clock")["doubted"] and "clock_gap_s" in api("GET", "stats")
    broker.run("clock", "--gap", "count", status=1)
    assert "Counted the gap" in broker.cli("clock", "--gap", "count", "--yes")
    assert broker.run("stats").stderr == ""
    assert api.peek(dlq("q"))[0]["dead_lettered_time"].startswith(died[:-1])
    assert broker.stop() == 0
    assert "The clock is in doubt" in broker.log()


def test_a_restored_backup_gives_no_number_that_its_original_gave(broker, tmp_path):
    api = Api(broker)
    api.create("q")
    broker.cli("backup", tmp_path / "data")
    numbers = api.send("q", {"body": "a"})
    job = api("POST", "jobs", {"type": "purge"}, entity="q")["id"]
    restored = Broker(tmp_path).start()
    try:
        assert Api(restored).send("q", {"body": "b"})[0] > numbers[0]
        assert Api(restored)("POST", "jobs", {"type": "purge"}, entity="q")["id"] > job
    finally:
        restored.close()


def generated_message(chance):
    options = {
        "ttl_ms": chance.choice([600_000, 86_400_000, 10**11]),
        "created_time": "2020-02-03T04:05:06.007Z",
        "subject": "caf\u00e9 \U0001f4ec",
        "priority": chance.randrange(256),
        "durable": True,
        "properties": {"n": chance.randrange(1 << 40), "text": "two\nlines", "flag": False},
        "annotations": {"x-own": "a"},
        "correlation_id": str(chance.random()),
    }
    body = base64.b64encode(chance.randbytes(chance.randrange(200))).decode()
    return {"body_base64": body} | {k: v for k, v in options.items() if chance.random() < 0.5}


def test_export_and_import_lose_nothing(broker, tmp_path):
    seed = random.randrange(1 << 32)
    print("seed", seed)
    chance = random.Random(seed)
    api = Api(broker)
    api.create("errors", DefaultMessageTimeToLive="PT1H")
    api.create("q", DefaultMessageTimeToLive="PT2H", ForwardDeadLetteredMessagesTo="errors")
    api.create("copy")
    messages = [generated_message(chance) for _ in range(60)]
    api.send("q", *messages[:30])
    api.send("errors", *messages[30:])
    for entity, count in ("q", 30), ("errors", 60):
        while count > 0:
            (message,) = api.receive(entity, wait_ms=PATIENCE_S * 1000)
            if chance.random() < 0.3:
                api.settle(entity, [message], "abandon", properties={"tried": count})
                count -= message["delivery_count"] == 9
                continue
            api.settle(entity, [message], "dead_letter", reason=f"r{count}", description="a\n b")
            count -= 1
    for message in api.receive(dlq("errors"), count=20):
        api.settle(dlq("errors"), [message], chance.choice(["abandon", "defer"]))

    def exported(entity):
        lines = broker.cli("dlq", "export", entity).splitlines()
        return [json.loads(line) | {"sequence_number": 0} for line in lines]

    broker.cli("dlq", "export", "errors", tmp_path / "dead.jsonl")
    broker.cli("dlq", "import", "copy", tmp_path / "dead.jsonl")
    assert len(exported("errors")) == 60 and exported("copy") == exported("errors")
    assert any(message.get("dead_letter_source") == "q" for message in exported("copy"))

    broker.cli("dlq", "redrive", "copy", "--yes")
    lives = [message.get("ttl_ms", 0) for message in api.peek("copy")]
    assert sorted(lives) == sorted(message.get("ttl_ms", 0) for message in messages)


def test_json_may_hold_any_text_unescaped(broker):
    text = 'caf\u00e9 \u6f22\u5b57 \U0001f4ec \u00e9\\"\u00e9'
    Api(broker).create("q")
    body = json.dumps({"messages": [{"body": text, "properties": {text: 1}}]}, ensure_ascii=False)
    assert broker.http("POST", "/$api/send?entity=q", body).status == 200
    assert json.loads(broker.cli("peek", "q", "--json"))[0]["body"] == text
    for bad in '{"messages": [\u00e9]}', '{"messages": [{"body": "\u00e9"},]}', "{}\u00e9":
        assert "not JSON" in broker.http("POST", "/$api/send?entity=q", bad).text
