"""Rules, clients, a paused entity, the plots' past, and a narrow screen."""

import pytest
from json_api import check_schema
from proton_peer import Peer
from running import wait_until

pytestmark = pytest.mark.slow


def test_a_filters_dead_letter_leads_to_its_rule(console, api):
    api.create("t", kind="topic")
    api.create("t/Subscriptions/s", DeadLetteringOnFilterEvaluationExceptions=True)
    rule = {"properties": {"FilterType": "Sql", "SqlFilter": {"SqlExpression": "1 / n > 0"}}}
    api("POST", "rule", rule, entity="t/Subscriptions/s", name="divide")
    api.send("t", {"body": "x", "properties": {"n": 0}})
    console.open("#/entities/t/Subscriptions/s?view=dlq").click("", "td.sequence a")
    console.click("divide")
    console.expect("tr[aria-current] td", ["divide", "1 / n > 0", ""])
    console.see("$Default lets everything through")


def test_clients_show_what_they_hold(console, api, broker):
    api.create("orders")
    api.send("orders", {"body": "held"})
    peer = Peer(broker, broker.key)
    peer.receive(peer.receiver("orders", credit=1))
    console.open("#/clients").see("%s:%d" % peer.socket.getsockname(), "td.name")
    console.click("1", "td.text a")
    console.see("held", "pre")


def test_a_session_shows_its_holder_and_its_state(console, api, broker):
    api.create("orders", RequiresSession=True)
    api.send("orders", {"body": "x", "session_id": "<b>cart"})
    peer = Peer(broker, broker.key)
    peer.receiver("orders", session_id="<b>cart")
    peer.manage(
        "orders", "set-session-state", {"session-id": "<b>cart", "session-state": b"7 items"}
    )
    console.open("#/entities/orders?view=sessions").see("<b>cart", "td.text")
    console.see("%s:%d" % peer.socket.getsockname(), "td")
    console.click("7 B")
    console.see("7 items", "pre")


def test_a_paused_entity_says_so_and_can_be_resumed(console, api):
    api.create("orders", Status="ReceiveDisabled")
    console.open().see("Paused", "td.name")
    console.click("orders")
    console.see("It delivers no messages", ".fault")
    console.click("Resume")
    console.expect(".fault", [])
    assert api.stats("orders")["paused"] is None


def test_the_plots_begin_before_the_console_was_opened(console, api):
    api.create("orders")
    api.send("orders", {"body": "x"})
    wait_until(lambda: api("GET", "history", entity="orders")["history"])
    api.send("orders", {"body": "y"})
    console.open("#/entities/orders").expect(".panel:first-child .legend b", ["2", "0", "0"])
    first = "return Chart.getChart(document.querySelector('canvas')).data.datasets[0].data[0].y"
    assert console.script(first) == 1


def test_a_cluster_shows_its_members_and_warns_of_one_that_is_lost(console):
    well = {"reachable": True, "silent_ms": 0, "lag_entries": 0, "clock_ahead_ms": 0}
    members = [
        well | {"id": "1", "peer": "a:1", "role": "leader"},
        well | {"id": "2", "peer": "b:1", "role": "follower", "lag_entries": 1200},
        well
        | {"id": "3", "peer": "c:1", "role": "follower", "reachable": False, "silent_ms": 5000},
    ]
    cluster = {"cluster": "7", "quorum": True, "spare_voters": 0, "term": 4, "kept_log_bytes": 0}
    check_schema(cluster | {"members": members}, {"$ref": "#/components/schemas/Cluster"})
    console.open("#/cluster").see("This broker is a single node.")
    assert "Cluster" not in console.texts("nav a")
    console.script(
        """const [real, answer] = [fetch, arguments[0]];
        window.fetch = (url, options) =>
            url.includes("/cluster")
                ? Promise.resolve(Response.json(answer)) : real(url, options)""",
        cluster | {"members": members},
    )
    console.expect("td.text", ["well", "well", "unreachable for 5 s"])
    console.see("1,200", "td")
    console.see("cannot reach c:1. One more loss stops the cluster.", ".alarm")


def test_the_counts_are_in_sight_on_a_phone(console, api):
    name = "a-rather-long-name-for-a-queue-of-orders-from-the-shop"
    api.create(name)
    api.bury(name, [{"body": "x"}] * 1234)
    metrics = {"width": 390, "height": 844, "deviceScaleFactor": 1, "mobile": True}
    console.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    try:
        console.open().expect("td.dead", ["1,234"])
        edge = "return document.querySelector('td.dead').getBoundingClientRect().right"
        assert console.script(edge) <= 390
        console.click(name)
        console.see("1,234", ".tile")
        assert console.script("return document.documentElement.scrollWidth") <= 390
    finally:
        console.driver.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
