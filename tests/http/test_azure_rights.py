"""Who may use each route of Azure's two APIs."""

import base64
import re

import pytest
from azure_client import elements, entry, key_rules
from running import ROOT, sign

LOCK = "messages/1/00112233-4455-6677-8899-aabbccddeeff"
RULES = "t/Subscriptions/s/Rules"
KEYS = key_rules(Manage="Manage", Send="Send", Listen="Listen", Both="Send Listen")

# The method, the path, the body, the right needed, and the status for one who has it.
ROUTES = [
    ("GET", "$namespaceinfo", None, "Manage", 200),
    ("GET", "$Resources/Queues", None, "Manage", 200),
    ("GET", "$Resources/Topics", None, "Manage", 200),
    ("PUT", "new", entry("Queue"), "Manage", 201),
    ("GET", "q", None, "Manage", 200),
    ("POST", "q/messages", "x", "Send", 201),
    ("POST", "q/messages/head?timeout=0", None, "Listen", 201),
    ("DELETE", "q/messages/head?timeout=0", None, "Listen", 204),
    ("POST", "q/$DeadLetterQueue/messages/head?timeout=0", None, "Listen", 204),
    ("PUT", f"q/{LOCK}", None, "Listen", 404),
    ("POST", f"q/{LOCK}", None, "Listen", 404),
    ("DELETE", f"q/{LOCK}", None, "Listen", 404),
    ("DELETE", "q", None, "Manage", 200),
    ("PUT", "t/Subscriptions/s", entry("Subscription"), "Manage", 201),
    ("GET", "t/Subscriptions", None, "Manage", 200),
    ("GET", "t/Subscriptions/s", None, "Manage", 200),
    ("POST", "t/messages", "x", "Send", 201),
    ("DELETE", "t/Subscriptions/s/messages/head?timeout=0", None, "Listen", 200),
    ("PUT", f"{RULES}/r", entry("Rule"), "Manage", 201),
    ("PUT", f"{RULES}/", entry("Rule", elements(Name="n")), "Manage", 201),
    ("GET", RULES, None, "Manage", 200),
    ("GET", f"{RULES}/r", None, "Manage", 200),
    ("DELETE", f"{RULES}/r", None, "Manage", 200),
    ("DELETE", "t/Subscriptions/s", None, "Manage", 200),
    ("DELETE", "t", None, "Manage", 200),
]


@pytest.fixture(autouse=True)
def entities(azure):
    azure.create("q", AuthorizationRules=KEYS)
    azure.create("t", "Topic", AuthorizationRules=KEYS)
    azure.create("other", AuthorizationRules=key_rules(Other="Manage"))


def basic(key):
    return "Basic " + base64.b64encode(f"{ROOT}:{key}".encode()).decode()


def test_every_route_opens_only_to_a_valid_token_with_its_right(azure, broker):
    created = broker.cli("key", "create", "user", "--rights", "send,listen")
    user = azure.token(name="user", key=re.search(r"SharedAccessKey=([^;\s]+)", created)[1])
    assert azure.call("POST", "other/messages", token=user).status == 201
    too_few = {"Manage": "Both", "Send": "Listen", "Listen": "Send"}
    for method, path, body, right, status in ROUTES:
        has_own_keys = path[0] in "qt"
        refused = {
            "no key": None,
            "a wrong key": azure.token(key="wrong"),
            "a wrong password": basic("wrong"),
            "a bearer token": "Bearer x.y.z",
            "an expired token": azure.token(lifetime_s=-5),
            "too few rights": azure.token(name=too_few[right]) if has_own_keys else user,
            "another entity's token": azure.token("other"),
            "another entity's key": azure.token(name="Other"),
        }
        for what, token in refused.items():
            reply = azure.call(method, path, body, token=token)
            assert reply.is_error(401, "") and b"secret" not in reply.body, (method, path, what)
        token = azure.token(path, right if has_own_keys else ROOT)
        assert azure.call(method, path, body, token=token).status == status, (method, path)


def test_a_namespace_key_may_be_a_password(azure):
    assert azure.call("POST", "q/messages", token=basic(azure.root_key)).status == 201


def test_an_entitys_key_opens_no_name_below_it_and_a_subscriptions_token_not_its_topic(azure):
    assert azure.call("PUT", "q/x", entry("Queue"), token=azure.token("q", "Manage")).status == 401
    token = azure.token("t/Subscriptions/s")
    for path in ("t", "t/Subscriptions", "t/Subscriptions/s2"):
        assert azure.call("GET", path, token=token).status == 401


@pytest.mark.parametrize(
    "setting, header",
    [
        ("ForwardTo", "ServiceBusSupplementaryAuthorization"),
        ("ForwardDeadLetteredMessagesTo", "ServiceBusDlqSupplementaryAuthorization"),
    ],
)
def test_forwarding_needs_the_right_to_send_to_its_target(azure, setting, header):
    def forward(target, supplement, token=azure.token("q", "Manage")):
        body = entry("Queue", elements(AuthorizationRules=KEYS, **{setting: f"sb://h/{target}"}))
        headers = {"If-Match": "*", **({header: supplement} if supplement else {})}
        return azure.call("PUT", "q", body, headers, token)

    for supplement in (
        None,
        azure.token("t", "Listen"),
        azure.token("t", lifetime_s=-5),
        azure.token("t", "Other"),
        azure.token("other"),
        azure.token(azure.host),
        sign("other", ROOT, azure.root_key),
    ):
        assert forward("t", supplement).is_error(401, "Send right on 't'"), supplement
    assert forward("t", None, azure.token("q")).status == 401
    assert azure.get("q")[setting] is None

    assert forward("t", azure.token("t", "Send"))[setting] == "sb://h/t"
    assert forward("t", None).status == 200, "a target that stays needs nothing"
    assert forward("other", None).status == 401
    assert forward("other", sign(azure.host, ROOT, azure.root_key)).status == 200
    assert forward("t", None, azure.token()).status == 200


@pytest.mark.parametrize("prefix", ["", "Bearer "])
def test_a_token_may_lack_a_scheme_and_follow_the_word_bearer(azure, prefix):
    assert azure.put("orders.v1", "Queue").status in (201, 409)

    def statuses(resource):
        token = prefix + sign(resource, ROOT, azure.root_key, 600)
        paths = ["q", "orders.v1", "$Resources/Queues"]
        return [azure.call("GET", path, token=token).status for path in paths]

    assert statuses(azure.host) == statuses("localhost") == [200, 200, 200]
    assert (
        statuses(f"{azure.host}/q") == statuses("127.0.0.1/q") == statuses("q") == [200, 401, 401]
    )
    assert statuses("orders.v1") == [401, 200, 401]
    assert statuses("orders.v2") == statuses("orders/q") == [401, 401, 401]
