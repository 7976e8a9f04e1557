"""`nixie serve --emulator`, and the Docker target, compose file and fixture that run it."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from container import Container, stages
from running import PATIENCE_S, PROGRAM, TOP, environment, run_nixie

SQL = {"ACCEPT_EULA": "Y", "SQL_SERVER": "sql", "MSSQL_SA_PASSWORD": "x", "SQL_WAIT_INTERVAL": "60"}
CONFIG = TOP / "tests/config/emulator.json"


@pytest.fixture
def container(tmp_path):
    made = Container(tmp_path)
    yield made
    assert made.process is None or made.stop() == 0, made.log()


def queues_of(container):
    return [queue["Name"] for queue in json.loads(container.run("nixie config export"))["Queues"]]


def test_it_serves_a_mounted_file_on_both_ports_of_every_address_with_the_known_key(container):
    shutil.copy(CONFIG, container.config)
    assert container.start(**SQL), container.log()
    assert json.loads(container.run(container.health_check))["status"] == "healthy"
    assert container.stage["EXPOSE"] == "5672 5300"
    for address in "localhost", "127.0.0.9:5672", "127.0.0.9:5300":
        string = (
            f"Endpoint=sb://{address};SharedAccessKeyName=RootManageSharedAccessKey;"
            "SharedAccessKey=SAS_KEY_VALUE;UseDevelopmentEmulator=true;"
        )
        container.run(f"nixie send invoices hello --connection-string '{string}'")
    assert json.loads(container.run("nixie stats invoices --json"))[0]["active"] == 3
    assert container.run("nixie config export --admin-api") == container.run("nixie config export")
    assert "well-known key" in container.log()


def test_with_no_file_it_has_the_entities_of_the_emulators_image(container):
    assert container.start(), container.log()
    container.run("nixie send queue.1 a; nixie send topic.1 b -p prop1=value1")
    rows = json.loads(container.run("nixie stats --json"))
    assert {row["entity"]: row["active"] for row in rows if row["entity"] != "topic.1"} == {
        "queue.1": 1,
        "topic.1/Subscriptions/subscription.1": 0,
        "topic.1/Subscriptions/subscription.2": 1,
        "topic.1/Subscriptions/subscription.3": 1,
        "topic.1/Subscriptions/subscription.4": 0,
    }


def test_the_flag_comes_before_the_variable_and_that_before_the_mounted_file(container, tmp_path):
    for name, path in ("mounted", container.config), ("a", tmp_path / "a"), ("b", tmp_path / "b"):
        path.write_text(json.dumps({"Queues": [{"Name": name}]}))
    for arguments, variable, expected in [
        (["--config", tmp_path / "b"], tmp_path / "a", "b"),
        ([], tmp_path / "a", "a"),
        ([], "C:\\on\\the\\host\\Config.json", "mounted"),
    ]:
        assert container.start(*arguments, CONFIG_PATH=str(variable)), container.log()
        assert queues_of(container) == [expected]
        assert container.stop() == 0
    assert "which is not here" in container.log()


def test_a_start_that_fails_prints_its_cause_and_no_ready_line(container, tmp_path):
    def failure(**variables):
        assert not container.start(**variables)
        container.process.wait(PATIENCE_S)
        assert container.stop() != 0 and list((tmp_path / "tmp").iterdir()) == []
        return container.log()

    assert "/nowhere.json: It cannot be opened" in failure(CONFIG_PATH="/nowhere.json")
    assert "EMULATOR_HTTP_PORT must be a port" in failure(EMULATOR_HTTP_PORT="70000")
    container.config.mkdir()
    assert "Config.json: It is a folder" in failure()


def test_the_health_check_follows_the_http_port_and_can_fail(container):
    assert container.start(EMULATOR_HTTP_PORT="5400"), container.log()
    container.run(container.health_check)
    container.run(f"unset EMULATOR_HTTP_PORT; {container.health_check}", status=7)


def test_it_starts_empty_each_time_unless_it_is_given_a_data_folder(container, tmp_path):
    for arguments in [], [], ["--data", tmp_path / "data"]:
        assert container.start(*arguments), container.log()
        assert json.loads(container.run("nixie stats queue.1 --json"))[0]["active"] == 0
        container.run("nixie send queue.1 a")
        assert container.stop() == 0 and list((tmp_path / "tmp").iterdir()) == []
    assert container.start(NIXIE_DATA=str(tmp_path / "data")), container.log()
    assert json.loads(container.run("nixie stats queue.1 --json"))[0]["active"] == 1


def test_an_export_finds_the_admin_api_where_azure_and_the_emulator_have_it(container, tmp_path):
    assert container.start("--azure-ports", NIXIE_DATA=str(tmp_path / "data")), container.log()
    export = "nixie config export --admin-api 2>&1 >/dev/null"
    assert "Read http://127.0.0.1:5300 " in container.run(export)
    assert "Read https://127.0.0.1 " in container.run(f"unset NIXIE_CONNECTION_STRING; {export}")


@pytest.mark.parametrize(
    "flags, cause",
    [
        ("--emulator --require-tls", "excludes --require-tls"),
        ("--emulator --cluster-secret s", "no node of a cluster"),
        ("--config - --cluster-secret s", "must be a file"),
        ("--parameters a=b", "goes with --config"),
    ],
)
def test_flags_that_would_do_nothing_together_are_refused(flags, cause):
    assert cause in run_nixie("serve", "--listen", "127.0.0.1:0", *flags.split(), status=2).stderr


def test_the_compose_file_builds_that_target_and_a_plain_build_is_no_emulator():
    folder = TOP / "tools/packaging"
    (service,) = yaml.safe_load((folder / "compose.emulator.yml").read_text())["services"].values()
    build = service["build"]
    assert (folder / build["context"] / build["dockerfile"]).samefile(folder / "Dockerfile")
    stage = stages()[build["target"]]
    assert service["ports"] == [f"127.0.0.1:{port}:{port}" for port in stage["EXPOSE"].split()]
    assert service["volumes"][0].endswith(f":{stage['WORKDIR']}/Config.json:ro")
    assert "VOLUME" not in stages()[stage["FROM"].split()[0]] | stage
    assert "emulator" not in str(list(stages().values())[-1]).lower()


USERS_TESTS = """
import subprocess
import pytest

@pytest.mark.parametrize("round", [1, 2])
def test_each_test_has_a_broker_of_its_own(service_bus, round):
    def nixie(*words):
        command = ["nixie", *words, "--connection-string", service_bus]
        return subprocess.check_output(command, text=True)

    nixie("send", "invoices", "hello")
    assert nixie("peek", "invoices", "--format", "body") == "hello\\n"
"""


def test_the_manuals_fixture_gives_each_test_its_own_broker_and_leaves_nothing(tmp_path):
    def run_tests():
        path = f"{Path(PROGRAM).parent}{os.pathsep}{os.environ['PATH']}"
        return subprocess.run(
            [sys.executable, "-m", "pytest", "-q"],
            cwd=tmp_path,
            env=environment(PATH=path, TMPDIR=str(scratch), NIXIE_DATA=str(scratch / "real")),
            capture_output=True,
            text=True,
            timeout=4 * PATIENCE_S,
        ).stdout

    scratch = tmp_path / "scratch"
    scratch.mkdir()
    shutil.copy(TOP / "docs/examples/conftest.py", tmp_path)
    (tmp_path / "test_mine.py").write_text(USERS_TESTS)
    assert "Config.json: It cannot be opened" in run_tests()
    shutil.copy(CONFIG, tmp_path / "Config.json")
    assert "2 passed" in run_tests()
    assert list(scratch.iterdir()) == []
