"""Entities, rules and statistics through the JSON API."""

import pytest
from json_api import DESCRIPTION, HOSTILE, Api


@pytest.fixture
def api(broker):
    return Api(broker)


def test_post_creates_patch_changes_and_put_does_either(api):
    change = {"properties": {"MaxDeliveryCount": 3}}
    api("PATCH", "entity", change, 404, entity="a/b")
    api("PUT", "entity", change, entity="a/b")
    assert api("POST", "entity", change, 409, entity="A/B")["error"] == "exists"
    changed = api("PATCH", "entity", {"properties": {"PoisonHandling": {}}}, entity="a/b")
    assert changed["properties"]["MaxDeliveryCount"] == 3
    assert changed["properties"]["PoisonHandling"]["ReceiveRetryCount"] == 5
    api("DELETE", "entity", status=404, entity="a/b", kind="topic")
    api("DELETE", "entity", entity="a/b")
    assert api("GET", "entities")["entities"] == []


def test_a_topic_lists_its_subscriptions_and_a_subscription_its_rules(api):
    api.create("t", "topic")
    api.create("q")
    sql = {"FilterType": "Sql", "SqlFilter": {"SqlExpression": "n > 1"}}
    api("POST", "entity", {"rule": {"name": "r", "properties": sql}}, entity="t/Subscriptions/a")
    api.create("t/Subscriptions/b")
    api.send("t", {"properties": {"n": 1}})
    counts = [(row["entity"], row["active"]) for row in api("GET", "stats", entity="t")["stats"]]
    assert counts == [("t/Subscriptions/a", 0), ("t/Subscriptions/b", 1)]
    assert len(api("GET", "stats")["stats"]) == 3
    page = api("GET", "entities", skip=1, limit=1)
    assert ([entity["entity"] for entity in page["entities"]], page["more"]) == (["t"], True)
    (rule,) = api("GET", "rules", entity="t/Subscriptions/a")["rules"]
    assert (rule["name"], rule["properties"]["SqlFilter"]["SqlExpression"]) == ("r", "n > 1")


def test_the_descriptions_of_settings_give_a_new_queues_values(api):
    properties = api.create("q")["properties"]
    settings = [s for s in api("GET", "settings")["settings"] if "queue" in s["kinds"]]
    assert {s["name"] for s in settings if "." not in s["name"]} == set(properties)
    for setting in settings:
        if setting["type"] in ("duration", "choice", "integer") and "." not in setting["name"]:
            assert str(properties[setting["name"]]) == setting["default"]
    assert api("GET", "openapi.json") == DESCRIPTION


def test_reasons_are_counted_as_text(api):
    api.create("q")
    api.bury("q", [{"dead_letter_reason": r} for r in [HOSTILE, HOSTILE, None, "a\0b", "a\0c"]])
    assert api.stats("q")["dead_letter_reasons"] == {HOSTILE: 2, "": 1, "a\0b": 1, "a\0c": 1}


@pytest.mark.parametrize(
    "body", ["{", "[]", "{} x", b'{"\xff": 1}', "{}\0", "[" * 100_000], ids=range(6)
)
def test_a_body_that_is_no_json_object_is_refused(api, body):
    assert api("POST", "entity", body, 400, entity="q")["error"] == "invalid"
    assert api("GET", "entities")["entities"] == []


def test_mistakes_are_named(api):
    wrong = {"properties": {"MaxDeliverCount": 1}}
    assert "MaxDeliveryCount" in api("POST", "entity", wrong, 400, entity="q")["message"]
    assert "'entiti'" in api("GET", "stats", status=400, entiti="q")["message"]
    assert "'entity'" in api("GET", "entity", status=400)["message"]
    assert "GET" in api("POST", "stats", status=405)["message"]
    assert "absolute" in api("POST", "backup", {"path": "here"}, 400)["message"]
    api("GET", "nothing", status=404)
    api("GET", "entity", status=400, entity=b"\xff\x1b")


def test_brief_statistics_leave_out_only_what_is_empty(api):
    api.create("q")
    api.send("q", {})
    (brief,) = api("GET", "stats", brief="true")["stats"]
    assert brief == {name: value for name, value in api.stats("q").items() if value}
