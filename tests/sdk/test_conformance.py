"""Runs the suites of the Python, Java, Go and JMS clients, each in its language, against a broker.

A suite finds the broker through its environment, and has it killed and started again by posting
to $NIXIE_RESTART_URL.
"""

import fcntl
import http.server
import os
import socket
import subprocess
import sys
import threading
from pathlib import Path

import pytest
from json_api import Api
from running import PROGRAM, TOP, own_loopback

pytestmark = pytest.mark.slow

HERE = Path(__file__).parent
VENV = TOP / "build" / "python-sdk"
MAVEN = ["mvn", "--quiet", "--batch-mode", "test"]
LANGUAGES = ["go", "java", "javascript", "python"]


def run(command, folder=HERE, env=None):
    done = subprocess.run(
        command, cwd=folder, env=env, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )
    assert done.returncode == 0, done.stdout


def python_suite(*arguments):
    run([sys.executable, "-m", "venv", VENV])
    run([VENV / "bin" / "pip", "install", "--quiet", "-r", HERE / "python" / "requirements.txt"])
    return [
        VENV / "bin" / "pytest",
        "-q",
        "-c",
        os.devnull,
        "--confcutdir=.",
        "-p",
        "no:cacheprovider",
        *arguments,
    ]


def may_listen_on_443():
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", 443))
        except OSError:
            return False
    return True


@pytest.fixture
def run_suite():
    """run_suite(broker, language, make_command, **variables)"""

    class Restarter(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            server.broker.restart(kill=True)
            self.send_response(204)
            self.end_headers()

    def run_against(broker, language, make_command, **extra):
        server.broker = broker
        trust_store = broker.folder / "trust.p12"
        if language in ("java", "jms") and not trust_store.exists():
            keytool = ["keytool", "-importcert", "-noprompt", "-storepass", "changeit"]
            run([*keytool, "-keystore", trust_store, "-file", broker.ca_file])
        variables = {
            "NIXIE_BIN": PROGRAM,
            "NIXIE_CONNECTION_STRING": broker.connection_string,
            "NIXIE_CA_FILE": str(broker.ca_file),
            "NIXIE_TRUST_STORE": str(trust_store),
            "NIXIE_RESTART_URL": f"http://127.0.0.1:{server.server_port}/",
        }
        # Two tests that run at once must not build in one folder.
        folder = os.open(HERE / language, os.O_RDONLY)
        try:
            fcntl.flock(folder, fcntl.LOCK_EX)
            run(make_command(), HERE / language, os.environ | variables | extra)
        finally:
            os.close(folder)

    with http.server.HTTPServer(("127.0.0.1", 0), Restarter) as server:
        threading.Thread(target=server.serve_forever).start()
        yield run_against
        server.shutdown()


def test_the_python_sdk_passes(broker, run_suite):
    run_suite(broker, "python", lambda: python_suite("-k", "not exchange"))


def test_the_go_sdk_passes(broker, run_suite):
    command = ["go", "test", "-count=1", "-skip", "Exchange|AzurePort", "./..."]
    run_suite(broker, "go", lambda: command)


def test_the_java_sdk_passes(start_broker, run_suite):
    on_443 = may_listen_on_443()
    broker = start_broker(None, *(["--listen", "127.0.0.1:443"] if on_443 else []))
    command = [*MAVEN, "-Dtest=!ExchangeTest"]
    run_suite(broker, "java", lambda: command, NIXIE_ON_443=str(on_443).lower())
    if not on_443:
        pytest.skip("all passed but the admin client, which needs port 443")


def start_on_5671(start_broker):
    """Returns a broker, and variables with the string that it printed for that port."""
    host = own_loopback()
    broker = start_broker(None, "--listen", f"{host}:5671", "--hostname", host)
    printed = [broker.process.stdout.readline() for _ in range(2)][1].split()[-1]
    plain = broker.connection_string.replace(host, broker.host)
    return broker, {"NIXIE_AZURE_CONNECTION_STRING": printed, "NIXIE_CONNECTION_STRING": plain}


def test_the_jms_clients_pass(start_broker, run_suite):
    broker, variables = start_on_5671(start_broker)
    run_suite(broker, "jms", lambda: MAVEN, **variables)


def test_go_takes_the_string_for_azures_port(start_broker, run_suite):
    broker, variables = start_on_5671(start_broker)
    command = ["go", "test", "-count=1", "-run", "AzurePort", "./..."]
    run_suite(broker, "go", lambda: command, SSL_CERT_FILE=str(broker.ca_file), **variables)


def test_each_sdk_reads_what_the_others_send(start_broker, run_suite):
    subscriptions = [{"Name": language} for language in LANGUAGES]
    broker = start_broker({"Topics": [{"Name": "exchange", "Subscriptions": subscriptions}]})
    for step in ["Send", "Read"]:
        commands = {
            "go": lambda: ["go", "test", "-count=1", "-run", f"Exchange{step}", "./..."],
            "java": lambda: [*MAVEN, f"-Dtest=ExchangeTest#exchange{step}"],
            "javascript": lambda: ["node", "exchange.js", step],
            "python": lambda: python_suite("-k", f"exchange_{step.lower()}"),
        }
        for language in LANGUAGES:
            run_suite(broker, language, commands[language])
    counts = [broker.stats(f"exchange/Subscriptions/{name}")["active"] for name in LANGUAGES]
    assert counts == [4] * 4


def test_the_manuals_pytest_fixture_serves_the_python_sdk(broker, run_suite, tmp_path):
    manual = (TOP / "docs/migrating.md").read_text().partition("### pytest")[2]
    (tmp_path / "test_manual.py").write_text(manual.split("```python\n")[1].split("```")[0])
    (tmp_path / "conftest.py").write_text((TOP / "docs/examples/conftest.py").read_text())
    (tmp_path / "Config.json").write_text((TOP / "tests/config/emulator.json").read_text())
    path = f"{Path(PROGRAM).parent}{os.pathsep}{os.environ['PATH']}"
    run_suite(broker, "python", lambda: python_suite("--confcutdir", tmp_path, tmp_path), PATH=path)


def test_a_rule_is_the_same_after_each_sdk_has_read_and_saved_it(start_broker, run_suite):
    values = {
        "zoneless": {"Type": "dateTime", "Value": "2030-01-02T03:04:05"},
        "fine": {"Type": "dateTime", "Value": "2030-01-02T03:04:05.1234567Z"},
        "wait": {"Type": "duration", "Value": "PT1M"},
        "id": {"Type": "amqp", "Value": "98000102030405060708090a0b0c0d0e0f"},
        "large": 2**53 + 1,
        "count": 7,
        "ratio": 0.123456789,
    }
    saved = {"FilterType": "Correlation", "CorrelationFilter": {"Properties": values}}
    rules = {"always": {"FilterType": "True"}, "values": saved}
    subscription = {"Name": "s", "Rules": [{"Name": n, "Properties": p} for n, p in rules.items()]}
    broker = start_broker({"Topics": [{"Name": "rules", "Subscriptions": [subscription]}]})
    commands = {
        "go": lambda: ["go", "test", "-count=1", "-run", "ExchangeRules", "./..."],
        "javascript": lambda: ["node", "exchange.js", "Rules"],
        "python": lambda: python_suite("-k", "exchange_rules"),
    }
    for language, command in commands.items():
        run_suite(broker, language, command, NODE_EXTRA_CA_CERTS=str(broker.ca_file))
        listed = Api(broker)("GET", "rules", entity="rules/Subscriptions/s")["rules"]
        assert {rule["name"]: rule["properties"] for rule in listed} == rules, language
