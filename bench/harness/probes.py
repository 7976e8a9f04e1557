"""Looks at a running broker from outside."""

import base64
import hmac
import http.client
import json
import os
import subprocess
import sys
import time
import urllib.parse
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Callable, Optional

from servers import HOST, PATIENCE_S, Figures, Nixie, Variables


def memory_bytes(broker: Nixie, field: str = "VmRSS") -> int:
    """VmHWM is the peak."""
    status = Path(f"/proc/{broker.process.pid}/status").read_text()
    return int(status.partition(f"{field}:")[2].split()[0]) * 1024


def disk_bytes(broker: Nixie) -> int:
    total = 0
    for path in broker.data.rglob("*"):
        with suppress(FileNotFoundError):
            total += path.stat().st_blocks * 512
    return total


def thread_times_ns(pid: int) -> Counter[str]:
    """CPU time by the threads' names, without their numbers."""
    times: Counter[str] = Counter()
    with suppress(FileNotFoundError, ProcessLookupError):
        for task in Path(f"/proc/{pid}/task").iterdir():
            name = (task / "comm").read_text().rstrip("-0123456789\n")
            times[name] += int((task / "schedstat").read_text().split()[0])
    return times


def watch(
    words: list[str], look: Callable[[int], object], every_s: float, env: Optional[Variables] = None
) -> Figures:
    """Runs a client, and calls `look` with its process id until it ends."""
    variables = os.environ | (env or {})
    with subprocess.Popen(words, env=variables, stdout=subprocess.PIPE, text=True) as process:
        while process.poll() is None:
            look(process.pid)
            with suppress(subprocess.TimeoutExpired):
                process.wait(every_s)
        if process.returncode != 0:
            sys.exit(f"{' '.join(words[:3])} failed")
        figures: Figures = json.loads(process.communicate()[0])
    return figures


class Api:
    def __init__(self, broker: Nixie) -> None:
        uri, expiry = urllib.parse.quote_plus(f"sb://{HOST}/"), int(time.time()) + 3600
        digest = hmac.digest(broker.key.encode(), f"{uri}\n{expiry}".encode(), "sha256")
        signature = urllib.parse.quote_plus(base64.b64encode(digest))
        fields = f"sr={uri}&sig={signature}&se={expiry}&skn=RootManageSharedAccessKey"
        self.headers = {"Authorization": f"SharedAccessSignature {fields}"}
        self.connection = http.client.HTTPConnection(HOST, broker.port, timeout=PATIENCE_S)

    def time_s(self, method: str, path: str) -> float:
        began = time.monotonic()
        self.connection.request(method, path, headers=self.headers)
        response = self.connection.getresponse()
        body = response.read()
        if response.status != 200:
            sys.exit(f"{method} {path}: {body.decode()}")
        return time.monotonic() - began
