"""nixie dlq groups, and the commands that act on what it shows."""

import base64
import gzip
import json
import re

import pytest
from json_api import HOSTILE, Api, dlq
from running import wait_until

TRACE = "Shop.Db.TimeoutException: No answer after {} ms\r\n   at Shop.Save()\r\n   at Shop.Run()"


@pytest.fixture
def api(broker):
    Api(broker).create("q")
    return Api(broker)


def letters(count, reason, description=None):
    return [
        {"body": str(n), "dead_letter_reason": reason.format(n)}
        | ({"dead_letter_description": description.format(n)} if description else {})
        for n in range(count)
    ]


def test_groups_name_the_causes_that_reasons_hide(api, broker):
    api.create("plain")
    api.bury("plain", letters(1, "Late", "It came 5 s late") + letters(2, "Http50{}"))
    api.bury("q", letters(1200, "Card {} has expired") + letters(5, "Failed", TRACE))
    api.bury("q", letters(1300, "Failed", "Payment {} was declined") + letters(1, HOSTILE))
    groups = json.loads(broker.cli("dlq", "groups", "q", "--json"))
    assert [group["count"] for group in groups] == [1300, 1200, 5, 1]
    assert sum(groups[0]["trend"]) == 1300
    assert groups[2]["example"]["group"] == groups[2]["id"]

    table = broker.run("dlq", "groups", "--limit", 3)
    assert "No answer after <*> ms\n      at Shop.Save\n" in table.stdout
    assert "Smaller groups hold 4 more." in table.stderr
    assert "\x1b" not in broker.cli("dlq", "groups")

    stats = broker.cli("stats")
    assert "Payment <*> was declined (1,300), Card <*> has expired (1,200), " in stats
    assert "TimeoutException: No answer after <*> ms (5), others (1)" in stats
    assert "Late (1)" in stats and "Http500 (1), Http501 (1)" in stats

    assert "Redrove 5 " in broker.cli("dlq", "redrive", "q", "--group", groups[2]["id"], "--yes")
    assert "no group's id" in broker.run("dlq", "list", "q", "--group", "12", status=1).stderr


def test_a_central_error_queue_says_how_to_reach_what_it_holds(api, broker):
    api.create("errors")
    api.create("orders", ForwardDeadLetteredMessagesTo="errors")
    api.send("orders", {"body": "a"})
    api.settle("orders", api.receive("orders"), "dead_letter", reason="Bad")
    wait_until(lambda: api.stats("errors")["forwarded_dead_letter"])
    for command in (["redrive", "--yes"], ["redrive"], ["list"], ["count"], ["export"]):
        assert "give --forwarded" in broker.run("dlq", command[0], "errors", *command[1:]).stderr
    assert "errors --forwarded" in broker.cli("dlq", "groups", "--forwarded")
    assert "Bad (1 forwarded)" in broker.cli("stats")
    assert "orders" in broker.cli("dlq", "list", "errors", "--forwarded")
    done = broker.cli("dlq", "redrive", "errors", "--forwarded", "--yes")
    assert "Redrove 1 forwarded dead letter of errors to where each one died." in done
    assert api.bodies("orders") == ["a"]


def test_a_dry_run_shows_the_repair_and_warns_of_broken_json(api, broker):
    api.bury("q", [{"body": '{"p": "1,5"}'}, {"body": "other"}])
    trial = broker.run("dlq", "redrive", "q", "--replace", '"1,5"', "--with", "1,5", "--dry-run")
    assert '  - {"p": "1,5"}\n  + {"p": 1,5}\nWould redrive 1 ' in trial.stdout
    assert "breaks the JSON of 1 message" in trial.stderr
    assert "does not fit 1 message" in trial.stderr
    broker.run("dlq", "redrive", "q", "--replace", "a", status=2)
    assert "JSON object" in broker.run("dlq", "redrive", "q", "--merge-patch", "{", status=1).stderr
    broker.cli("dlq", "redrive", "q", "--merge-patch", '{"p": 1.50}', "--yes")
    assert (api.bodies("q"), api.bodies(dlq("q"))) == (['{"p": 1.50}'], ["other"])


def test_a_redrive_stops_itself_and_says_why(api, broker):
    api.bury("q", letters(500, "Bad"))
    words = ["dlq", "redrive", "q", "--stop-after-failures", 2, "--rate", 2, "--yes", "--no-wait"]
    job = json.loads(broker.cli(*words, "--json"))
    for _ in range(2):
        api.settle("q", wait_until(lambda: api.receive("q")), "dead_letter")
    ended = broker.run("job", "wait", job["id"], status=1)
    assert "2 of them died again" in ended.stderr and "once 2 of its messages" in ended.stderr


def test_one_is_found_among_all_entities_and_matches_are_counted(api, broker):
    api.create("other")
    api.bury("q", letters(150, "a") + letters(3, "b") + letters(4, "c", TRACE))
    api.bury("other", [{"body": "needle", "message_id": "m"}])
    (match,) = json.loads(broker.cli("dlq", "list", "--message-id", "m", "--json"))
    assert (match["entity"], match["body"]) == ("other", "needle")
    assert broker.cli("dlq", "count", "q", "--reason", "b", "--reason", "c") == "7\n"
    assert json.loads(broker.cli("dlq", "count", "--description", "Save", "--json"))["count"] == 4
    assert "158 match in all." in broker.run("dlq", "list").stderr
    assert broker.cli("dlq", "list", "q", "--newest", "-n", 2, "--format", "body") == "3\n2\n"
    broker.run("dlq", "list", "q", "--newest", "--from", 2, status=2)


def test_traces_have_their_own_lines_and_coded_bodies_are_text(api, broker):
    body = base64.b64encode(gzip.compress("<a><b>é</b></a>".encode("utf-16"))).decode()
    api.bury("q", [{"body_base64": body, "dead_letter_description": TRACE.format(5)}])
    shown = broker.cli("dlq", "show", "q")
    assert "after 5 ms\n     at Shop.Save()\n     at Shop.Run()\n" in shown
    assert "Decoded from gzip and utf-16:\n<a>\n  <b>é</b>\n</a>\n" in shown
    assert "<a><b>é</b></a>" in broker.cli("dlq", "list", "q")
    assert "1f 8b 08" in broker.cli("dlq", "show", "q", "--format", "hex")


def test_a_replacement_does_not_shift_the_bytes_of_a_binary_body(api, broker):
    protobuf, msgpack, text = b"\n\x03EUR\x10\x01", b"\x91\xa3EUR", b"EUR\t\x1d\n"
    bodies = [base64.b64encode(body).decode() for body in (protobuf, msgpack, text)]
    api.bury("q", [{"body_base64": body} for body in bodies])
    longer = broker.run("dlq", "redrive", "q", "--replace", "EUR", "--with", "EURO", "--yes")
    assert "does not fit 2 messages" in longer.stderr and "is binary" in longer.stderr
    broker.cli("dlq", "redrive", "q", "--replace", "EUR", "--with", "USD", "--yes")
    sent = broker.cli("peek", "q", "--format", "body", text=False)
    assert sent == b"EURO\t\x1d\n\n" + b"\n\x03USD\x10\x01\n" + b"\x91\xa3USD\n"


def test_a_destination_may_have_a_subscriptions_short_name(api, broker):
    api.create("events", kind="topic")
    api.create("events/Subscriptions/audit")
    api.create("eu/orders")
    api.bury("q", letters(2, "Bad"))
    for name in ("events/audit", "eu/orders"):
        broker.cli("dlq", "redrive", "q", "--to", name, "-n", 1, "--yes")
    assert (api.bodies("events/Subscriptions/audit"), api.bodies("eu/orders")) == (["0"], ["1"])


def test_a_list_shows_the_last_error_and_a_byte_order_mark_is_named(api, broker):
    api.bury("q", [{"body": '\ufeff{"a":1}', "last_error": "No such\nuser"}])
    assert "No such" in broker.cli("dlq", "list", "q").splitlines()[1]
    assert 'After a byte-order mark:\n{\n  "a": 1\n}\n' in broker.cli("dlq", "show", "q")


def test_an_answer_says_how_far_it_holds(api, broker):
    api.bury("q", letters(1, "Bad"))
    assert "no forwarded dead letters" in broker.run("dlq", "groups", "--forwarded").stderr
    assert "no transfer dead letters" in broker.run("dlq", "groups", "q", "--transfer").stderr
    assert "not across entities" in broker.run("dlq", "list", "--newest").stderr
    assert broker.run("dlq", "list", "q", "--newest").stderr == ""
    made = broker.cli("key", "create", "own", "--rights", "listen", "--entity", "q")
    key = {"NIXIE_CONNECTION_STRING": re.search(r"Endpoint=\S+", made)[0]}
    assert "opens only that" in broker.run("dlq", "groups", env=key, status=1).stderr
    assert "Bad" in broker.cli("dlq", "groups", "q", env=key)


@pytest.mark.parametrize("layout", ["as printed", "indented", "one line"])
def test_an_import_takes_the_array_that_a_list_prints(api, broker, layout):
    api.create("copy")
    bodies = ['],"\\', "{", HOSTILE]
    api.bury("q", [{"body": body, "dead_letter_reason": "r"} for body in bodies])
    text = broker.cli("dlq", "list", "--json")
    if layout != "as printed":
        text = "\n" + json.dumps(json.loads(text), indent=2 if layout == "indented" else None)
    broker.cli("dlq", "import", "copy", input=text)
    broker.cli("dlq", "import", "copy", "--from-line", 3, input=text)
    assert api.bodies(dlq("copy"), reason="r") == bodies + bodies[2:]


@pytest.mark.parametrize(
    "text, cause",
    [
        ('[{"body": "a"}', "does not end"),
        ('[{"body": "a"},]', "lacks an element"),
        ('[{"body": "a"}] x', "follows the end"),
        ('[{"body": "a"},\n5]', "line 2: Message 2 of the array"),
        ('[{"body": "a"} {"body": "b"}]', "Message 1 of the array"),
        ('[{"body": "a\n"}]', "past the end of its line"),
    ],
)
def test_a_broken_array_imports_nothing(api, broker, text, cause):
    assert cause in broker.run("dlq", "import", "q", input=text, status=1).stderr
    assert api.stats("q")["dead_letter"] == 0
