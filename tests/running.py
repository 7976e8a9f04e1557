"""Runs the real program, which $NIXIE_BIN names, on a free loopback port."""

import base64
import hmac
import http.client
import json
import os
import re
import shutil
import signal
import subprocess
import time
import urllib.parse
from dataclasses import dataclass
from pathlib import Path

TOP = Path(__file__).parents[1]
PROGRAM = os.environ.get("NIXIE_BIN", str(TOP / "build" / "nixie"))
ROOT = "RootManageSharedAccessKey"
PATIENCE_S = 60


def wait_until(condition, patience_s=PATIENCE_S):
    """Returns the condition's first true result."""
    deadline = time.monotonic() + patience_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)
    return result


def own_loopback():
    """A loopback address on which no other test process listens, for a port that is fixed."""
    number = os.getpid()
    return f"127.{128 + (number >> 16)}.{number >> 8 & 255}.{number & 255}"


def environment(**extra):
    """This process's environment without the variables that would steer nixie."""
    return {k: v for k, v in os.environ.items() if not k.startswith("NIXIE_")} | extra


def sign(resource, key_name, key, lifetime_s=3600):
    uri, expiry = urllib.parse.quote_plus(resource), int(time.time() + lifetime_s)
    digest = hmac.digest(key.encode(), f"{uri}\n{expiry}".encode(), "sha256")
    signature = urllib.parse.quote_plus(base64.b64encode(digest))
    return f"SharedAccessSignature sr={uri}&sig={signature}&se={expiry}&skn={key_name}"


def run_nixie(*words, status=0, input=None, env=None, text=True, timeout=PATIENCE_S):
    """Returns the CompletedProcess, after checking its exit status unless that is None."""
    done = subprocess.run(
        [PROGRAM, *map(str, words)],
        input=input if input is not None else "" if text else b"",
        env=environment(**env or {}),
        capture_output=True,
        text=text,
        timeout=timeout,
    )
    assert status in (None, done.returncode), f"exit {done.returncode}: {done.stderr}"
    return done


@dataclass
class Response:
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def text(self):
        return self.body.decode()

    def json(self):
        return json.loads(self.body)


class Broker:
    """`nixie serve`. Change `shards`, `io`, `flags` or `env` between starts as you like."""

    host = "127.0.0.1"
    program = PROGRAM
    prefix = ()  # A command that runs the program in its own process, such as prlimit.

    def __init__(self, folder, config=None, flags=(), io="auto", shards=2, env=None):
        self.folder, self.io, self.shards, self.env = folder, io, shards, env or {}
        self.data = folder / "data"
        self.ca_file = self.data / "tls" / "ca.pem"
        self.flags = list(flags)
        self.port = 0
        self.process = None
        if config is not None:
            (folder / "config.json").write_text(json.dumps(config))
            self.flags += ["--config", folder / "config.json"]

    def start(self):
        """Returns once it is ready. A second start takes the port of the first."""
        words = ["serve", "--data", self.data, "--listen", f"{self.host}:{self.port}"]
        words += ["--io", self.io, "--shards", self.shards, *self.flags]
        print("nixie", *words)
        with (self.folder / "log").open("a") as log:
            self.process = subprocess.Popen(
                [*self.prefix, self.program, *map(str, words)],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
                env=environment(**self.env),
            )
        line = self.process.stdout.readline()
        found = re.match(r"Connection string: (.*?:(\d+);.*SharedAccessKey=([^;\n]+).*)", line)
        assert found, f"the broker did not start: {line}{self.log()}"
        self.connection_string, self.port, self.key = found[1], int(found[2]), found[3]
        self.url = f"http://{self.host}:{self.port}"
        return self

    def stop(self, number=signal.SIGTERM):
        """Returns the exit status."""
        process, self.process = self.process, None
        process.send_signal(number)
        try:
            return process.wait(PATIENCE_S)
        finally:
            process.kill()
            process.stdout.close()

    def kill(self):
        assert self.stop(signal.SIGKILL) == -signal.SIGKILL, self.log()

    def restart(self, kill=False, shards=None):
        if kill:
            self.kill()
        else:
            assert self.stop() == 0, self.log()
        self.shards = shards or self.shards
        return self.start()

    def close(self):
        status = self.stop() if self.process else 0
        shutil.rmtree(self.data, ignore_errors=True)
        return status

    def log(self):
        return (self.folder / "log").read_text(errors="replace")

    def token(self, path="", key_name=ROOT, key=None, lifetime_s=3600):
        return sign(f"sb://{self.host}/{path}", key_name, key or self.key, lifetime_s)

    def run(self, *words, env=None, **options):
        """Runs a client command against this broker. The options are those of run_nixie."""
        return run_nixie(*words, env={"NIXIE_DATA": str(self.data)} | (env or {}), **options)

    def cli(self, *words, **options):
        """The output of a client command that must succeed."""
        return self.run(*words, **options).stdout

    def stats(self, entity):
        (row,) = json.loads(self.cli("stats", entity, "--json"))
        return row

    def http(self, method, path, body=None, headers=None, token=True):
        """A dict or list is sent as JSON. `token` is True for the root key's, a token, or None."""
        sent = {"Authorization": self.token() if token is True else token} if token else {}
        if isinstance(body, (dict, list)):
            body, sent["Content-Type"] = json.dumps(body), "application/json"
        connection = http.client.HTTPConnection(self.host, self.port, timeout=PATIENCE_S)
        try:
            body = body.encode() if isinstance(body, str) else body
            connection.request(method, path, body, sent | (headers or {}))
            response = connection.getresponse()
            return Response(response.status, response.headers, response.read())
        finally:
            connection.close()
