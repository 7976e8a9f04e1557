"""Finding, reading, repairing and returning dead letters through the JSON API."""

import base64
import gzip
import uuid

import pytest
from json_api import Api, dlq, target
from running import wait_until

MIB = 1 << 20
CONTRACT = b"@\x06string\x083http://schemas.microsoft.com/2003/10/Serialization/\x99\x02hi"


@pytest.fixture
def api(broker):
    Api(broker).create("q")
    return Api(broker)


def binary(data, **more):
    return {"body_base64": base64.b64encode(data).decode()} | more


def bytes_of(message):
    return base64.b64decode(message["body_base64"])


def pages(api, route, **query):
    cursor = {}
    while True:
        page = api("GET", route, **query | cursor)
        yield page
        if page["cursor"] is None:
            return
        cursor = {"cursor": page["cursor"]}


def found(api, route, **query):
    return [message for page in pages(api, route, **query) for message in page["messages"]]


def count(api, **query):
    return sum(page["count"] for page in pages(api, "count", **query))


def test_the_newest_come_first_page_after_page_also_when_few_match(api):
    times = [n * 7 % 600 for n in range(600)]
    letters = [
        {
            "body": f"<{time}>",
            "dead_lettered_time": f"2026-01-01T00:{time // 60:02}:{time % 60:02}Z",
        }
        for time in times
    ]
    api.bury("q", letters)
    newest = {"entity": dlq("q"), "order": "newest"}
    bodies = [f"<{time}>" for time in reversed(range(600))]
    assert [m["body"] for m in found(api, "messages", limit=77, **newest)] == bodies
    few = [m["body"] for m in found(api, "messages", limit=2, text="99>", **newest)]
    assert few == [body for body in bodies if "99>" in body]
    api("GET", "messages", status=400, cursor="nonsense", **newest)
    api("GET", "messages", status=400, **newest | {"from": 1})


def test_description_message_id_and_several_reasons_select_and_count(api, broker):
    id = str(uuid.uuid4())
    letters = [
        {"dead_letter_reason": "a", "dead_letter_description": "x\nTimeout", "message_id": "m"},
        {"dead_letter_reason": "b", "message_id": {"type": "uuid", "value": id}},
        {"dead_letter_reason": "c", "message_id": {"type": "ulong", "value": 7}},
    ]
    api.bury("q", [letter | {"body": str(n)} for n, letter in enumerate(letters)])
    cases = [({"description": "Time"}, "0"), ({"message_id": "m"}, "0"), ({"reason": "b"}, "1")]
    for query, body in cases + [({"message_id": id.upper()}, "1"), ({"message_id": "7"}, "2")]:
        assert api.bodies(dlq("q"), **query) == [body]
        assert count(api, entity=dlq("q"), **query) == 1
    both = broker.http("GET", target("count", entity=dlq("q"), reason="a") + "&reason=c")
    assert both.json()["count"] == 2
    assert api.run_job(dlq("q"), type="purge", selection={"reason": ["a", "c"]})["taken"] == 2
    for selection in [{"reason": []}, {"reason": [1]}, {"description": ""}, {"group": "0" * 16}]:
        api("POST", "jobs", {"type": "purge", "selection": selection}, 400, entity=dlq("q"))
    assert api.bodies(dlq("q")) == ["1"]


def forward_one(api, source, body):
    api.send(source, {"body": body})
    api.settle(source, api.receive(source), "dead_letter", reason="bad")
    wait_until(lambda: body in api.bodies("errors"))


def test_one_search_covers_every_entity_and_says_what_it_could_not_read(api):
    api.create("errors")
    api.create("a", ForwardDeadLetteredMessagesTo="errors")
    api.send("errors", {"body": "alive x"})
    forward_one(api, "a", "x")
    api.bury("q", [{"body": "x"}, {"body": "y"}, {"body": "x"}])
    api("POST", "import", {"messages": [{"body": "x"}]}, entity="q/$Transfer/$DeadLetterQueue")
    for order in ["sequence", "newest"]:
        places = [
            (m["entity"], m["place"]) for m in found(api, "search", text="x", limit=1, order=order)
        ]
        assert places == [("errors", "main"), ("q", "dlq"), ("q", "dlq"), ("q", "transfer_dlq")]
    assert count(api, text="x") == 4
    held = {"ForwardTo": "q", "Status": "ReceiveDisabled"}
    api("PATCH", "entity", {"properties": held}, entity="errors")
    assert any("auto-forwarding" in str(page["unsearched"]) for page in pages(api, "search"))


def test_a_dlq_token_sees_the_groups_of_that_dlq_alone(api, broker):
    api.bury("q", [{"body": "a", "dead_letter_reason": "mine"}])
    api("POST", "import", {"messages": [{"body": "b"}]}, entity="q/$Transfer/$DeadLetterQueue")
    narrow = Api(broker, broker.token(dlq("q")))
    assert [g["reason"] for g in narrow("GET", "groups", entity=dlq("q"))["groups"]] == ["mine"]
    assert [m["body"] for m in found(narrow, "search", entity=dlq("q"))] == ["a"]


def test_forwarded_dead_letters_return_only_where_the_caller_has_the_right(api, broker):
    api.create("errors")
    for source in ["shop/orders", "bank", "errors/lookalike"]:
        api.create(source, ForwardDeadLetteredMessagesTo="errors")
    forward_one(api, "bank", "money")
    forward_one(api, "errors/lookalike", "near")
    plan = {"type": "redrive", "selection": {"forwarded": True}}

    def redrive(token):
        number = Api(broker, token)("POST", "jobs", plan, entity="errors")["id"]
        wait_until(lambda: api("GET", "job", id=number)["state"] == "done")
        return api("GET", "job", id=number)

    api("POST", "key", {"rights": ["Manage"], "primary": "k" * 44}, entity="errors", name="own")
    assert redrive(broker.token("errors", "own", "k" * 44))["skipped_source"] == 2
    job = redrive(broker.token("errors"))
    assert (job["taken"], job["skipped_source"], job["destination"]) == (1, 1, None)
    assert "'bank'" in job["source_error"] and api.bodies("bank") == []
    assert redrive(True)["taken"] == 1 and api.bodies("bank") == ["money"]


@pytest.mark.parametrize(
    "body, text, steps",
    [
        (gzip.compress("é".encode()) + gzip.compress(b"!"), "é!", ["gzip"]),
        ("é😀".encode("utf-16"), "é😀", ["utf-16"]),
        ("ok😀".encode("utf-16-be"), "ok😀", ["utf-16"]),
        (b"<a><b>1</b></a>", "<a>\n  <b>1</b>\n</a>\n", ["xml"]),
        (
            gzip.compress('<?xml version="1.0" encoding="utf-16"?><a>é</a>'.encode("utf-16")),
            '<?xml version="1.0" encoding="utf-16"?>\n<a>é</a>\n',
            ["gzip", "utf-16", "xml"],
        ),
        (
            '<?xml version="1.0" encoding="ISO-8859-1"?><a>é</a>'.encode("latin-1"),
            '<?xml version="1.0" encoding="ISO-8859-1"?>\n<a>é</a>\n',
            ["xml"],
        ),
        (CONTRACT, "hi", ["data-contract"]),
        (b'<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', None, None),
        (b"<a><b></a>", None, None),
        (gzip.compress(b"\x00\xff\x01"), None, None),
        (b"\x1f\x8b\x08 not gzip", None, None),
        (b"\x01\x00\x02\x00", None, None),
    ],
    ids=range(12),
)
def test_a_coded_body_is_shown_as_text_when_asked(api, body, text, steps):
    api.bury("q", [binary(body)])
    assert "body_text" not in api.peek(dlq("q"))[0]
    (message,) = api.peek(dlq("q"), decode="true")
    assert (message.get("body_text"), message.get("body_text_from")) == (text, steps)
    api.bury("q", [message])


def test_gzip_is_inflated_to_its_limit_and_no_further(api):
    api.bury("q", [binary(gzip.compress(b"a" * size)) for size in (4 * MIB, 4 * MIB + 1)])
    messages = api.peek(dlq("q"), decode="true")
    assert [len(m["body_text"]) for m in messages] == [4 * MIB] * 2
    assert [m.get("body_text_truncated") for m in messages] == [None, True]
    job = api.run_job(dlq("q"), type="redrive", replace="a" * 1024, **{"with": "b"})
    assert (job["taken"], job["skipped_unfit"]) == (1, 1)


def test_a_repair_keeps_the_form_of_each_body(api):
    text = '{"price": "12,50", "note": "é😀"}'
    mended = text.replace('"12,50"', "12.50")
    letters = [binary(gzip.compress(text.encode()), content_encoding="gzip")]
    letters += [binary(text.encode(codec)) for codec in ("utf-16", "utf-16-be", "utf-8-sig")]
    api.bury("q", letters + [{"body_value": text}, {"body_value": 5}, {"body": "[1]"}])
    assert count(api, entity=dlq("q"), text="12,50") == 5
    job = api.run_job(dlq("q"), type="redrive", merge_patch='{"price": 12.50}')
    assert (job["taken"], job["skipped_unfit"]) == (5, 2)
    zipped, little, big, marked, value = api.peek("q")
    assert gzip.decompress(bytes_of(zipped)).decode() == mended
    assert zipped["content_encoding"] == "gzip"
    assert bytes_of(little) == mended.encode("utf-16")
    assert bytes_of(big) == mended.encode("utf-16-be")
    assert (marked["body"], value["body_value"]) == ("\ufeff" + mended, mended)


@pytest.mark.parametrize(
    "encoding, body, kept",
    [
        ("gzip", b"{}", False),
        ("gzip", gzip.compress(b"{}"), True),
        ("utf-8", b"{}", True),
        ("br", b"{}", False),
    ],
    ids=range(4),
)
def test_a_new_body_keeps_a_content_encoding_only_if_it_is_true(api, encoding, body, kept):
    fields = {"subject": "s" * 120, "session_id": "g", "properties": {"n": 1}}
    api.bury("q", [{"body": "old", "content_encoding": encoding} | fields])
    api.run_job(dlq("q"), type="redrive", **binary(body))
    (message,) = api.broker.restart() and api.peek("q")
    assert message.get("content_encoding") == (encoding if kept else None)
    assert {name: message[name] for name in fields} == fields
