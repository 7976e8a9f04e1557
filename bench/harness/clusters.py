"""Three nodes of nixie and of its peers on this one machine, and how long a failover takes."""

import http.client
import json
import secrets
import subprocess
import time
import urllib.request
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from statistics import median
from typing import Iterator

import servers
from crowds import Row
from loads import wait_until
from servers import HOST, NIXIE, daemon, free_port, scratch

NODES = range(3)


class Node(servers.Nixie):
    """Its start returns at once, since a node is ready only when a majority runs."""

    def __init__(self, folder: Path, key: str, flags: list[object]) -> None:
        self.data, self.key, self.flags = folder, key, tuple(flags)
        self.port, self.status_port = free_port(), free_port()
        self.connection_string = (
            f"Endpoint=sb://{HOST}:{self.port};SharedAccessKeyName=RootManageSharedAccessKey;"
            f"SharedAccessKey={key};UseDevelopmentEmulator=true"
        )
        self.start()

    def start(self) -> None:
        words = [NIXIE, "serve", "--data", self.data, "--listen", f"{HOST}:{self.port}"]
        words += ["--status-listen", f"{HOST}:{self.status_port}", *map(str, self.flags)]
        with self.data.with_suffix(".log").open("a") as log:
            self.process = subprocess.Popen(
                list(map(str, words)),
                env={"NIXIE_ROOT_KEY": self.key},
                stdout=log,
                stderr=log,
                text=True,
            )

    def leads_a_whole_cluster(self) -> bool:
        with suppress(OSError, http.client.HTTPException):
            own = f"http://{HOST}:{self.status_port}"
            urllib.request.urlopen(f"{own}/health/leader").close()
            with urllib.request.urlopen(f"{own}/cluster") as page:
                status = json.load(page)
            return bool(status["spare_voters"]) and not any(
                member["lag_entries"] for member in status["members"]
            )
        return False


def leader_of(nodes: list[Node]) -> Node:
    while True:
        for node in nodes:
            if node.process.poll() is not None:
                raise SystemExit(node.data.with_suffix(".log").read_text())
            if node.leads_a_whole_cluster():
                return node
        time.sleep(0.05)


@contextmanager
def nixie() -> Iterator[list[Node]]:
    with scratch() as folder, ExitStack() as stack:
        key, peers = secrets.token_hex(16), [f"{HOST}:{free_port()}" for _ in NODES]
        (folder / "secret").write_text(secrets.token_hex(32))
        servers.output_of(NIXIE, "cluster", "init", "--data", folder / "0")
        shared: list[object] = ["--cluster-secret", folder / "secret", "--join", peers[0]]
        nodes = []
        for number, peer in enumerate(peers):
            nodes.append(Node(folder / str(number), key, [*shared, "--peer-listen", peer]))
            stack.callback(nodes[-1].kill)
        yield nodes


@contextmanager
def nats() -> Iterator[int]:
    ports, routes = ([free_port() for _ in NODES] for _ in range(2))
    with ExitStack() as stack:
        logs = []
        for number in NODES:
            folder = stack.enter_context(scratch())
            words = [
                "/usr/sbin/nats-server",
                "--addr",
                HOST,
                "--port",
                ports[number],
                "--jetstream",
            ]
            words += ["--store_dir", folder, "--name", f"n{number}", "--cluster_name", "bench"]
            words += ["--cluster", f"nats://{HOST}:{routes[number]}"]
            words += ["--routes", ",".join(f"nats://{HOST}:{route}" for route in routes)]
            stack.enter_context(daemon(folder, ports[number], *words, GOGC="400"))
            logs.append(folder / "log")
        wait_until(lambda: all("metadata leader" in log.read_text() for log in logs))
        time.sleep(2)  # Until the leader has heard from both others, it places no stream on them.
        yield ports[0]


@contextmanager
def rabbitmq() -> Iterator[int]:
    """A quorum queue has three replicas by default, and its leader where it is declared."""
    names = [f"bench{number}@localhost" for number in NODES]
    listed = ", ".join(f"'{name}'" for name in names)
    with servers.erlang_home() as variables, ExitStack() as stack:
        ports = [
            stack.enter_context(
                servers.rabbitmq_node(name, variables, f"{{cluster_nodes, {{[{listed}], disc}}}},")
            )
            for name in names
        ]
        control = ["/usr/lib/rabbitmq/bin/rabbitmqctl", "--node", names[0]]
        servers.output_of(*control, "await_online_nodes", len(names), env=variables)
        yield ports[0]


def pause_s(nodes: list[Node], how: str) -> float:
    """From the event until a send through a follower is acknowledged by a new leader."""
    leader = leader_of(nodes)
    follower = next(node for node in nodes if node is not leader)
    began = time.monotonic()
    if how == "kill":
        leader.kill()
    else:
        servers.output_of(*follower.words("cluster handover"))
    while subprocess.run(follower.words("send probe x"), capture_output=True).returncode != 0:
        pass
    took_s = time.monotonic() - began
    if how == "kill":
        leader.start()
    return took_s


def measure_failover(row: Row, messages: int = 1_000_000, times: int = 9) -> None:
    with nixie() as nodes:
        leader = leader_of(nodes)
        servers.output_of(*leader.words("queue create probe"))
        leader.bench(f"backlog --phase fill --messages {messages}")
        kills = [pause_s(nodes, "kill") for _ in range(times)]
        handovers = [pause_s(nodes, "handover") for _ in range(times)]
    stored = f"with {messages:,} messages stored"
    row(f"Writes resume after `kill -9` of the leader, {stored}: median", median(kills), " s")
    row(f"… the worst of {times}", max(kills), " s", most=2)
    row("`nixie cluster handover` and a send: median", median(handovers), " s")
