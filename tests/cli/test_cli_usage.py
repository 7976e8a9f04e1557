"""Help, wrong usage, finding the broker, and the manual."""

import itertools
import re
import shlex
import socket

import pytest
from running import TOP, run_nixie
from transcript import matches, run_transcript


def helps(words=()):
    """The help of every command, by its words."""
    text = run_nixie(*words, "--help").stdout
    found = {words: text}
    listing = re.search(r"^Commands:\n(.*?)\n\n", text, re.M | re.S)
    for name in re.findall(r"^  (\S+)", listing[1] if listing else "", re.M):
        found |= helps((*words, name))
    return found


@pytest.mark.slow
def test_every_command_has_examples_that_parse_and_a_place_in_the_manual():
    manual = (TOP / "docs/cli.md").read_text()
    examples = set()
    for words, text in helps().items():
        lines = re.split(r"^Examples?:\n", text, flags=re.M)[1]
        assert " ".join(["nixie", *words]) in lines
        examples |= set(re.findall(r"nixie ([^&)\n]*)", lines))
        # The workloads of bench have a page of their own.
        words = words[:1] if "bench" in words else words
        assert not words or re.search(rf"`nixie {words[0]}\b.*{''.join(words[1:])}", manual), words
    for example in examples:
        words = itertools.takewhile(lambda word: word not in ("|", ">"), shlex.split(example))
        assert run_nixie(*words, "--help").stdout.startswith("Usage:")


def test_the_version_is_printed():
    assert re.fullmatch(r"nixie \d+\.\d+\.\d+\n", run_nixie("--version").stdout)


@pytest.mark.parametrize(
    "line, cause",
    [
        ("", "Usage:"),
        ("frob", "no command 'frob'"),
        ("stats --jso", "no option --jso"),
        ("stats a b", "too many"),
        ("send", "ENTITY is missing"),
        ("send q x --count 0", "from 1"),
        ("send q x --ttl", "takes a value"),
        ("send q x --at whenever", "a time"),
        ("send q x -p n:=oops", "not JSON"),
        ("dlq purge q --text a --text b", "twice"),
        ("dlq purge q --yes=no", "no value"),
        ("dlq purge 'q;retry' --transfer", "second place"),
        ("receive q --reason r", "--settle dead-letter"),
        ("remove q", "--sequence-number"),
        ("queue update q", "no setting"),
        ("queue create q --max-delivery-count 0", "MaxDeliveryCount"),
        ("queue create q --set Nothing=1", "Nothing"),
        ("rule create t s --filter 1=1", "RULE is missing"),
        ("subscription show t", "SUBSCRIPTION is missing"),
    ],
)
def test_wrong_usage_is_named_before_a_broker_is_looked_for(line, cause):
    done = run_nixie(*shlex.split(line), status=2)
    assert cause in done.stderr and done.stdout == ""


def test_the_flag_comes_before_the_variable_and_that_before_the_data_folder(broker):
    wrong = broker.connection_string.replace(broker.key, "wrong")
    variable = {"NIXIE_CONNECTION_STRING": wrong}
    assert broker.cli("stats", "--json") == "[]\n"
    assert "InvalidSignature" in broker.run("stats", env=variable, status=1).stderr
    broker.cli("stats", "--connection-string", broker.connection_string, env=variable)


def test_a_missing_broker_is_explained(tmp_path):
    assert "nixie serve" in run_nixie("stats", env={"NIXIE_DATA": str(tmp_path)}, status=1).stderr
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        string = f"Endpoint=sb://127.0.0.1:{deaf.getsockname()[1]};SharedAccessKeyName=a;"
        done = run_nixie("stats", "--connection-string", string + "SharedAccessKey=b", status=1)
    assert "Is the broker running?" in done.stderr


def test_tls_trusts_the_data_folders_authority_or_the_one_given(broker):
    secure = ["--connection-string", broker.connection_string.split(";UseDev")[0]]
    elsewhere = {"NIXIE_DATA": str(broker.folder)}
    broker.cli("queue", "create", "q", *secure)
    assert "--ca-file" in broker.run("stats", *secure, env=elsewhere, status=1).stderr
    broker.cli(
        "send", "q", *secure, "--ca-file", broker.ca_file, env=elsewhere, input="x" * 900_000
    )
    assert broker.cli("receive", "q", "--format", "body", *secure) == "x" * 900_000 + "\n"


def test_the_worked_example_runs_as_printed(broker, tmp_path):
    assert run_transcript(TOP / "docs/dead-letters.md", broker, tmp_path) > 10


def test_a_transcript_allows_only_what_varies():
    assert matches("a  5s\n...\nz\n", "a 1m 2s\nb\nc\nz\n")
    assert not matches("Sent 1 message.\n", "Sent 2 messages.\n")
    assert not matches("a\n", "a\nb\n")
