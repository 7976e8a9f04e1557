"""Starts each broker on a free loopback port with an empty folder, and stops it."""

import json
import os
import resource
import secrets
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Iterator, Optional

BUILD = Path(os.environ.get("NIXIE_BUILD", Path(__file__).parents[2] / "build"))
NIXIE = Path(os.environ.get("NIXIE_BIN", BUILD / "nixie"))
HOST = "127.0.0.1"
PATIENCE_S = 900

Figures = dict[str, Any]
Variables = dict[str, str]


def prepare_process() -> None:
    """Thousands of queues need descriptors, and SIGTERM must stop the servers too."""
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    for name in ("NIXIE_CONNECTION_STRING", "NIXIE_DATA"):
        os.environ.pop(name, None)


def output_of(*words: object, env: Optional[Variables] = None) -> str:
    return subprocess.run(
        list(map(str, words)),
        env=os.environ | (env or {}),
        stdout=subprocess.PIPE,
        text=True,
        timeout=PATIENCE_S,
        check=True,
    ).stdout


def figures_of(*words: object, env: Optional[Variables] = None) -> Figures:
    figures: Figures = json.loads(output_of(*words, env=env))
    return figures


@contextmanager
def scratch() -> Iterator[Path]:
    """In the build folder, as /tmp may be memory, where a sync costs nothing."""
    with tempfile.TemporaryDirectory(prefix="bench-", dir=BUILD) as folder:
        yield Path(folder).resolve()
    os.sync()


def free_port() -> int:
    with socket.create_server((HOST, 0)) as listener:
        return int(listener.getsockname()[1])


@contextmanager
def daemon(folder: Path, port: int, *words: object, **variables: str) -> Iterator[int]:
    """Gives the port once it takes connections."""
    with (folder / "log").open("a") as log:
        process = subprocess.Popen(
            list(map(str, words)),
            cwd=folder,
            env=os.environ | variables,
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
    try:
        deadline = time.monotonic() + PATIENCE_S
        while True:
            with suppress(ConnectionRefusedError), socket.create_connection((HOST, port)):
                break
            if process.poll() is not None or time.monotonic() > deadline:
                sys.exit(f"{words[0]} did not start:\n{(folder / 'log').read_text()}")
            time.sleep(0.05)
        yield port
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


@contextmanager
def redis() -> Iterator[int]:
    port = free_port()
    words = ["redis-server", "--bind", HOST, "--port", port, "--save", ""]
    words += ["--appendonly", "yes", "--appendfsync", "always"]
    words += ["--auto-aof-rewrite-percentage", 0]
    with scratch() as folder, daemon(folder, port, *words):
        yield port


@contextmanager
def nats() -> Iterator[int]:
    port = free_port()
    words = ["/usr/sbin/nats-server", "--addr", HOST, "--port", port, "--jetstream"]
    with scratch() as folder, daemon(folder, port, *words, "--store_dir", folder, GOGC="400"):
        yield port


RABBITMQ_CONFIG = """[{{rabbit, [
  {settings}
  {{tcp_listeners, [{{"{host}", {port}}}]}},
  {{dead_letter_worker_consumer_prefetch, 1024}},
  {{quorum_commands_soft_limit, 1024}},
  {{collect_statistics_interval, 60000}}
]}}].
"""


@contextmanager
def erlang_home() -> Iterator[Variables]:
    """What nodes share. Erlang would otherwise start a port mapper that outlives it."""
    port = free_port()
    with scratch() as folder:
        variables = {"HOME": str(folder), "ERL_EPMD_ADDRESS": HOST, "ERL_EPMD_PORT": str(port)}
        with daemon(folder, port, "epmd", "-port", port, **variables):
            yield variables


@contextmanager
def rabbitmq_node(name: str, shared: Variables, settings: str = "") -> Iterator[int]:
    port = free_port()
    with scratch() as folder:
        config = RABBITMQ_CONFIG.format(host=HOST, port=port, settings=settings)
        (folder / "advanced.config").write_text(config)
        (folder / "plugins").write_text("[].\n")
        variables = shared | {
            "RABBITMQ_NODENAME": name,
            "RABBITMQ_DIST_PORT": str(free_port()),
            "RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS": "-kernel inet_dist_use_interface {127,0,0,1}",
            "RABBITMQ_CONF_ENV_FILE": str(folder / "none"),
            "RABBITMQ_CONFIG_FILE": str(folder / "none"),
            "RABBITMQ_ADVANCED_CONFIG_FILE": str(folder / "advanced.config"),
            "RABBITMQ_ENABLED_PLUGINS_FILE": str(folder / "plugins"),
            "RABBITMQ_MNESIA_BASE": str(folder / "data"),
            "RABBITMQ_LOG_BASE": str(folder),
        }
        with daemon(folder, port, "/usr/lib/rabbitmq/bin/rabbitmq-server", **variables):
            yield port


@contextmanager
def rabbitmq() -> Iterator[int]:
    with erlang_home() as variables, rabbitmq_node("bench@localhost", variables) as port:
        yield port


class Nixie:
    def __init__(self, folder: Path, flags: tuple[object, ...], variables: Variables) -> None:
        self.data, self.flags, self.variables = folder / "data", flags, variables
        self.key = secrets.token_hex(16)
        self.start()

    def start(self) -> None:
        words = [NIXIE, "serve", "--data", self.data, "--listen", f"{HOST}:0", *self.flags]
        began = time.monotonic()
        log_path = self.data.with_name("log")
        with log_path.open("a") as log:
            self.process = subprocess.Popen(
                list(map(str, words)),
                env=os.environ | self.variables | {"NIXIE_ROOT_KEY": self.key},
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
            )
        assert self.process.stdout
        self.connection_string = self.process.stdout.readline().partition(": ")[2].strip()
        self.ready_s = time.monotonic() - began
        if not self.connection_string:
            sys.exit(f"nixie did not start:\n{log_path.read_text()}")
        self.port = int(self.connection_string.split(";")[0].rpartition(":")[2])

    def kill(self) -> None:
        self.process.kill()
        self.process.communicate()

    def words(self, command: str, tls: bool = False) -> list[str]:
        string = self.connection_string
        string = string.replace(";UseDevelopmentEmulator=true", "") if tls else string
        trust = ["--ca-file", str(self.data / "tls" / "ca.pem")]
        return [str(NIXIE), *command.split(), "--json", "--connection-string", string, *trust]

    def bench(self, command: str, tls: bool = False) -> Figures:
        return figures_of(*self.words(f"bench {command}", tls))


@contextmanager
def nixie(*flags: object, **variables: str) -> Iterator[Nixie]:
    with scratch() as folder:
        broker = Nixie(folder, flags, variables)
        try:
            yield broker
        finally:
            broker.kill()


def embedded(command: str) -> Figures:
    with scratch() as folder:
        words = [*command.split(), "--embedded", "--folder", folder, "--json"]
        return figures_of(NIXIE, "bench", *words)


def limits(seconds: int = 1) -> Figures:
    """What the disk and the storage layer do by themselves."""
    with scratch() as folder:
        figures = figures_of(BUILD / "bench" / "limits" / "limits", folder, seconds)
    figures["storage_best"] = max(
        figures["storage_cycles_per_second"], figures["storage_overlapped_cycles_per_second"]
    )
    return figures
