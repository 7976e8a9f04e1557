"""Azure's management API, with what each SDK needs of it."""

import urllib.parse

import pytest
from azure_client import ATOM, CONNECT, INSTANCE, elements, entry, key_rules, sql_filter

NEVER = "P10675199DT2H48M5.4775807S"


def names_in(reply):
    return [child.tag.split("}")[1] for child in reply.xml.find("{*}content")[0]]


def test_a_queue_has_azures_defaults_in_azures_order_and_prefixes(azure):
    created = azure.create("Team/Orders?api-version=2021-05")
    assert created.headers["Content-Type"] == "application/atom+xml;type=entry;charset=utf-8"
    reply = azure.get("team/orders?enrich=False&api-version=2021-05")
    assert reply["title"] == "Team/Orders"
    assert reply["id"] == f"http://{azure.host}/Team/Orders?api-version=2021-05"
    assert names_in(reply)[:3] == [
        "LockDuration",
        "MaxSizeInMegabytes",
        "RequiresDuplicateDetection",
    ]
    assert (reply["LockDuration"], reply["MaxDeliveryCount"]) == ("PT1M", "10")
    assert reply["DefaultMessageTimeToLive"] == reply["AutoDeleteOnIdle"] == NEVER
    assert reply["AccessedAt"] == "0001-01-01T00:00:00Z"
    assert reply["ForwardTo"] is None
    assert reply.body.startswith(f'<entry xmlns="{ATOM}">'.encode())
    assert b'servicebus"><d2p1:ActiveMessageCount>0<' in reply.body


def test_a_request_may_use_any_prefixes_order_and_encoding(azure):
    body = (
        f'<?xml version="1.0" encoding="utf-16"?><a:entry xmlns:a="{ATOM}" xmlns:b="{CONNECT}">'
        "<a:content><b:QueueDescription><b:Unknown><b:x/></b:Unknown><b:SizeInBytes>9"
        "</b:SizeInBytes><b:MaxDeliveryCount>\n 4 </b:MaxDeliveryCount><b:LockDuration/>"
        "<b:RequiresSession>1</b:RequiresSession><b:UserMetadata> é<![CDATA[<&>]]></b:UserMetadata>"
        "<b:AutoDeleteOnIdle>P10675199DT2H48M5.477539S</b:AutoDeleteOnIdle>"
        "</b:QueueDescription></a:content></a:entry>"
    )
    reply = azure.call("PUT", "q", body.encode("utf-16"))
    assert reply.status == 201, reply
    assert (reply["MaxDeliveryCount"], reply["RequiresSession"]) == ("4", "true")
    assert (reply["UserMetadata"], reply["AutoDeleteOnIdle"]) == (" é<&>", NEVER)


def test_an_update_resets_what_is_absent_but_keeps_what_the_client_cannot_know(azure):
    policy = {"PoisonHandling.ReceiveRetryCount": 0, "PoisonHandling.MaxRetryCycles": 0}
    policy["PoisonHandling.ReceiveErrorHandling"] = "Move"
    azure.create("q", LockDuration="PT5S", MaxMessageSizeInKilobytes=2048, **policy)
    reply = azure.update("q?api-version=2017-04", "Queue", MaxDeliveryCount=7)
    assert (reply.status, reply["LockDuration"], reply["MaxDeliveryCount"]) == (200, "PT1M", "7")
    assert reply["MaxMessageSizeInKilobytes"] is None
    assert azure.get("q")["MaxMessageSizeInKilobytes"] == "2048"
    azure.send("q")
    azure.settle("PUT", azure.lock("q"))
    assert azure.get("q")["DeadLetterMessageCount"] == "1"


def test_an_update_with_a_stale_tag_is_refused(azure):
    tag = azure.create("q").headers["ETag"]
    assert azure.update("q", "Queue", tag=tag, MaxDeliveryCount=2).status == 200
    for stale in (tag, f'"{tag}"', "junk"):
        assert azure.update("q", "Queue", tag=stale).is_error(412, "has changed")
    assert azure.get("q")["MaxDeliveryCount"] == "2"


def test_what_is_missing_is_reported_as_the_sdks_expect(azure):
    for path in ("t", "t/Subscriptions", "t/Subscriptions/s", "t/Subscriptions/s/Rules/r"):
        reply = azure.get(path)
        assert (reply.status, reply["title"], reply.titles) == (200, "Publicly Listed Services", [])
    assert azure.call("DELETE", "t").is_error(404, "'t' could not be found")
    assert azure.update("t", "Topic").is_error(404, "could not be found")
    assert azure.put("t/Subscriptions/s", "Subscription").is_error(404, "'t'")
    azure.create("t", "Topic")
    assert azure.get("t/Subscriptions/s").is_error(404, "could not be found")
    assert azure.put("t/Subscriptions/s/Rules/r", "Rule").is_error(404, "could not be found")
    assert azure.put("T", "Queue").is_error(409, "already exists as a topic")


@pytest.mark.parametrize(
    "path, body, status, cause",
    [
        ("q", entry("Queue", elements(LockDuration="PT6M")), 400, "LockDuration must be between"),
        ("q", entry("Queue", elements(ForwardTo="sb://h/x")), 400, "'x' does not exist"),
        ("q", entry("Subscription"), 400, "TOPIC/Subscriptions/NAME"),
        ("q", entry("Rule"), 400, "QueueDescription"),
        ("q", entry("Queue")[:-3], 400, "malformed at line 1"),
        ("q", entry("Queue", "&nope;"), 400, "nope"),
        ("q", entry("Queue", "<a>" * 5000), 400, "malformed"),
        ("q", b"<a>\xff</a>", 400, "UTF-8"),
        ("q", "", 400, "no XML"),
        ("q", '<!DOCTYPE a [<!ENTITY b "c">]>' + entry("Queue", "&b;"), 400, "DOCTYPE"),
        ("q", entry("Queue", " " * (256 << 10)), 413, "262144"),
        ("a%20%3Cb%3E%FF", entry("Queue"), 400, "'a <b>\ufffd' is not a valid entity name"),
        ("q/$DeadLetterQueue", entry("Queue"), 400, "subqueues"),
        ("q?api-version=1999-01", entry("Queue"), 400, "api-version"),
        ("q?api-version=2999-01", entry("Queue"), 400, "api-version"),
        ("$Resources/Queues", entry("Queue"), 405, "method"),
    ],
    ids=range(16),
)
def test_a_bad_request_is_refused_with_its_cause_and_creates_nothing(
    azure, path, body, status, cause
):
    reply = azure.call("PUT", path, body, token=azure.token())
    assert reply.is_error(status, cause), reply
    assert azure.get("$Resources/Queues").titles == []


def test_lists_come_in_sorted_pages_with_a_link_that_python_can_follow(azure):
    azure.create("health?api-version=2021-05", "Topic")
    names = [f"q{number:03}" for number in range(101)]
    for name in reversed(names):
        azure.create(name)
    first = azure.get("$Resources/queues/?api-version=2021-05")
    assert first.titles == names[:100]
    _, onward = first.xml.findall("{*}link")
    url = urllib.parse.urlsplit(onward.get("href"))
    query = urllib.parse.parse_qs(url.query)
    assert query == {"$skip": ["100"], "$top": ["100"], "api-version": ["2021-05"]}
    last = azure.get(f"{url.path[1:]}?{url.query}")
    assert (last.titles, len(last.xml.findall("{*}link"))) == (["q100"], 1)
    assert azure.get("$Resources/Queues?%24top=2&%24skip=3&%3F=").titles == names[3:5]
    assert azure.get("$Resources/Topics").titles == ["health"]
    assert len(azure.get("$Resources/Queues?$top=10000").titles) == 101
    for bad in ("$skip=-1", "$top=x", "$top=10001", "$filter=a"):
        assert azure.get(f"$Resources/Queues?{bad}").is_error(400, bad.split("=")[0])


def test_rules_keep_their_text_and_the_types_of_their_values(azure):
    azure.create("t", "Topic")
    first = elements(DefaultRuleDescription=sql_filter("a &lt; 1") + elements(Name="first"))
    assert azure.create("t/subscriptions/s", "Subscription", first)["title"] == "s"
    values = {
        "int": "-1",
        "long": "2",
        "double": "0.1",
        "boolean": "true",
        "string": " x ",
        "duration": "PT1M",
        "dateTime": "2030-01-02T03:04:05.000Z",
    }
    pairs = "".join(
        f'<KeyValueOfstringanyType><Key>{kind}</Key><Value xmlns:p5="{INSTANCE}" '
        f'p5:type="l28:{kind}">{text}</Value></KeyValueOfstringanyType>'
        for kind, text in values.items()
    )
    rule = (
        f'<Filter i:type="CorrelationFilter"><To/>{elements(Label="x", Properties=pairs)}</Filter>'
        f'<Action i:type="SqlRuleAction">{elements(SqlExpression="SET a = 1")}</Action>'
    )
    azure.create("t/subscriptions/s/rules/r", "Rule", rule)
    reply = azure.get("t/subscriptions/s/rules/R")
    assert "/t/Subscriptions/s/Rules/r?" in reply["id"]
    assert (reply["Label"], reply["To"], reply["SqlExpression"]) == ("x", None, "SET a = 1")
    assert {
        value.get(f"{{{INSTANCE}}}type"): value.text for value in reply.xml.findall(".//{*}Value")
    } == {f"d6p1:{kind}": text for kind, text in values.items()}

    azure.create(
        "t/Subscriptions/s/Rules/", "Rule", '<Filter i:type="FalseFilter"/>', Name="$Default"
    )
    assert b'i:type="EmptyRuleAction"' in azure.get("t/Subscriptions/s/Rules/$Default").body
    assert azure.get("t/Subscriptions/s/Rules").titles == ["$Default", "first", "r"]
    assert azure.get("t")["CorrelationFilterCount"] == "1"
    path = "t/Subscriptions/s/Rules/first"
    assert azure.put(path, "Rule").is_error(409, "already exists")
    assert azure.update(path, "Rule", sql_filter("a = = 1")).is_error(400, "column")
    assert azure.get(path)["SqlExpression"] == "a < 1"
    assert azure.update(path, "Rule", sql_filter("b = 2"))["SqlExpression"] == "b = 2"
    assert azure.call("DELETE", path).status == 200
    assert azure.get(path).status == 404


def test_counts_belong_to_subscriptions_and_scheduled_ones_to_the_topic(azure):
    azure.create("t", "Topic")
    azure.create("t/Subscriptions/s", "Subscription", MaxDeliveryCount=1)
    for _ in range(3):
        azure.send("t")
    azure.send("t", "", {"BrokerProperties": '{"ScheduledEnqueueTimeUtc": "2999-01-01"}'})
    azure.settle("PUT", azure.lock("t/subscriptions/s"))
    reply = azure.get("t/Subscriptions/s")
    assert [count.text for count in reply.xml.find(".//{*}CountDetails")] == list("21000")
    assert reply["MessageCount"] == "3" and not reply["AccessedAt"].startswith("0001")
    reply = azure.get("t")
    assert [count.text for count in reply.xml.find(".//{*}CountDetails")] == list("00100")
    assert reply["SubscriptionCount"] == "1" and int(reply["SizeInBytes"]) > 0


def test_authorization_rules_are_the_entitys_keys_until_an_update_leaves_them_out(azure):
    reply = azure.create("q", AuthorizationRules=key_rules(app="Send"))
    assert (reply["KeyName"], reply["AccessRights"]) == ("app", "Send")
    assert azure.call("POST", "q/messages", token=azure.token("q", "app")).status == 201
    many = key_rules(**{f"key{number}": "Send" for number in range(13)})
    assert azure.update("q", "Queue", AuthorizationRules=many).is_error(403, "12")
    assert azure.update("q", "Queue")["KeyName"] is None
    assert azure.call("POST", "q/messages", token=azure.token("q", "app")).status == 401


def test_the_namespace_describes_itself(azure):
    reply = azure.get("$namespaceinfo?api-version=2021-05")
    assert (reply["NamespaceType"], reply["MessagingSKU"]) == ("Messaging", "Premium")
    assert int(reply["MessagingUnits"]) > 0 and reply["CreatedTime"] > "2020"
