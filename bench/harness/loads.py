"""Drives a broker with many of a thing, and reads what that costs it."""

import importlib
import json
import sys
import threading
import time
import urllib.parse
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace
from typing import Any, Callable, Iterator, Optional

import probes
from servers import HOST, PATIENCE_S, Nixie

Json = dict[str, Any]
BATCH = 4096


class Refusal(Exception):
    pass


class Client(probes.Api):
    def call(self, method: str, route: str, body: Optional[Json] = None, **query: object) -> Json:
        path = f"/$api/{route}?{urllib.parse.urlencode(query)}"
        headers = self.headers | {"Content-Type": "application/json"}
        self.connection.request(method, path, json.dumps(body) if body else None, headers)
        response = self.connection.getresponse()
        answer: Json = json.loads(response.read())
        if response.status != 200:
            raise Refusal(answer)
        return answer

    def create(self, entity: str, kind: str = "queue", **properties: object) -> None:
        self.call("POST", "entity", {"properties": properties}, entity=entity, kind=kind)

    def subscribe(self, count: int, **properties: object) -> None:
        for number in range(count):
            self.create(f"t/Subscriptions/s{number}", "subscription", **properties)

    def send(self, entity: str, count: int, message: Callable[[int], Json]) -> None:
        for first in range(0, count, BATCH):
            messages = [message(number) for number in range(first, min(first + BATCH, count))]
            self.call("POST", "send", {"messages": messages}, entity=entity)

    def total(self, entity: str, count: str) -> int:
        """Of a queue, or of a topic's subscriptions."""
        rows = self.call("GET", "stats", entity=entity)["stats"]
        return sum(row[count] for row in rows)


def wait_until(condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        if time.monotonic() > deadline:
            sys.exit("the broker did not finish")
        time.sleep(0.02)


def amqp_peer(broker: Nixie) -> Any:
    """The tests' client, which reads only when it is asked to."""
    tests = Path(__file__).parents[2] / "tests"
    sys.path += [str(folder) for folder in (tests, tests / "wire") if str(folder) not in sys.path]
    address = SimpleNamespace(host=HOST, port=broker.port)
    return importlib.import_module("proton_peer").Peer(address, broker.key)


def cpu_s(broker: Nixie) -> float:
    """Of the shards and the controller: the clients here are too slow for wall time to tell."""
    times_ns = probes.thread_times_ns(broker.process.pid)
    return (
        sum(
            ns for name, ns in times_ns.items() if name.startswith(("nixie-shard", "nixie-control"))
        )
        / 1e9
    )


def disk_traffic_bytes(broker: Nixie) -> int:
    fields = Path(f"/proc/{broker.process.pid}/io").read_text().split()
    return sum(int(fields[fields.index(name) + 1]) for name in ("read_bytes:", "write_bytes:"))


@contextmanager
def neighbour(broker: Nixie) -> Iterator[list[float]]:
    """Sends to another queue every millisecond. The list gets the times, in ms and sorted."""
    client, stop = Client(broker), threading.Event()
    client.create("neighbour")
    times_ms: list[float] = []

    def send() -> None:
        while not times_ms or not stop.wait(0.001):
            began = time.monotonic()
            client.send("neighbour", 1, lambda _: {"body": "x"})
            times_ms.append(1000 * (time.monotonic() - began))

    thread = threading.Thread(target=send)
    thread.start()
    try:
        yield times_ms
    finally:
        stop.set()
        thread.join()
        times_ms.sort()
