"""Listing groups of dead letters, what grouping costs, and redrives by group and with repair."""

import json
import random
import string
import subprocess
import time
from statistics import median
from typing import Any

import footprint
import probes
import servers
from footprint import Row

GROUPING = servers.BUILD / "bench" / "grouping" / "grouping"
QUEUE = "q"
DLQ = f"{QUEUE}/$DeadLetterQueue"
BATCH = 2000
BODY = json.dumps({"id": 4711, "price": "12,50", "lines": [{"sku": "a-1", "count": 2}] * 8})


class Operator(probes.Api):
    def call(self, method: str, route: str, body: object = None) -> Any:
        headers = self.headers | {"Content-Type": "application/json"}
        text = json.dumps(body) if body is not None else None
        self.connection.request(method, f"/$api/{route}", text, headers)
        response = self.connection.getresponse()
        answer = response.read()
        if response.status != 200:
            raise SystemExit(f"{method} {route}: {answer.decode()}")
        return json.loads(answer)

    def bury(self, descriptions: list[str]) -> None:
        letters = [{"body": BODY, "dead_letter_description": text} for text in descriptions]
        self.call("POST", f"import?entity={DLQ}", {"messages": letters})


def measure_listing(row: Row, count: int = 10_000_000) -> None:
    """One group, then a flood of one-offs, and then among more of those a second group."""

    def one_offs(many: int) -> list[str]:
        return ["".join(words.choices(string.ascii_lowercase[6:], k=12)) for _ in range(many)]

    def is_listed() -> bool:
        groups = api.call("GET", "groups?limit=2&examples=false")["groups"]
        return bool(groups[1]["count"] == late)

    words = random.Random(1)
    batches = max(count // 100 // BATCH, 1)
    late = 100 * batches
    with servers.scratch() as folder:
        servers.figures_of(footprint.PROGRAM, "fill", folder / "data", "reasons", count)
        broker = servers.Nixie(folder, (), {})
        try:
            api = Operator(broker)
            for _ in range(batches):
                api.bury(one_offs(BATCH))
            for _ in range(batches):
                api.bury(one_offs(BATCH - 100) + [f"Payment {n} was declined" for n in range(100)])
            began = time.monotonic()
            while not is_listed() and time.monotonic() - began < 60:
                time.sleep(0.01)
            waited_s = time.monotonic() - began
            broker.kill()
            broker.start()
            api = Operator(broker)
            times_ms = [1000 * api.time_s("GET", "/$api/groups") for _ in range(8)]
        finally:
            broker.kill()
    row(f"The 100 largest groups of {count:,} dead letters", median(times_ms), " ms", most=100)
    row("… the first time after a start", times_ms[0], " ms", most=100)
    row("… a group that follows a flood of one-offs is listed after", waited_s, " s", most=10)


def measure_cost(row: Row, count: int = 400_000) -> None:
    cycle_ns = 1e9 * footprint.run("descriptions", count).each("work_s")
    row("Dead-letter cycles with distinct 2 KiB traces, embedded", 1e9 / cycle_ns, "/s")
    for runtime, time_ns in servers.figures_of(GROUPING).items():
        row(f"… grouping a {runtime} trace", time_ns, " ns")
        row("… of a cycle", 100 * time_ns / cycle_ns, "%", most=10)


def measure_redrive(row: Row, what: str, plan: dict[str, str], least: int, count: int) -> None:
    """One in eleven has another cause. The neighbour runs for as long as the target allows."""
    causes = [f"Cannot read the price '{n},50'" for n in range(BATCH)]
    with servers.nixie("--shards", 1) as broker:
        api = Operator(broker)
        api.call("POST", f"entity?entity={QUEUE}", {"properties": {"MaxSizeInMegabytes": 5120}})
        for _ in range(count // BATCH):
            api.bury(causes + ["No answer"] * (BATCH // 10))
        group = api.call("GET", "groups")["groups"][0]["id"]
        duration_ms = 1000 * count // least + 200
        words = broker.words(f"bench dead-letter --rate 1000 --duration {duration_ms}ms")
        with subprocess.Popen(words, stdout=subprocess.PIPE) as neighbour:
            time.sleep(0.1)
            began = time.monotonic()
            order = {"type": "redrive", "selection": {"group": group}} | plan
            job = api.call("POST", f"jobs?entity={DLQ}", order)
            while job["state"] == "running":
                time.sleep(0.005)
                job = api.call("GET", f"job?id={job['id']}")
            elapsed_s = time.monotonic() - began
            figures = json.loads(neighbour.communicate()[0])
    if job["taken"] != count:
        raise SystemExit(f"The job took {job['taken']}, and not {count}")
    row(f"{what}, {count:,}", count / elapsed_s, "/s", least=least)
    row("… p99 of another queue on the shard", figures["delivery_p99_us"] / 1000, " ms", most=20)


def measure_redrives(row: Row, count: int = 1_000_000) -> None:
    measure_redrive(row, "Redrive by group", {}, 1_000_000, count)
    measure_redrive(row, "Repair by `--replace`", {"replace": ",50", "with": ".50"}, 200_000, count)
    patch = {"merge_patch": '{"price": 12.50}'}
    measure_redrive(row, "Repair by `--merge-patch`", patch, 200_000, count)
