"""The console with 10,000 entities, and with a million dead letters."""

import json

import pytest
from json_api import dlq, target

pytestmark = pytest.mark.slow


class TestTenThousandEntities:
    @pytest.fixture
    def broker(self, start_broker):
        return start_broker({"Queues": [{"Name": f"queue-{n}"} for n in range(10_000)]})

    def test_they_are_paged_and_searched_and_polled_less_often(self, console, api):
        api.bury("queue-7777", [{"body": "x"}])
        console.load().script(
            """const real = setTimeout;
            window.pauses = [];
            window.setTimeout = (then, ms) => (pauses.push(ms), real(then, ms))"""
        )
        console.sign_in()
        console.see("1–50 of 10,000", "footer")
        assert console.texts("td.name")[:3] == ["queue-7777", "queue-0", "queue-1"]
        assert 2000 not in console.script("return pauses")
        console.click("Next")
        console.see("51–100 of 10,000", "footer")
        console.press("/", "9999")
        console.expect("td.name", ["queue-9999"])


def test_one_of_a_million_dead_letters_is_found_and_the_rest_are_purged(console, broker, api):
    api.create("orders")
    batch = json.dumps({"messages": [{"body": "hay", "dead_letter_reason": "Old"}] * 4000})
    for _ in range(250):
        assert broker.http("POST", target("import", entity=dlq("orders")), batch).status == 200
    api.bury("orders", [{"body": "needle"}])

    console.open("#/entities/orders").expect("td.body", ["hay"] * 50)
    console.type("Body contains", "needle" + console.ENTER)
    console.expect("td.sequence", ["1000001"])
    console.click("Old")
    console.expect("td.body", ["hay"] * 50)
    console.click("Purge all matches")
    console.click("Purge 1,000,000 dead letters")
    console.see("Purged 1,000,000 dead letters.")
    assert api.bodies(dlq("orders")) == ["needle"]
