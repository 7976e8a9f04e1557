"""`nixie config export` of a namespace that is no nixie."""

import json
import ssl
import subprocess

import pytest
from azure_namespace import KEY, Namespace, error, feed, pairs, queue, rule, sql
from azure_namespace import subscription, topic
from running import run_nixie

STANDARD = {"MaxMessageSizeInKilobytes": 256}
ENTITY_KEY = (
    '<AuthorizationRule i:type="SharedAccessAuthorizationRule"><Rights><AccessRights>Send'
    "</AccessRights></Rights><KeyName>k</KeyName><PrimaryKey>hidden</PrimaryKey>"
    "</AuthorizationRule>"
)


@pytest.fixture
def azure():
    with Namespace() as namespace:
        yield namespace


def export(azure, *words, **options):
    string = ["--connection-string", azure.connection_string]
    return run_nixie("config", "export", *string, *words, **options)


def test_a_namespace_is_exported_and_then_routes_the_same_on_nixie(azure, broker):
    azure.lists["$Resources/Queues"] = {
        "eu/audit": queue(UserMetadata="&lt;é&gt;", AuthorizationRules=ENTITY_KEY, Novelty="1"),
        "orders": queue(
            EnablePartitioning="true",
            MaxSizeInMegabytes=81920,
            LockDuration="PT30S",
            ForwardDeadLetteredMessagesTo="https://shop.invalid/eu/audit",
        ),
    }
    azure.lists["$Resources/Topics"] = {"events": topic()}
    azure.lists["events/Subscriptions"] = {name: subscription() for name in ["all", "big", "shut"]}
    azure.lists["events/Subscriptions/all/Rules"] = {"$Default": rule()}
    azure.lists["events/Subscriptions/shut/Rules"] = {}
    azure.lists["events/Subscriptions/big/Rules"] = {
        "eu": rule("CorrelationFilter", pairs("Properties", zone=("long", 7))),
        "over": rule(
            "SqlFilter", sql("n > @n") + pairs("Parameters", **{"@n": ("int", 9)}), "SET big = 1"
        ),
    }
    done = export(azure)
    assert json.loads(done.stdout)["Queues"] == [
        {"Name": "eu/audit", "Properties": STANDARD | {"UserMetadata": "<é>"}},
        {
            "Name": "orders",
            "Properties": STANDARD
            | {
                "EnablePartitioning": True,
                "MaxSizeInMegabytes": 5120,
                "LockDuration": "PT30S",
                "ForwardDeadLetteredMessagesTo": "eu/audit",
            },
        },
    ]
    assert "Novelty is not understood" in done.stderr and "Keys are not exported" in done.stderr
    assert "hidden" not in done.stdout + done.stderr

    broker.cli("config", "apply", "-", input=done.stdout)
    for properties in ["n:=9"], ["n:=10"], ["n:=0", "-p", "zone:=7"]:
        broker.cli("send", "events", "x", "-p", *properties)
    counts = [broker.stats(f"events/Subscriptions/{s}")["active"] for s in ["all", "big", "shut"]]
    assert counts == [3, 2, 0]
    assert broker.cli("config", "export") == done.stdout
    string = ["--connection-string", azure.connection_string]
    run_nixie("config", "diff", "-", "--check", *string, input=done.stdout)


@pytest.mark.parametrize("count, page_size", [(100, 100), (250, 100), (25, 10)])
def test_every_page_of_every_list_is_read_and_no_link_is_followed(azure, count, page_size):
    names = [f"n{number:03}" for number in range(count)]
    azure.page_size = page_size
    azure.lists["$Resources/Queues"] = dict.fromkeys(names, queue())
    azure.lists["$Resources/Topics"] = {"t": topic()}
    azure.lists["t/Subscriptions"] = dict.fromkeys(names, subscription())
    azure.lists |= {f"t/Subscriptions/{name}/Rules": {} for name in names}
    azure.lists["t/Subscriptions/n000/Rules"] = dict.fromkeys(names, rule())
    config = json.loads(export(azure, "--admin-api").stdout)
    subscriptions = config["Topics"][0]["Subscriptions"]
    for listed in config["Queues"], subscriptions, subscriptions[0]["Rules"]:
        assert [item["Name"] for item in listed] == names
    assert not [path for path in azure.requests if "elsewhere" in path or "$api" in path]


def test_throttling_is_waited_out(azure):
    azure.lists["$Resources/Queues"] = {"q": queue()}
    busy = [(429, error(429, "SubCode=50009."), ("Retry-After", 1)), (503, "", ("Retry-After", 1))]
    azure.interfere = lambda path: busy.pop() if busy else None
    assert json.loads(export(azure, "--admin-api").stdout)["Queues"][0]["Name"] == "q"
    assert busy == []


@pytest.mark.parametrize(
    "answer, cause",
    [
        ((200, "<html>Sign in</html>"), "did not answer as Service Bus does"),
        ((200, feed("Topics", [("t", topic())])[:-20]), "did not answer as Service Bus does"),
        ((200, feed("Publicly Listed Services")), "is gone"),
        ((302, "", ("Location", "/elsewhere")), "HTTP status 302"),
        ((403, error(403, "Ip has been prevented\x7f")), "HTTP status 403. Ip has been prevented"),
        ((200, feed("Topics", [("t", queue())])), "topic 't': Its entry does not describe one"),
        ((200, feed("Topics", [("t?x", topic())])), "'t?x' is not a valid"),
        ((200, feed("Topics", [("t", topic(Status="Restoring"))])), "topic 't': Status must be"),
        ((200, feed("Topics", [("t", topic())], '<link rel="next"/>')), "'t' was listed twice"),
    ],
)
def test_an_export_that_cannot_be_whole_prints_nothing_but_the_cause(azure, answer, cause):
    azure.lists |= {"$Resources/Queues": {"q": queue()}, "t/Subscriptions": {}}
    azure.interfere = lambda path: answer if "Topics" in path else None
    done = export(azure, status=1)
    assert cause in done.stderr and done.stdout == "" and "\x7f" not in done.stderr
    assert "/elsewhere" not in azure.requests


def test_a_wrong_key_or_one_for_an_entity_is_explained_and_not_repeated(azure):
    right = azure.connection_string
    azure.connection_string = right.replace(KEY, "mistaken")
    said = export(azure, status=1).stderr
    assert "Manage right" in said and "InvalidSignature" in said and "mistaken" not in said
    azure.connection_string = right + ";EntityPath=q"
    assert "EntityPath" in export(azure, status=1).stderr


def test_what_nixie_would_refuse_is_exported_with_a_remark(azure):
    azure.lists |= {"$Resources/Topics": {"t": topic()}, "t/Subscriptions": {"s": subscription()}}
    azure.lists["t/Subscriptions/s/Rules"] = {"odd": rule("SqlFilter", sql("a = = 1"))}
    done = export(azure)
    assert "a = = 1" in done.stdout and "needs editing" in done.stderr and "'odd'" in done.stderr


def test_a_file_is_never_applied_to_it(azure):
    string = ["--connection-string", azure.connection_string]
    done = run_nixie("config", "apply", "-", *string, input='{"Queues":[{"Name":"q"}]}', status=1)
    assert "not as nixie does" in done.stderr and azure.requests == ["/$api/info"]


def test_over_tls_its_certificate_is_checked(tmp_path):
    certificate, key = tmp_path / "certificate.pem", tmp_path / "key.pem"
    make = (
        "openssl req -x509 -newkey ed25519 -nodes -subj /CN=x -addext subjectAltName=IP:127.0.0.1"
    )
    subprocess.run([*make.split(), "-out", certificate, "-keyout", key], check=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    with Namespace(context) as azure:
        assert "certificate" in export(azure, "--admin-api", status=1).stderr
        assert azure.requests == []
        assert json.loads(export(azure, "--ca-file", certificate).stdout)["Queues"] == []
