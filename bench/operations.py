#!/usr/bin/env python3
"""Times what operators do: statistics and a scrape of 10,000 queues, an import and an export.

Usage: bench/operations.py [PROGRAM [DEAD_LETTERS]]
"""

import base64
import http.client
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Callable

QUEUES = 10_000
KEY = "benchmark"
HEADERS = {
    "Authorization": "Basic "
    + base64.b64encode(b"RootManageSharedAccessKey:" + KEY.encode()).decode()
}


def call(connection: http.client.HTTPConnection, path: str, body: str | None = None) -> None:
    connection.request("POST" if body else "GET", path, body, HEADERS)
    response = connection.getresponse()
    answer = response.read()
    if response.status != 200:
        sys.exit(answer.decode())


def report_median(title: str, action: Callable[[], object]) -> None:
    times = []
    for _ in range(7):
        began = time.perf_counter()
        action()
        times.append(1000 * (time.perf_counter() - began))
    print(f"{title}: {statistics.median(times):.0f} ms ({min(times):.0f} to {max(times):.0f})")


def run(*words: str) -> int:
    """Returns its peak resident memory, in KiB."""
    quiet = [(os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0)]
    _, status, usage = os.wait4(os.posix_spawn(words[0], words, os.environ, file_actions=quiet), 0)
    if status != 0:
        sys.exit(f"{' '.join(words)} failed")
    return int(usage.ru_maxrss)


def measure(program: str, port: int, folder: Path, count: int) -> None:
    connection = http.client.HTTPConnection("127.0.0.1", port)
    three = json.dumps({"messages": [{"dead_letter_reason": f"Reason{n}"} for n in range(3)]})
    for n in range(QUEUES):
        call(connection, f"/$api/import?entity=queue-{n}/$DeadLetterQueue", three)

    line = json.dumps({"body": 256 * "x", "properties": {"n": 1}, "dead_letter_reason": "Bulk"})
    with (folder / "in").open("w") as file:
        file.writelines(line + "\n" for _ in range(count))
    for verb, name in [("import", "in"), ("export", "out")]:
        began = time.perf_counter()
        peak_kib = run(program, "dlq", verb, "queue-0", str(folder / name), "--yes")
        rate = count / (time.perf_counter() - began)
        print(f"nixie dlq {verb}: {rate:,.0f} a second, in {peak_kib / 1024:.0f} MiB")

    report_median("GET /$api/stats", lambda: call(connection, "/$api/stats"))
    report_median("GET /metrics", lambda: call(connection, "/metrics"))
    report_median("nixie stats", lambda: run(program, "stats"))
    report_median("nixie stats --json", lambda: run(program, "stats", "--json"))
    report_median("nixie --version", lambda: run(program, "--version"))


def main(program: str = "build/nixie", count: str = "200000") -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        config = folder / "config.json"
        config.write_text(json.dumps({"Queues": [{"Name": f"queue-{n}"} for n in range(QUEUES)]}))
        os.environ.pop("NIXIE_CONNECTION_STRING", None)
        os.environ.update(NIXIE_DATA=str(folder / "data"), NIXIE_ROOT_KEY=KEY)
        serve = [program, "serve", "--listen", "127.0.0.1:0", "--config", str(config)]
        with subprocess.Popen(serve, stdout=subprocess.PIPE, text=True) as broker:
            try:
                assert broker.stdout is not None
                port = int(broker.stdout.readline().split(";")[0].rsplit(":", 1)[1])
                measure(program, port, folder, int(count))
            finally:
                broker.terminate()


if __name__ == "__main__":
    main(*sys.argv[1:])
