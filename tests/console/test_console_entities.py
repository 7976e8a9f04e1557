"""The list of entities, and an entity's plots, fault and settings."""

import pytest

pytestmark = pytest.mark.slow

NAMES = "td.name a"
FAULTING = {"ReceiveRetryCount": 0, "MaxRetryCycles": 0}


def fault(api, entity):
    api.settle(entity, api.receive(entity), "abandon")


def test_entities_in_trouble_come_first_and_the_address_keeps_search_and_order(console, api):
    api.create("busy")
    api.create("dying")
    api.create("events", "topic")
    api.create("events/Subscriptions/audit")
    api.create("stuck", PoisonHandling=FAULTING)
    api.send("busy", *[{"body": "x"}] * 3)
    api.send("stuck", {"body": "poison"})
    fault(api, "stuck")
    api.bury("dying", [{"body": "x"}])

    console.open().expect(NAMES, ["stuck", "dying", "busy", "events", "events/Subscriptions/audit"])
    console.expect(".faulted a, .troubled a", ["stuck", "dying"])
    console.click("Only with", "label")
    console.expect(NAMES, ["stuck", "dying"])
    console.click("Only with", "label")
    console.click("Active")
    console.press("/", "U")
    console.expect(NAMES, ["busy", "stuck", "events/Subscriptions/audit"])
    console.driver.refresh()
    console.expect(NAMES, ["busy", "stuck", "events/Subscriptions/audit"])

    api.send("busy", {"body": "x"})
    console.expect("td.active", ["4", "1"])
    console.wait(lambda: api.send("busy", {"body": "x"}) and console.texts("td.in"))


def test_the_plots_and_reasons_follow_the_broker(console, api):
    api.create("orders")
    api.send("orders", *[{"body": "x"}] * 5)
    console.open("#/entities/orders").see("No dead letters.", ".reasons")
    api.settle("orders", api.receive("orders", count=2), "dead_letter", reason="Late")
    api.settle("orders", api.receive("orders"), "dead_letter")
    console.expect(".reasons :is(span, b)", ["Late", "2", "(no reason)", "1"])
    console.expect(".panel:first-child .legend b", ["2", "0", "3"])

    def dead_letter_rate_shows():
        api.send("orders", {"body": "x"})
        api.settle("orders", api.receive("orders"), "dead_letter", reason="Late")
        return console.texts(".legend b")[-1] not in ("0", "–")

    console.wait(dead_letter_rate_shows)
    console.click("(no reason)")
    console.expect("td.sequence", ["3"])


def test_a_hidden_tab_asks_nothing_and_catches_up_when_shown(console, api):
    api.create("orders")
    console.open("#/entities/orders").see("Active0", ".tabs a")
    # Every timer is made to fire at once, so twenty of them stand for twenty pauses.
    calls_while_hidden = """
        const [realFetch, realTimeout] = [fetch, setTimeout];
        let [calls, pauses] = [0, 0];
        return new Promise((resolve) => {
            window.fetch = (...all) => (calls++, realFetch(...all));
            window.setTimeout = (then) => {
                calls = ++pauses === 10 ? 0 : calls;
                if (pauses === 30) {
                    window.setTimeout = realTimeout;
                    resolve(calls);
                }
                return realTimeout(then, 5);
            };
            Object.defineProperty(document, "hidden", {value: true, configurable: true});
            document.dispatchEvent(new Event("visibilitychange"));
        })"""
    assert console.script(calls_while_hidden) == 0
    api.send("orders", {"body": "x"})
    console.script("delete document.hidden; document.dispatchEvent(new Event('visibilitychange'))")
    console.see("Active1", ".tabs a")


def test_a_fault_is_cleared_in_each_of_three_ways(console, api):
    api.create("ledger", PoisonHandling=FAULTING)
    api.send("ledger", {"body": "first"}, {"body": "second"})
    console.open("#/entities/ledger")
    for number, buttons in [
        (1, ["Try it again"]),
        (1, ["Dead-letter it"]),
        (2, ["Delete it", "Delete 1 message"]),
    ]:
        fault(api, "ledger")
        console.see(f"Message {number} has used up", ".fault")
        for button in buttons:
            console.click(button)
        console.expect("dialog > *, .fault", [])
    assert (api.bodies("ledger"), api.bodies("ledger;poison")) == ([], ["first"])


def test_settings_are_saved_and_a_refusal_stands_at_its_field(console, api):
    def saved():
        return api("GET", "entity", entity="orders")["properties"]

    api.create("orders")
    api.bury("orders", [{"body": "x"}] * 2)
    console.open("#/entities/orders?view=settings").click("PoisonHandling", "label")
    console.type("MaxRetryCycles", "5000" + console.ENTER)
    assert "PoisonHandling.MaxRetryCycles must be" in console.error_at("MaxRetryCycles")
    console.type("MaxRetryCycles", "4")
    console.type("ForwardTo", "nowhere" + console.ENTER)
    assert "nowhere" in console.error_at("ForwardTo")
    console.type("ForwardTo", "")
    api("PATCH", "entity", {"properties": {"MaxDeliveryCount": 7}}, entity="orders")
    console.type("LockDuration", "30s" + console.ENTER)
    console.see("Saved.")
    assert saved()["PoisonHandling"]["MaxRetryCycles"] == 4
    assert (saved()["LockDuration"], saved()["MaxDeliveryCount"]) == ("PT30S", 7)

    console.type("DeadLetterRetention", "7d" + console.ENTER)
    console.see("may delete 2 messages")
    assert saved()["DeadLetterRetention"] == "never"
    console.click("Save")
    console.see("Saved.")
    assert saved()["DeadLetterRetention"] == "P7D"


def test_a_topic_is_created_sent_to_and_deleted_with_a_count(console, api):
    console.open().click("New queue or topic")
    console.field("Kind").send_keys("topic")
    console.type("Name", "no spaces" + console.ENTER)
    assert console.error_at("Name")
    console.type("Name", "events" + console.ENTER)
    console.click("New subscription")
    console.type("Name", "audit" + console.ENTER)
    console.click("Send to its topic")
    console.type("Body", "hello")
    console.type("Properties", "{region}" + console.ENTER)
    assert "not JSON" in console.error_at("Properties")
    console.type("Properties", '{"region": "eu"}' + console.ENTER)
    console.see("Sent")
    console.click("Close")
    console.expect("td.body", ["hello"])
    assert api.peek("events/Subscriptions/audit")[0]["properties"] == {"region": "eu"}

    console.click("events")
    console.expect(NAMES, ["events/Subscriptions/audit"])
    console.click("Settings")
    console.click("Delete this topic")
    console.see("its 1 subscription and the 1 message")
    console.click("Delete it and 1 message")
    console.see("There are no queues or topics yet.")


def test_the_theme_follows_the_system_until_it_is_chosen(console):
    def shows(scheme):
        read = "return getComputedStyle(document.documentElement).colorScheme"
        console.wait(lambda: console.script(read) == scheme)

    console.open()
    for scheme in ["dark", "light"]:
        features = [{"name": "prefers-color-scheme", "value": scheme}]
        console.driver.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": features})
        shows(scheme)
    console.click("Theme")
    console.driver.refresh()
    shows("dark")


def test_a_plot_keeps_the_last_hour_and_only_the_ends_of_a_level_stretch(console):
    times_kept = """return import("./scripts/history.js").then(({record, samplesOf}) => {
        for (let second = 0; second <= 5000; second += 10) {
            const stats = [["busy", second], ["idle", 0]].map(([entity, active]) =>
                ({entity, active, dead_letter: 0, transfer_dead_letter: 0}));
            record({time: new Date(second * 1000).toJSON(), stats});
        }
        return ["busy", "idle"].map((name) => samplesOf(name).map((sample) => sample.timeS));
    })"""
    busy, idle = console.load().script(times_kept)
    assert (busy[0], busy[-1], idle) == (1400, 5000, [1400, 5000])
