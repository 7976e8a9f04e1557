"""`nixie bench`. Each workload checks its own messages, so its success says much."""

import json
import re
import select
import signal
import socket
import socketserver
import subprocess
import threading
import time
from contextlib import contextmanager, suppress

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


@contextmanager
def recording(broker):
    """Gives a connection string that leads through a relay, and what each connection sent."""
    streams = []

    class Relay(socketserver.BaseRequestHandler):
        def handle(self):
            streams.append(sent := bytearray())
            with socket.create_connection((broker.host, broker.port)) as far:
                other = {self.request: far, far: self.request}
                with suppress(ConnectionError):
                    while data := (source := select.select(other, [], [])[0][0]).recv(1 << 16):
                        sent += data if source is self.request else b""
                        other[source].sendall(data)

    with socketserver.ThreadingTCPServer((broker.host, 0), Relay) as relay:
        threading.Thread(target=relay.serve_forever, args=[0.01]).start()
        port = relay.server_address[1]
        try:
            yield broker.connection_string.replace(f":{broker.port}", f":{port}"), streams
        finally:
            relay.shutdown()


def performatives(stream):
    at = 8
    while at < len(stream):
        yield stream[at + 10]
        at += int.from_bytes(stream[at : at + 4], "big")


def test_as_sdk_sends_settles_and_describes_each_message_alone(shared):
    transfer, disposition = 0x14, 0x15
    with recording(shared) as (string, streams):
        flags = ["--as-sdk", "--messages", MESSAGES, "--json", "--connection-string", string]
        check_figures(shared.cli("bench", "dead-letter", *flags))
    [stream] = [bytes(stream) for stream in streams if stream.startswith(b"AMQP")]
    frames = list(performatives(stream))
    assert frames.count(transfer) == MESSAGES + 1  # The token.
    assert frames.count(disposition) == 2 * MESSAGES
    assert len(set(re.findall(rb"Order \d+ was refused", stream))) == MESSAGES


def test_the_figures_say_when_the_timing_began(shared):
    before_ms = time.time() * 1000
    figures = json.loads(shared.cli("bench", "send", "--messages=10", "--json"))
    assert before_ms - 1 <= figures["started_unix_ms"] <= time.time() * 1000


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


@pytest.mark.parametrize(
    "flags",
    [
        "--shards=2",
        "--embedded --connections=2",
        "--size=3",
        "--as-sdk --batch=2",
        "--as-sdk --embedded",
    ],
)
def test_options_that_cannot_apply_are_refused(flags):
    run_nixie("bench", "dead-letter", *flags.split(), status=2)
