"""A right is checked on exactly what a request then uses, however its path is spelt."""
import urllib.parse

import pytest
from json_api import DESCRIPTION, Api, dlq, target

DLQ_SPELLINGS = ["orders/$DeadLetterQueue", "ORDERS/$deadletterqueue", "orders;poison"]
OTHER_PLACES = ["orders", "/orders", "orders/$Transfer/$DeadLetterQueue", "orders;retry", "other"]
FOR_A_PLACE = {"send", "receive", "settle", "session", "messages", "message", "import", "remove"}
FOR_A_PLACE |= {"jobs", "job", "search", "count", "groups"}
ROUTES = [
    (method.upper(), path.removeprefix("/$api/"))
    for path, operations in DESCRIPTION["paths"].items()
    for method in operations
    if path.startswith("/$api/")
]


@pytest.fixture
def api(broker):
    api = Api(broker)
    api.create("orders")
    api.create("other")
    api("POST", "key", {"rights": ["Send"]}, entity="orders", name="secret")
    api.send("orders", {"body": "alive"})
    api.bury("orders", [{"body": "dead"}])
    return api


@pytest.mark.parametrize("scope", DLQ_SPELLINGS)
def test_a_token_for_a_dlq_opens_that_and_nothing_else_on_every_route(broker, api, scope):
    token = broker.token(scope)
    for method, route in ROUTES:
        for path in DLQ_SPELLINGS + OTHER_PLACES:
            status = broker.http(method, target(route, entity=path), token=token).status
            allowed = route in FOR_A_PLACE and path in DLQ_SPELLINGS
            assert (status not in (401, 403)) == allowed, (method, route, path, status)


@pytest.mark.parametrize("scope", DLQ_SPELLINGS)
def test_the_same_holds_for_azures_apis(broker, api, scope):
    token = broker.token(scope)
    for path in DLQ_SPELLINGS + OTHER_PLACES:
        for spelt in path, urllib.parse.quote(path):
            response = broker.http("POST", f"/{spelt}/messages/head?timeout=0", token=token)
            assert (response.status != 401) == (path in DLQ_SPELLINGS), spelt
            for method in "GET", "PUT", "DELETE":
                for below in "", "/Subscriptions", "/Subscriptions/s/Rules":
                    url = f"/{spelt}{below}?api-version=2021-05"
                    assert broker.http(method, url, token=token).status in (400, 401), url


def test_a_subqueue_has_no_description_whoever_asks(broker, api):
    for token in True, broker.token(dlq("orders")), None:
        response = broker.http("GET", f"/{dlq('orders')}?api-version=2021-05", token=token)
        assert response.status == 400 and "secret" not in response.text


def test_a_token_for_a_dlq_cannot_reach_the_queue_through_it(broker, api):
    narrow = Api(broker, broker.token(dlq("orders")))
    narrow("POST", "jobs", {"type": "redrive"}, 403, entity=dlq("orders"))
    locked = api.receive("orders")
    narrow.settle(dlq("orders"), locked, "complete", 410)
    job = api("POST", "jobs", {"type": "purge", "dry_run": True}, entity="orders")
    narrow("GET", "job", status=404, entity=dlq("orders"), id=job["id"])

    api.create("tied", RequiresSession=True)
    lock = api("POST", "receive", {"session_id": "s"}, entity="tied")["session_lock"]
    narrow = Api(broker, broker.token(dlq("tied")))
    narrow("POST", "receive", {"session_lock": lock}, 410, entity=dlq("tied"))


def test_what_could_make_a_removal_another_is_refused(broker, api):
    version = "?api-version=2021-05"
    for method, url, headers, status in [
        ("DELETE", f"/orders{version}", {"If-Match": "638000000000000000"}, 412),
        ("DELETE", f"/orders{version}", {"If-Unmodified-Since": "Thu, 01 Jan 2015"}, 400),
        ("DELETE", f"/orders/{version}", {}, 400),
        ("DELETE", "/orders//messages/head", {}, 400),
        ("DELETE", "/orders/messages/head?peekonly=true", {}, 400),
        ("DELETE", "/orders/messages/head", {"X-HTTP-Method-Override": "POST"}, 400),
        ("DELETE", target("entity", entity="orders"), {"If-Match": "1"}, 400),
        ("DELETE", target("entity", entity="orders/"), {}, 400),
    ]:
        assert broker.http(method, url, headers=headers).status == status, (url, headers)
    api("POST", "jobs", {"type": "purge", "selection": {"where": None}}, 400, entity="orders")
    for name in "selection", "limit", "dry_run":
        api("POST", "jobs", {"type": "purge", name: None}, 400, entity="orders")
    number = api.peek("orders")[0]["sequence_number"]
    api("POST", "remove", {"sequence_number": number, "to": None}, 400, entity="orders")
    api("POST", "jobs", {"type": "purge"}, 400, entity="orders/")
    assert broker.stats("orders")["active"] == 1
