"""Signing in, losing the broker, and what other people's text and pages cannot do."""

import functools
import http.server
import threading

import pytest
from running import ROOT

pytestmark = pytest.mark.slow

MARKUP = '<img src=x onerror="document.title=1"><b>&amp;</b>'


def test_a_wrong_key_gets_the_brokers_error_and_a_right_one_lasts_until_sign_out(console, broker):
    console.load().sign_in("wrong")
    assert "key" in console.error_at("Key or connection string")
    console.sign_in(broker.key)
    console.see("There are no queues or topics yet.")
    console.driver.refresh()
    console.see(ROOT, ".who")
    assert all(url.startswith(broker.url) and "Shared" not in url for url in console.requests())
    console.click("Sign out")
    console.see("Key or connection string")
    assert console.script("return sessionStorage.length + localStorage.length") == 0


def test_a_listen_key_only_reads_and_is_signed_out_once_deleted(console, api):
    api.create("orders")
    api.bury("orders", [{"body": "one"}])
    key = api("POST", "key", {"rights": ["Listen"]}, name="viewer")["primary"]
    console.load("#/entities/orders")
    console.sign_in(f"Endpoint=sb://x/;SharedAccessKeyName=viewer;SharedAccessKey={key}")
    console.expect("td.body", ["one"])
    console.expect("button:disabled", ["Send a message…", "Redrive all…", "Purge all…"])
    api("DELETE", "key", name="viewer")
    assert "key" in console.error_at("Key or connection string")


def test_it_says_when_the_broker_is_unreachable_and_recovers(console, broker, api):
    api.create("orders")
    console.open("#/entities/orders").click("Send a message")
    assert broker.stop() == 0
    console.click("Send")
    console.see("The broker is unreachable.", ".error")
    console.click("Close")
    console.see("The broker is unreachable", ".alarm")
    broker.start()
    api.send("orders", {"body": "back"})
    console.expect(".alarm", [])
    console.see("Active1", ".tabs a")


def test_markup_stays_text(console, api):
    api.create("orders", UserMetadata=MARKUP)
    texts = ["body", "subject", "dead_letter_reason", "dead_letter_description"]
    api.bury("orders", [dict.fromkeys(texts, MARKUP) | {"properties": {MARKUP: "\u202e\x1b"}}])
    places = "img[src=x], td b, .cause span b, dialog b, .error *"
    planted = f"return document.querySelectorAll('{places}').length"

    console.open("#/entities/orders").click(MARKUP, ".reasons a")
    console.expect("td.reason, td.body, .reasons span", [MARKUP] * 3)
    console.click("1", "td a")
    console.expect("pre", [MARKUP] * 2)
    assert console.texts("dd").count(MARKUP) == 2 and MARKUP in console.texts("dt")
    console.see(r'"\u202e\u001b"', "dd")
    console.click("Edit and redrive")
    assert console.field("Body").get_property("value") == MARKUP
    assert console.script(planted) == 0

    console.load("#/entities/orders?view=settings")
    assert console.field("UserMetadata").get_property("value") == MARKUP
    console.type("LockDuration", "<b>x</b>" + console.ENTER)
    assert "<b>x</b>" in console.error_at("LockDuration")
    assert console.script(planted) == 0

    console.load("#/entities/<b>name</b>").see("name", "h1")
    console.wait(lambda: any(console.texts(".error")))
    assert console.texts("h1 *") == []


def test_the_browser_refuses_to_parse_a_string_as_markup(console):
    console.load().see("Sign in")
    attempt = "try { document.body.innerHTML = '<b></b>' } catch (error) { return error.name }"
    assert console.script(attempt) == "TypeError"
    assert any("TrustedHTML" in line for line in console.complaints())


def test_a_page_of_another_origin_can_neither_call_the_api_nor_frame_the_console(
    console, broker, api, tmp_path
):
    (tmp_path / "index.html").write_text(f'<iframe src="{broker.url}/$console/"></iframe>')
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            console.driver.get(f"http://127.0.0.1:{server.server_port}/")
        finally:
            server.shutdown()
    create = """const [url, Authorization] = arguments;
        return fetch(url, {method: "POST", headers: {Authorization}}).then(
            (response) => response.status, (error) => error.name)"""
    url = f"{broker.url}/$api/entity?entity=planted"
    assert console.script(create, url, broker.token()) == "TypeError"
    assert api("GET", "entities")["entities"] == []
    complaints = "\n".join(console.complaints())
    assert "frame-ancestors" in complaints and "CORS" in complaints
