"""The configuration file, through `nixie serve`."""

import json
import re

from running import TOP, run_nixie

MANUAL = (TOP / "docs" / "configuration.md").read_text()
EXAMPLE = re.search(r"```json\n(.*?)```", MANUAL, re.DOTALL)[1]


def test_the_manuals_example_routes_messages_when_saved_as_windows_saves_it(start_broker, tmp_path):
    path = tmp_path / "nixie.json"
    path.write_bytes(EXAMPLE.replace("\n", "\r\n").encode("utf-16"))
    broker = start_broker(None, "--config", path)
    for total in ("5", "5000"):
        assert broker.http("POST", "/events/messages", "", {"total": total}).status == 201
    broker.restart(kill=True)
    assert broker.stats("events/Subscriptions/all")["active"] == 2
    assert broker.stats("events/Subscriptions/large")["active"] == 1


def test_a_wrong_value_stops_the_start_with_the_line_that_the_manual_shows(tmp_path):
    path = tmp_path / "nixie.json"
    path.write_text(
        json.dumps({"Queues": [{"Name": "orders", "Properties": {"LockDuration": "PT6M"}}]})
    )
    done = run_nixie("serve", "--data", tmp_path / "data", "--config", path, status=1)
    (line,) = done.stderr.splitlines()
    assert re.search(r"^nixie\.json: .*", MANUAL, re.MULTILINE)[0] in line
    assert not (tmp_path / "data").exists()
