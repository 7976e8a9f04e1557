"""Drives the console in the Chromium that is on PATH, as a user would."""

import os
import shutil

from selenium import webdriver
from selenium.common.exceptions import StaleElementReferenceException
from selenium.webdriver.chrome.service import Service
from selenium.webdriver.common.keys import Keys

from running import wait_until

FLAGS = """--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking
--disable-component-update --disable-sync --disable-dev-shm-usage --no-proxy-server
--window-size=1440,1000""".split()

# What the user can reach: a dialog covers all that is under it.
REACHABLE = """
const top = [...document.querySelectorAll("dialog[open]")].at(-1) ?? document;
const found = [...top.querySelectorAll(arguments[0])].filter((one) => one.checkVisibility());
"""


def start_chromium():
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    for flag in FLAGS + ["--no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    return webdriver.Chrome(service=Service(shutil.which("chromedriver")), options=options)


class Console:
    ENTER, ESCAPE, TAB = Keys.ENTER, Keys.ESCAPE, Keys.TAB

    def __init__(self, driver, broker):
        self.driver, self.broker = driver, broker
        self.script = driver.execute_script

    def load(self, address=""):
        self.driver.get("about:blank")
        self.driver.get(f"{self.broker.url}/$console/{address}")
        return self

    def sign_in(self, secret=None):
        self.type("Key or connection string", secret or self.broker.connection_string)
        self.click("Sign in")

    def open(self, address=""):
        self.load(address).sign_in()
        self.wait(lambda: self.script("return document.querySelector('header.top') !== null"))
        return self

    def texts(self, selector):
        return self.script(REACHABLE + "return found.map((one) => one.innerText.trim())", selector)

    def wait(self, condition):
        try:
            return wait_until(condition, 30)
        except AssertionError:
            raise AssertionError(f"The page says:\n{self.texts('body, dialog > *')}") from None

    def see(self, text, selector="body, dialog > *"):
        self.wait(lambda: any(text in shown for shown in self.texts(selector)))

    def expect(self, selector, texts):
        self.wait(lambda: self.texts(selector) == texts)

    def find(self, text, selector):
        """The first that begins with this text, and is not disabled."""
        choose = """return found.find((one) => !one.matches(":disabled, a:not([href])") &&
            (one.ariaLabel ?? one.innerText).startsWith(arguments[1]))"""
        return self.wait(lambda: self.script(REACHABLE + choose, selector, text))

    def click(self, text, selector="button, a, input"):
        def attempt():
            try:
                element = self.find(text, selector)
                self.script("arguments[0].scrollIntoView({block: 'center'})", element)
                element.click()
                return True
            except StaleElementReferenceException:
                return False

        self.wait(attempt)

    def field(self, label):
        return self.script("return arguments[0].control", self.find(label, "label"))

    def type(self, label, text):
        control = self.field(label)
        control.clear()
        control.send_keys(text)

    def press(self, *keys):
        webdriver.ActionChains(self.driver).send_keys(*keys).perform()

    def error_at(self, label):
        read = "return arguments[0].closest('.field').querySelector('.error').innerText"
        return self.wait(lambda: self.script(read, self.field(label)))

    def requests(self, part=""):
        every = self.script("return performance.getEntriesByType('resource').map((r) => r.name)")
        return [url for url in every if part in url]

    def complaints(self):
        """Errors of script and policy since the last call. The broker's refusals are not such."""
        lines = self.driver.get_log("browser")
        return [x["message"] for x in lines if x["level"] == "SEVERE" and x["source"] != "network"]
