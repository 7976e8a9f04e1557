"""Finding, reading, mending, redriving and purging messages."""

import pytest
from json_api import dlq

pytestmark = pytest.mark.slow

NUMBERS = "td.sequence"


def numbers(*bounds):
    return [str(number) for number in range(*bounds)]


@pytest.fixture
def orders(api):
    """120 dead letters. The reason of every tenth is Late, and of the others Broken."""
    api.create("orders")
    letters = [
        {
            "body": f"order {n}.",
            "properties": {"n": n},
            "dead_letter_reason": "Broken" if n % 10 else "Late",
            "dead_lettered_time": f"{2020 if n <= 2 else 2024}-06-01T00:00:00Z",
        }
        for n in range(1, 121)
    ]
    api.bury("orders", letters)


def test_dead_letters_are_paged_and_searched(console, orders):
    console.open("#/entities/orders").expect(NUMBERS, numbers(1, 51))
    for link, shown in [("Next", (51, 101)), ("Next", (101, 121)), ("Previous", (51, 101))]:
        console.click(link)
        console.expect(NUMBERS, numbers(*shown))
    console.click("Late")
    console.expect(NUMBERS, numbers(10, 121, 10))
    console.type("SQL filter", "n >" + console.ENTER)
    assert "error parsing" in console.error_at("SQL filter")
    console.type("SQL filter", "n > 95")
    console.type("Body contains", "order 11" + console.ENTER)
    console.expect(NUMBERS, ["110"])
    console.driver.refresh()
    console.expect(NUMBERS, ["110"])
    console.click("Clear")
    console.expect(NUMBERS, numbers(1, 51))
    console.script("arguments[0].value = '2022-01-01T00:00'", console.field("Died before"))
    console.click("Search")
    console.expect(NUMBERS, ["1", "2"])


def test_each_place_shows_its_own_messages(console, api):
    api.create("orders")
    api.send("orders", {"body": "again"}, {"body": "waiting"})
    api.settle("orders", api.receive("orders"), "abandon", retry_after_ms=3_600_000)
    api.bury("orders", [{"body": "dead"}])
    lost = {"messages": [{"body": "lost"}]}
    api("POST", "import", lost, entity="orders/$Transfer/$DeadLetterQueue")
    console.open("#/entities/orders").expect("td.body", ["dead"])
    for tab, body in [("Transfer", "lost"), ("Active", "waiting"), ("Retrying", "again")]:
        console.click(tab)
        console.expect("td.body", [body])
    console.click("1", "td a")
    console.click("Deliver it now")
    console.see("No retrying messages are here.")
    assert api.bodies("orders") == ["again", "waiting"]


def test_a_shared_address_opens_a_message_which_is_mended_and_redriven(console, api):
    api.create("orders")
    api.bury("orders", [{"body": '{"id":12345678901234567890,"a":[],"s":"{,\\":"}'}])
    console.load("#/entities/orders?view=dlq&message=1").sign_in()
    console.expect("pre", ['{\n  "id": 12345678901234567890,\n  "a": [],\n  "s": "{,\\":"\n}'])
    console.click("Edit and redrive")
    console.type("Body", "mended")
    console.type("Change properties", "SET")
    console.click("Redrive 1 dead letter")
    assert "error parsing" in console.error_at("Change properties")
    console.type("Change properties", "SET version = 2")
    console.type("Send to", "nowhere" + console.ENTER)
    assert "nowhere" in console.error_at("Send to")
    console.type("Send to", console.ENTER)
    console.see("Redrove 1 dead letter.")
    (message,) = api.peek("orders")
    assert (message["body"], message["properties"]["version"]) == ("mended", 2)
    console.load("#/entities/orders?view=dlq&message=1").see("has no such dead letter")


def test_a_body_that_is_not_edited_is_redriven_exactly(console, api):
    api.create("orders")
    bodies = [{"body": "a\r\nb"}, {"body_base64": "/wD+"}]
    api.bury("orders", bodies)
    console.open()
    for number in [1, 2]:
        console.load(f"#/entities/orders?view=dlq&message={number}").click("Edit and redrive")
        console.click("Redrive 1 dead letter")
        console.see("Redrove 1 dead letter.")
    assert [body.items() <= m.items() for body, m in zip(bodies, api.peek("orders"))] == [True] * 2


def test_a_body_over_a_mebibyte_is_cut_and_cannot_be_edited(console, api):
    api.create("orders", MaxMessageSizeInKilobytes=2048)
    api.bury("orders", [{"body": ("1234567 " * 127 + "1234567\n") * 1024 + "!"}])
    console.open("#/entities/orders?view=dlq&message=1").see("only the first 1.0 MiB", "h3")
    console.click("Edit and redrive")
    console.see("This body is kept as it is", "p")
    assert console.texts("textarea") == []


def test_a_purge_takes_no_more_than_the_count_that_was_confirmed(console, api, orders):
    console.open("#/entities/orders?view=dlq&reason=Late").click("Purge all matches")
    console.see("would purge 12 of 120 dead letters")
    console.press(console.ENTER)
    console.expect("dialog > *", [])
    assert api.stats("orders")["dead_letter"] == 120

    console.click("Purge all matches")
    console.see("would purge 12 of 120 dead letters")
    api.bury("orders", [{"body": "newer", "dead_letter_reason": "Late"}])
    console.click("Purge 12 dead letters")
    console.see("Purged 12 dead letters.")
    console.click("Close")
    console.expect("td.body", ["newer"])
    assert api.stats("orders")["dead_letter_reasons"] == {"Broken": 108, "Late": 1}


def test_a_redrive_shows_its_progress_and_can_be_cancelled(console, api, orders):
    console.open("#/entities/orders").click("Redrive all")
    console.see("would redrive 120 of 120")
    console.type("At most", "100" + console.ENTER)
    console.see("would redrive 100 of 120")
    console.type("Messages a second", "1")
    console.click("Redrive 100 dead letters")
    console.wait(lambda: api.stats("orders")["active"] > 0)
    console.see("so far")
    console.click("Cancel")
    console.see("Cancelled. Redrove")
    assert 0 < api.stats("orders")["active"] < 100

    api("POST", "jobs", {"type": "purge", "rate_per_second": 1}, entity=dlq("orders"))
    console.load("#/jobs").expect(".job .badge", ["running", "cancelled"])
    console.click("Cancel")
    console.expect(".job .badge", ["cancelled", "cancelled"])


def test_the_keyboard_alone_leads_from_signing_in_to_a_redrive(console, broker, api, orders):
    def tab_to(text):
        focused = "return document.activeElement.innerText"
        console.wait(lambda: console.press(console.TAB) or console.script(focused) == text)

    console.load().see("Sign in")
    console.press(broker.key, console.ENTER)
    console.expect("td.name", ["orders"])
    console.press("?")
    console.see("Next row")
    console.press(console.ESCAPE)
    console.press("j", console.ENTER)
    console.expect(NUMBERS, numbers(1, 51))
    console.press("j", "j", console.ENTER)
    console.expect("pre", ["order 2."])
    console.press(console.ESCAPE, "x", "n")
    console.expect(NUMBERS, numbers(51, 101))
    console.press("j", "x", "/")
    tab_to("Redrive 2 selected…")
    console.press(console.ENTER)
    console.see("would redrive 2 of 120")
    tab_to("Redrive 2 dead letters")
    console.press(console.ENTER)
    console.see("Redrove 2 dead letters.")
    assert api.bodies("orders") == ["order 2.", "order 51."]


def test_a_download_can_be_imported_and_paging_does_not_open_its_message_again(
    console, broker, api, orders, tmp_path
):
    saving = {"behavior": "allow", "downloadPath": str(tmp_path)}
    console.driver.execute_cdp_cmd("Browser.setDownloadBehavior", saving)
    console.open("#/entities/orders?view=dlq&message=10").click("Download")
    console.wait(lambda: [path.name for path in tmp_path.iterdir()] == ["message-10.json"])
    api.create("copy")
    broker.cli("dlq", "import", "copy", tmp_path / "message-10.json")
    assert api.bodies(dlq("copy"), reason="Late") == ["order 10."]
    console.click("Close")
    console.click("Next")
    console.expect(NUMBERS, numbers(51, 101))


def test_a_queue_with_partitions_and_sessions_is_sent_to_read_and_purged(console, api):
    api.create("orders", EnablePartitioning=True, RequiresSession=True)
    api.send("orders", *[{"body": "x", "session_id": "first"}] * 2)
    console.open("#/entities/orders").click("Send a message")
    console.click("Send")
    assert "session" in console.error_at("Session id").lower()
    console.type("Session id", "second" + console.ENTER)
    console.see("Sent message")
    console.click("Close")
    console.expect(NUMBERS, [str(message["sequence_number"]) for message in api.peek("orders")])
    console.click("Select this page")
    console.click("Purge 3 selected")
    console.click("Purge 3 messages")
    console.see("Purged 3 messages.")
    assert api.peek("orders") == []
