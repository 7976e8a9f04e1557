"""Who may use each route of the JSON API."""

import base64

import pytest
from json_api import DESCRIPTION, Api, dlq, target
from running import ROOT

RIGHTS = ["Send", "Listen", "Manage"]
ROUTES = [
    pytest.param(method.upper(), path, operation, id=f"{method} {path}")
    for path, operations in DESCRIPTION["paths"].items()
    for method, operation in operations.items()
    if path != "/health"
]


def basic(name, key):
    return "Basic " + base64.b64encode(f"{name}:{key}".encode()).decode()


@pytest.fixture(scope="module")
def broker(start_module_broker):
    broker = start_module_broker()
    api = Api(broker)
    for entity in ["mine", "mine/more", "theirs"]:
        api.create(entity)
    for right in RIGHTS:
        api("POST", "key", {"rights": [right], "primary": f"{right}-secret"}, name=right)
    api("POST", "key", {"rights": ["Manage"], "primary": "own"}, name="own", entity="mine")
    return broker


@pytest.mark.parametrize("method, path, operation", ROUTES)
def test_a_route_refuses_all_but_a_valid_key_with_its_right(broker, method, path, operation):
    parameters = {p["$ref"].split("/")[-1] for p in operation.get("parameters", [])}
    url = path + ("?entity=absent" if parameters & {"entity", "scope"} else "")

    def status(token, **headers):
        response = broker.http(method, url, headers=headers, token=token)
        assert "WWW-Authenticate" not in response.headers
        assert "Access-Control-Allow-Origin" not in response.headers
        if response.status in (401, 403):
            assert response.json()["error"] == "unauthorized"
        return response.status

    for token in [
        None,
        "Bearer x",
        "Basic !",
        basic(ROOT, "wrong"),
        basic(ROOT, ""),
        basic("own", "own"),
        broker.token(key="wrong"),
        broker.token(key_name="nobody"),
        broker.token(lifetime_s=-1),
        broker.token("theirs"),
        broker.token("", "own", "own"),
    ]:
        assert status(token) == 401, token
    for right in RIGHTS:
        enough = right == "Manage" or operation["x-right"] in ("any", right)
        for token in [broker.token("", right, f"{right}-secret"), basic(right, f"{right}-secret")]:
            assert status(token) in ((200, 400, 404, 409) if enough else (403,)), right
    assert status(True, Origin="http://elsewhere.test") == 403
    assert status(True, Origin="null") == 403
    assert status(True, **{"Sec-Fetch-Site": "same-site"}) == 403
    assert status(True, Origin=broker.url) in (200, 400, 404, 409)


def test_an_entitys_key_opens_that_entity_and_none_beneath_its_name(broker):
    api = Api(broker, broker.token("mine", "own", "own"))
    assert api.stats("mine")["entity"] == "mine"
    assert api.peek(dlq("mine")) == []
    api("GET", "stats", status=401, entity="mine/more")
    api("GET", "stats", status=401)


def test_a_second_entity_in_the_query_is_refused(broker):
    url = target("stats", entity="mine") + "&entity=theirs"
    assert broker.http("GET", url, token=broker.token("mine")).status in (400, 401)


def test_redriving_and_forwarding_need_a_right_to_the_destination(broker):
    api = Api(broker, broker.token("mine", "own", "own"))
    plan = {"type": "redrive", "destination": "theirs"}
    assert "theirs" in api("POST", "jobs", plan, 403, entity=dlq("mine"))["message"]
    api("PATCH", "entity", {"properties": {"ForwardTo": "theirs"}}, 403, entity="mine")
    assert api("POST", "jobs", {"type": "redrive"}, entity=dlq("mine"))["destination"] == "mine"


def test_the_jobs_of_another_entity_are_out_of_sight(broker):
    number = Api(broker).run_job("theirs", type="purge")["id"]
    api = Api(broker, broker.token("mine"))
    assert number not in [job["id"] for job in api("GET", "jobs", entity="mine")["jobs"]]
    for method in ["GET", "DELETE"]:
        api(method, "job", status=404, entity="mine", id=number)


def test_a_lock_of_another_entity_cannot_be_settled(broker):
    root = Api(broker)
    root.send("theirs", {"body": "kept"})
    locked = root.receive("theirs")
    Api(broker, broker.token("mine")).settle("mine", locked, "complete", status=410)
    assert root.bodies("theirs") == ["kept"]


def test_a_regenerated_or_deleted_key_stops_working_at_once(broker):
    root = Api(broker)
    key = root("POST", "key", {"rights": ["Listen"]}, name="brief")
    primary, secondary = (Api(broker, basic("brief", key[k])) for k in ["primary", "secondary"])
    assert primary("GET", "info")["rights"] == ["Listen"]
    root("PATCH", "key", {"regenerate": "primary"}, name="brief")
    primary("GET", "info", status=401)
    secondary("GET", "info")
    root("DELETE", "key", name="brief")
    secondary("GET", "info", status=401)


def test_the_root_key_cannot_be_lost(broker):
    Api(broker)("DELETE", "key", status=400, name=ROOT.lower())
    Api(broker)("PATCH", "key", {"rights": ["Send"]}, 400, name=ROOT)


def test_an_entitys_description_holds_no_key(broker):
    assert '"own"' not in broker.http("GET", target("entity", entity="mine")).text
