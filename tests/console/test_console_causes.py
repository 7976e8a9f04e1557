"""From a cause to its messages, and back into their queues."""

import base64
import gzip

import pytest
from json_api import dlq

pytestmark = pytest.mark.slow


def failed(n, exception):
    trace = f"{exception}: order {n} failed\n\tat shop.Orders.save(Orders.java:{n})"
    trace += "\n\tat shop.Main.run(Main.java:3)"
    body = '{"n": %d, "v": 1}' % n
    return {
        "body": body,
        "message_id": f"m{n}",
        "dead_letter_reason": "Error",
        "dead_letter_description": trace,
    }


@pytest.fixture
def orders(api):
    api.create("orders")
    kinds = ["shop.DeclinedException", "java.sql.SQLException"]
    api.bury("orders", [failed(n, kinds[n % 4 == 0]) for n in range(1, 81)])


def test_a_cause_leads_to_its_messages_which_are_repaired_and_redriven(console, api, orders):
    console.open().expect(".cause > b", ["60", "20"])
    console.click("20", ".cause")
    console.expect("td.sequence", [str(n) for n in range(4, 81, 4)])
    console.see("20 matches")
    console.click("Newest first")
    console.expect("td.sequence", [str(n) for n in range(80, 0, -4)])
    console.click("80", "td a")
    console.see("order 80 failed\n\tat shop.Orders.save", "pre")
    console.press(console.ESCAPE)
    console.click("Redrive all matches")
    console.see("would redrive 20 of 80")
    console.type("Replace in each body", '"v": 1')
    console.type("With", '"v": ' + console.ENTER)
    console.see("breaks the JSON of 20")
    console.type("With", '"v": 2' + console.ENTER)
    console.see('{"n": 4, "v": 2}', "pre")
    console.type("Stop once", "5")
    console.click("Redrive 20 dead letters")
    console.see("Redrove 20 dead letters.")
    assert api.bodies("orders")[0] == '{"n": 4, "v": 2}'
    assert api("GET", "jobs")["jobs"][-1]["stop_after_failures"] == 5


def test_an_edit_that_breaks_json_is_warned_of(console, orders):
    console.open("#/entities/orders?view=dlq&message=1").click("Edit and redrive")
    console.type("Body", '{"n": 1,')
    console.see("was JSON, and is so no longer")


def test_one_search_covers_all_entities_and_reads_coded_bodies(console, api, orders):
    api.create("other")
    packed = base64.b64encode(gzip.compress(b"the <i>needle")).decode()
    api.bury("other", [{"body_base64": packed, "message_id": "m7"}])
    console.open("#/dead-letters").expect(".cause > b", ["60", "20", "1"])
    console.type("Message id", "m7" + console.ENTER)
    console.expect("td.sequence", ["orders · 7", "other · 1"])
    console.click("other")
    console.expect("pre", ["the <i>needle"])
    console.see("read from gzip", "h3")


def test_several_reasons_and_a_description_select(console, api):
    api.create("orders")
    api.bury(
        "orders",
        [{"body": r, "dead_letter_reason": r, "dead_letter_description": f"of {r}"} for r in "ABC"],
    )
    console.open("#/entities/orders?view=dlq&reason=A&reason=C").expect("td.body", ["A", "C"])
    console.type("Description contains", "of C" + console.ENTER)
    console.expect("td.body", ["C"])


def test_an_error_queue_offers_to_return_each_to_its_source(console, api):
    api.create("errors")
    for name in ["a", "b"]:
        api.create(name, ForwardDeadLetteredMessagesTo="errors")
        api.send(name, {"body": name})
        api.settle(name, api.receive(name), "dead_letter", reason="Late")
    api.send("errors", {"body": "its own"})
    console.wait(lambda: api.stats("errors")["forwarded_dead_letter"] == 2)
    console.open("#/entities/errors").expect("td.source", ["a", "b"])
    console.see("2 forwarded here")
    console.click("Redrive all")
    console.click("Redrive 2 forwarded dead letters")
    console.see("Redrove 2")
    assert [api.bodies(name) for name in ["a", "b", "errors", dlq("errors")]] == [
        ["a"],
        ["b"],
        ["its own"],
        [],
    ]
