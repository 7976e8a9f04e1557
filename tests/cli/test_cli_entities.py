"""stats, and the commands about entities, rules, keys and backups."""

import json
import subprocess

from json_api import Api
from running import PROGRAM, environment, run_nixie


def shown(broker, *words):
    return json.loads(broker.cli(*words, "--json"))


def test_settings_are_flags_and_an_update_changes_only_those_given(broker):
    flags = "--max-delivery-count 3 --poison-handling.receive-retry-count=1 --requires-session"
    broker.cli("queue", "create", "q", *flags.split(), "--set", "lockduration=30s")
    broker.cli("queue", "update", "q", "--status", "senddisabled", "--set", "MaxDeliveryCount=")
    assert broker.cli("queue", "list").splitlines()[1].split()[3:] == [
        "Status=SendDisabled",
        "LockDuration=PT30S",
        "RequiresSession=true",
        "PoisonHandling=true",
        "PoisonHandling.ReceiveRetryCount=1",
    ]
    broker.cli("queue", "update", "q", "--poison-handling=false")
    assert shown(broker, "queue", "show", "q")["properties"]["PoisonHandling"] is None
    impossible = ["--dead-letter-poison-handling.receive-error-handling", "Move"]
    assert "Move" in broker.run("queue", "update", "q", *impossible, status=None).stderr


def test_rules_choose_and_change_a_subscriptions_messages(broker):
    path = "t/Subscriptions/s"
    broker.cli("topic", "create", "t")
    broker.cli("subscription", "create", "t", "s", "--filter", "n > 10")
    broker.cli("rule", "create", path, "r", "--match", "Label=x", "--match-property", "n:=1")
    broker.cli("rule", "update", "t", "s", "r", "--action", "SET seen = true")
    for n in [1, 2, 11]:
        broker.cli("send", "t", "body", "--subject", "x", "-p", f"n:={n}")
    seen = [(m["properties"]["n"], "seen" in m["properties"]) for m in shown(broker, "peek", path)]
    assert seen == [(1, True), (11, False)]
    broker.cli("rule", "update", path, "r", "--filter", "n = 2")
    assert broker.cli("rule", "show", path, "r").split("\n")[1].endswith("n = 2   SET seen = true")
    broker.cli("rule", "delete", "t", "s", "$Default")
    assert [rule["name"] for rule in shown(broker, "rule", "list", "t", "s")] == ["r"]


def test_deleting_asks_with_a_count_and_keeps_to_its_kind(broker):
    api = Api(broker)
    api.create("t", "topic")
    api.create("t/Subscriptions/s")
    api.send("t", {}, {})
    broker.run("queue", "delete", "t", "--yes", status=1)
    for answer in ["", "n\n", "yellow\n"]:
        question = broker.run("topic", "delete", "t", input=answer, status=1).stderr
        assert "1 subscription and 2 messages" in question
    broker.cli("topic", "delete", "t", input="y\n")
    assert shown(broker, "topic", "list") == []


def test_stats_line_up_whatever_the_reasons_hold(broker):
    api = Api(broker)
    api.create("empty")
    api.create("orders")
    reasons = 1200 * ["Timeout"] + 3 * ["\u202eup"] + 2 * [None] + ["rare"]
    api.bury("orders", [{"dead_letter_reason": reason} for reason in reasons])
    title, empty, orders = broker.cli("stats").splitlines()
    end = title.index("DLQ") + len("DLQ")
    assert empty[:end].endswith(" 0") and orders[:end].endswith(" 1,206")
    top = r"Timeout (1,200), \u202eup (3), no reason (2), and 1 more"
    assert orders[title.index("TOP CAUSES") :] == top
    assert "absent" in broker.run("stats", "absent", status=1).stderr


def test_watching_shows_changes_and_outlasts_a_restart(broker):
    Api(broker).create("q")
    words = [PROGRAM, "stats", "--json", "--interval", "20ms"]
    env = environment(NIXIE_DATA=str(broker.data))
    with subprocess.Popen(words, env=env, stdout=subprocess.PIPE) as watcher:
        try:
            assert json.loads(watcher.stdout.readline())[0]["active"] == 0
            Api(broker.restart()).send("q", {})
            assert any(json.loads(line)[0]["active"] == 1 for line in watcher.stdout)
        finally:
            watcher.kill()


def test_a_new_keys_connection_string_has_just_its_rights(broker):
    Api(broker).create("q")
    key = shown(broker, "key", "create", "shop", "--rights", "send", "--entity", "q")
    shop = ["--connection-string", key["connection_string"]]
    broker.cli("send", "q", "x", *shop)
    assert "Listen" in broker.run("receive", "q", *shop, status=1).stderr
    assert key["primary"] in broker.cli("key", "show", "shop", "--entity", "q")
    assert key["primary"] not in broker.cli("key", "list", "--entity", "q", "--json")
    broker.cli("key", "update", "shop", "--entity", "q", "--regenerate", "primary")
    broker.run("send", "q", "x", *shop, status=1)


def test_a_backup_passes_the_check_and_is_never_overwritten(broker, tmp_path):
    Api(broker).create("q")
    Api(broker).send("q", {}, {})
    broker.cli("backup", tmp_path / "copy")
    broker.run("backup", tmp_path / "copy", status=1)
    report = json.loads(run_nixie("check", "--data", tmp_path / "copy", "--json").stdout)
    assert (report["entities"], report["messages"]) == (1, 2)
    broker.run("check", status=1)
