"""Real stack traces, plain, wrapped and chained, must fall into one group for each cause."""

import json
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest
from json_api import Api, dlq

TRACES = Path(__file__).parent / "traces"


def check_groups(broker, letters):
    """Each body names its cause."""
    api = Api(broker)
    api.create("q")
    api.bury("q", letters)
    causes = Counter(letter["body"] for letter in letters)
    groups = api("GET", "groups", entity="q")["groups"]
    assert len(causes) >= 5
    assert sorted((g["example"]["body"], g["count"]) for g in groups) == sorted(causes.items())
    for group in groups:
        assert set(api.bodies(dlq("q"), group=group["id"])) == {group["example"]["body"]}


@pytest.mark.parametrize(
    "command",
    [
        pytest.param([sys.executable, "traces.py"], id="python"),
        pytest.param(["node", "traces.mjs"], id="node", marks=pytest.mark.slow),
        pytest.param(["java", "Traces.java"], id="java", marks=pytest.mark.slow),
        pytest.param(["go", "run", "-C", "go", "."], id="go", marks=pytest.mark.slow),
    ],
)
def test_the_traces_of_a_runtime_group_by_cause(broker, command):
    records = subprocess.check_output(command, cwd=TRACES, text=True).split("\0")[:-1]
    letters = [
        {"body": cause, "dead_letter_reason": "ProcessingError", "dead_letter_description": trace}
        for cause, trace in (record.split("\n", 1) for record in records)
    ]
    check_groups(broker, letters)


@pytest.mark.parametrize("line_break", ["\n", "\r\n"])
def test_the_recorded_traces_of_dotnet_group_by_cause(broker, line_break):
    letters = [json.loads(line) for line in (TRACES / "dotnet.jsonl").read_text().splitlines()]
    for letter in letters[::2]:
        trace = letter["dead_letter_description"]
        letter["dead_letter_description"] = trace.replace("\n", line_break)
    check_groups(broker, letters)
