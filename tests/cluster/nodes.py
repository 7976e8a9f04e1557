"""Runs the nodes of a cluster on loopback, each behind a relay that can cut its links."""

import contextlib
import http.client
import json
import secrets
import selectors
import shutil
import signal
import socket
import subprocess
import tempfile
import threading
import urllib.error
import urllib.request
from pathlib import Path

from running import PROGRAM, Broker, environment, run_nixie, wait_until

# Far more than the default, so that a busy test machine holds no elections of its own.
ELECTION_TIMEOUT = "1s"


DIGEST = Path(PROGRAM).parent / "tests" / "cluster" / "digest"


def has_engine():
    with tempfile.TemporaryDirectory() as folder:
        return (
            "without the Raft"
            not in run_nixie("cluster", "init", "--data", folder, status=None).stderr
        )


class Reservation:
    """A port that nobody else is given, and that a node can bind again and again."""

    def __init__(self):
        self.socket = socket.socket()
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self.socket.bind(("127.0.0.1", 0))
        self.port = self.socket.getsockname()[1]


class Forwarder(threading.Thread):
    """Passes connections on to the first of `targets()` that takes them, as a balancer does.
    While it is not `open`, what is sent towards the target is dropped."""

    def __init__(self, targets):
        super().__init__(daemon=True)
        self.targets, self.open, self.stopping = targets, True, False
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.port = self.listener.getsockname()[1]
        self.start()

    def run(self):
        self.listener.settimeout(0.1)
        while not self.stopping:
            with contextlib.suppress(TimeoutError):
                client, _ = self.listener.accept()
                threading.Thread(target=self.carry, args=(client,), daemon=True).start()
        self.listener.close()

    def carry(self, client):
        with client:
            for port in self.targets():
                with contextlib.suppress(OSError), socket.create_connection(
                    ("127.0.0.1", port)
                ) as server:
                    return self.pump(client, server)

    def pump(self, client, server):
        has_lost_bytes = False
        with contextlib.suppress(OSError), selectors.DefaultSelector() as selector:
            for one, other in [(client, server), (server, client)]:
                one.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                selector.register(one, selectors.EVENT_READ, other)
            while not self.stopping and not (has_lost_bytes and self.open):
                for key, _ in selector.select(0.1):
                    if not (data := key.fileobj.recv(1 << 18)):
                        return
                    has_lost_bytes |= not self.open and key.fileobj is client
                    if not has_lost_bytes:
                        key.data.sendall(data)

    def close(self):
        self.stopping = True
        self.join()


class Node(Broker):
    def __init__(self, cluster, folder, config, relayed):
        folder.mkdir()
        super().__init__(folder, config)
        self.cluster, self.secret = cluster, cluster.secret
        self.reserved = [Reservation() for _ in range(3)]
        self.port, self.peer_port, self.status_port = (each.port for each in self.reserved)
        self.inbound = Forwarder(lambda: [self.peer_port]) if relayed else None
        self.peer = f"{self.host}:{self.inbound.port if relayed else self.peer_port}"
        self.url = f"http://{self.host}:{self.port}"

    def words(self):
        words = ["serve", "--data", self.data, "--listen", f"{self.host}:{self.port}"]
        words += ["--peer-listen", f"{self.host}:{self.peer_port}", "--peer-address", self.peer]
        words += ["--status-listen", f"{self.host}:{self.status_port}"]
        words += [
            "--cluster-secret",
            self.secret,
            "--election-timeout",
            self.cluster.election_timeout,
        ]
        words += [word for node in self.cluster.nodes for word in ("--join", node.peer)]
        return words + ["--io", self.io, "--shards", self.shards, *self.flags]

    def start(self):
        """Returns at once, since a node is ready only when a majority runs."""
        with (self.folder / "log").open("a") as log:
            self.process = subprocess.Popen(
                [*self.prefix, PROGRAM, *map(str, self.words())],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
                env=environment(**self.env),
            )
        return self

    @property
    def connection_string(self):
        return f"Endpoint=sb://{self.host}:{self.port};" + self.cluster.credentials

    @property
    def key(self):
        return self.cluster.credentials.split("SharedAccessKey=")[1].split(";")[0]

    def own(self, path):
        """The status and text of a page of the status port, or (None, "")."""
        try:
            with urllib.request.urlopen(
                f"http://{self.host}:{self.status_port}{path}", timeout=2
            ) as page:
                return page.status, page.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()
        except (OSError, http.client.HTTPException):
            return None, ""

    def view(self):
        return json.loads(self.own("/cluster")[1] or "{}")

    def leads(self):
        return self.process is not None and self.own("/health/leader")[0] == 200

    def await_exit(self):
        wait_until(lambda: self.process.poll() is not None)
        return self.stop()

    def wipe(self):
        shutil.rmtree(self.data)


class Cluster:
    def __init__(self, folder: Path, size=3, config=None, relayed=False):
        self.folder, self.relayed, self.election_timeout = folder, relayed, ELECTION_TIMEOUT
        self.secret = folder / "secret"
        self.secret.write_text(secrets.token_hex(32) + "\n")
        self.nodes = []
        for _ in range(size):
            self.add(config)

    def add(self, config=None):
        self.nodes.append(Node(self, self.folder / f"node{len(self.nodes)}", config, self.relayed))
        return self.nodes[-1]

    def start(self):
        run_nixie("cluster", "init", "--data", self.nodes[0].data)
        for node in self.nodes:
            node.start()
        self.await_whole()
        self.credentials = (
            (self.nodes[0].data / "connection-string").read_text().strip().split(";", 1)[1]
        )
        return self

    def leader(self, among=None):
        return wait_until(
            lambda: next((node for node in among or self.nodes if node.leads()), None)
        )

    def others(self, *nodes):
        return [node for node in self.nodes if node not in nodes]

    def followers(self):
        return self.others(self.leader())

    def is_whole(self):
        """Whether the running nodes are the voters, and each knows that and can take clients."""
        running = [node for node in self.nodes if node.process]
        views = [node.view() for node in running]
        ids = {view.get("node") for view in views}
        return all(
            {member["id"] for member in view.get("members", []) if member["role"] != "learner"}
            == ids
            and node.own("/health")[0] == 200
            and (node.data / "connection-string").exists()
            for node, view in zip(running, views)
        )

    def await_whole(self, patience_s=120):
        wait_until(self.is_whole, patience_s)

    def assert_same_rows(self):
        """Stops the nodes. A leader writes its clock now and then, so it may take another try."""

        def digests():
            wait_until(lambda: len({node.view().get("applied_index") for node in self.nodes}) == 1)
            for node in sorted(self.nodes, key=Node.leads):
                assert node.stop() == 0, node.log()
            found = [subprocess.check_output([DIGEST, node.data]).split() for node in self.nodes]
            if len({index for index, *_ in found}) == 1:
                return found
            for node in self.nodes:
                node.start()
            self.await_whole()

        first, *others = wait_until(digests)
        assert int(first[1]) > 0 and others == [first] * len(others)

    def close(self):
        for node in self.nodes:
            if node.process:
                node.stop(signal.SIGKILL)
            if node.inbound:
                node.inbound.close()
            for reservation in node.reserved:
                reservation.socket.close()
            if (node.folder / "log").exists():
                print(f"---- {node.folder.name} at {node.peer} ----\n{node.log()[-6000:]}")
            shutil.rmtree(node.data, ignore_errors=True)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()
