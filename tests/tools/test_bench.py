"""`nixie bench`. Each workload checks its own messages, so its success says much."""

import json
import signal
import subprocess

import pytest
from running import PATIENCE_S, PROGRAM, environment, run_nixie, wait_until

pytestmark = pytest.mark.threads

MESSAGES = 1500
RUNS = [
    "dead-letter",
    "dead-letter --queues 5 --batch 1 --size 31",
    "dead-letter --partitioned",
    "dead-letter --rate 20000",
    "send",
    "backlog",
    "scheduled",
    "sessions --sessions 50",
    "duplicates",
    "fan-out --subscriptions 5",
    "fan-out --subscriptions 5 --rules 20",
    "forward",
    "transaction --batch 10",
    "expire",
    "poison",
    "retry-cycles",
    "lock-expiry",
    "redrive",
    "purge",
    "dlq-search",
]


@pytest.fixture(scope="module")
def shared(start_module_broker):
    return start_module_broker()


def entities(broker):
    return json.loads(broker.cli("stats", "--json"))


def check_figures(output, messages=MESSAGES):
    figures = json.loads(output)
    assert figures["messages"] == messages
    assert figures["per_second"] > 0
    assert 0 < figures["p50_us"] <= figures["p99_us"] <= figures["p999_us"]


@pytest.mark.parametrize("words", RUNS)
def test_a_workload_runs_over_amqp_and_leaves_nothing(shared, words):
    check_figures(shared.cli("bench", *words.split(), "--messages", MESSAGES, "--json"))
    assert entities(shared) == []


@pytest.mark.parametrize("words", RUNS)
def test_a_workload_runs_embedded_and_leaves_nothing(tmp_path, words):
    flags = ["--messages", MESSAGES, "--json", "--embedded", "--folder", tmp_path, "--shards", 3]
    check_figures(run_nixie("bench", *words.split(), *flags).stdout)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("tls", [False, True])
def test_messages_of_many_frames_cross_several_connections(shared, tls):
    string = shared.connection_string
    if tls:
        string = string.replace(";UseDevelopmentEmulator=true", "")
    flags = ["--size", "300KiB", "--messages", 60, "--queues", 3, "--connections", 2, "--json"]
    check_figures(shared.cli("bench", "dead-letter", *flags, "--connection-string", string), 60)


def test_a_duration_ends_the_sending(shared):
    flags = ["--duration=200ms", "--rate=1000", "--messages=100000", "--json"]
    figures = json.loads(shared.cli("bench", "send", *flags))
    assert figures["elapsed_us"] >= 200_000
    assert 0 < figures["messages"] <= 201


@pytest.mark.parametrize(
    "intrusion, complaint",
    [
        (["send", "nixie-bench-backlog-0", "x" * 256], "never sent"),
        (["bench", "backlog", "--phase=fill", "--messages=1"], "once too often"),
    ],
)
def test_a_message_too_many_fails_the_run(broker, intrusion, complaint):
    broker.cli("bench", "backlog", "--phase=fill", "--messages=10")
    broker.cli(*intrusion)
    done = broker.run("bench", "backlog", "--phase=drain", "--messages=10", status=1)
    assert complaint in done.stderr and done.stdout == ""


def test_an_interrupted_run_deletes_its_entities(broker):
    words = [PROGRAM, "bench", "dead-letter", "--rate=100", "--messages=10000"]
    variables = environment(NIXIE_DATA=str(broker.data))
    with subprocess.Popen(words, env=variables, stderr=subprocess.PIPE, text=True) as bench:
        wait_until(lambda: entities(broker))
        bench.send_signal(signal.SIGINT)
        assert "Interrupted" in bench.communicate(timeout=PATIENCE_S)[1]
    assert bench.returncode == 1
    assert entities(broker) == []


@pytest.mark.parametrize("flags", ["--shards=2", "--embedded --connections=2", "--size=3"])
def test_options_that_cannot_apply_are_refused(flags):
    run_nixie("bench", "dead-letter", *flags.split(), status=2)
