"""A client of the JSON API that holds every answer against the OpenAPI description."""

import json
import urllib.parse

import jsonschema
from running import TOP, wait_until

DESCRIPTION = json.loads((TOP / "net/http/api/openapi.json").read_text())
HOSTILE = '=1+1\x1b[2J\x9b31m\u202e"<b>\\,\n\r\x07'


def dlq(entity):
    return f"{entity}/$DeadLetterQueue"


def target(route, **query):
    return f"/$api/{route}?{urllib.parse.urlencode(query)}"


def check_schema(value, schema):
    whole = schema | {"components": DESCRIPTION["components"]}
    jsonschema.Draft202012Validator(whole).validate(value)


class Api:
    def __init__(self, broker, token=True):
        self.broker, self.token = broker, token

    def __call__(self, method, route, body=None, status=200, **query):
        response = self.broker.http(method, target(route, **query), body, token=self.token)
        assert response.status == status, response.text
        schema = {"$ref": "#/components/schemas/Error"}
        if status == 200:
            operation = DESCRIPTION["paths"][f"/$api/{route}"][method.lower()]
            schema = operation["responses"]["200"]["content"]["application/json"]["schema"]
        check_schema(response.json(), schema)
        return response.json()

    def create(self, entity, kind=None, **properties):
        query = {"kind": kind} if kind else {}
        return self("POST", "entity", {"properties": properties}, entity=entity, **query)

    def send(self, entity, *messages):
        return self("POST", "send", {"messages": messages}, entity=entity)["sequence_numbers"]

    def bury(self, entity, messages):
        """Imports dead letters."""
        for at in range(0, len(messages), 4096):
            self("POST", "import", {"messages": messages[at : at + 4096]}, entity=dlq(entity))

    def receive(self, entity, **wish):
        return self("POST", "receive", wish, entity=entity)["messages"]

    def settle(self, entity, messages, outcome, status=200, **more):
        body = {"lock_tokens": [m["lock_token"] for m in messages], "outcome": outcome} | more
        return self("POST", "settle", body, status, entity=entity)

    def peek(self, entity, **query):
        found, cursor = [], 0
        while cursor is not None:
            page = self("GET", "messages", entity=entity, **query | {"from": cursor})
            found, cursor = found + page["messages"], page["next"]
        return found

    def bodies(self, entity, **query):
        return [message["body"] for message in self.peek(entity, **query)]

    def stats(self, entity):
        (row,) = self("GET", "stats", entity=entity)["stats"]
        return row

    def run_job(self, entity, **plan):
        number = self("POST", "jobs", plan, entity=entity)["id"]
        wait_until(lambda: self("GET", "job", id=number)["state"] != "running")
        return self("GET", "job", id=number)
