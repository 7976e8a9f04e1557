import pytest
from json_api import Api


@pytest.fixture(scope="session")
def chromium():
    # Imported late: the quick tests are collected where Selenium is not installed.
    from browser import start_chromium

    driver = start_chromium()
    yield driver
    driver.quit()


@pytest.fixture
def api(broker):
    return Api(broker)


@pytest.fixture
def console(chromium, broker):
    """Not yet loaded. A script's error, or a breach of the security policy, fails the test."""
    from browser import Console

    console = Console(chromium, broker)
    yield console
    complaints = console.complaints()
    if chromium.current_url.startswith(broker.url):
        console.script("sessionStorage.clear(); localStorage.clear()")
    chromium.get("about:blank")
    assert complaints == []
