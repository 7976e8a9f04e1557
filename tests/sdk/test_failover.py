"""Each SDK sends through a balancer while a cluster hands over, stops nodes and loses its leader.

A sender numbers its messages, and appends to $NIXIE_SENDS when each send began and ended, until
that file is gone. Its retry settings are those of docs/cluster.md. -s shows the longest sends.
"""

import contextlib
import threading
import time
from types import SimpleNamespace

import pytest
from json_api import Api
from nodes import Cluster, Forwarder
from running import wait_until
from test_conformance import MAVEN, python_suite, run_suite  # noqa: F401

pytestmark = pytest.mark.slow

COMMANDS = {
    "go": lambda: ["go", "test", "-count=1", "-run", "Failover", "./..."],
    "java": lambda: [*MAVEN, "-Dtest=FailoverTest"],
    "javascript": lambda: ["node", "failover.js"],
    "python": lambda: python_suite("-k", "failover"),
}
CONFIG = {"Queues": [{"Name": "q", "Properties": {"RequiresDuplicateDetection": True}}]}


def disturb(cluster, sends, timings):
    def read():
        return [tuple(map(int, line.split())) for line in sends.read_text().split("\n")[:-1]]

    def carry_on():
        count = len(read())
        wait_until(lambda: len(read()) > count + 20, 300)

    def restart(node, how):
        how(node)
        cluster.leader()
        carry_on()
        node.start()

    events = {
        "handover": lambda: cluster.leader().cli("cluster", "handover"),
        "stop of its follower": lambda: restart(cluster.entrance, lambda node: node.stop()),
        "stop of the leader": lambda: restart(cluster.leader(), lambda node: node.stop()),
        "kill of the leader": lambda: restart(cluster.leader(), lambda node: node.kill()),
    }
    try:
        carry_on()
        for name, event in events.items():
            began_ms = time.time() * 1000
            event()
            carry_on()
            timings[name] = max(end - begin for begin, end in read() if end >= began_ms)
            cluster.await_whole()
    finally:
        sends.rename(sends.with_suffix(".done"))


@pytest.mark.parametrize("language", COMMANDS)
def test_no_send_fails_or_is_lost(language, run_suite, tmp_path):  # noqa: F811
    (sends := tmp_path / "sends").touch()
    timings = {}
    with Cluster(tmp_path, config=CONFIG) as cluster:
        cluster.election_timeout = "300ms"
        cluster.start()

        def followers_first():
            running = sorted((n for n in cluster.nodes if n.process), key=lambda n: n.leads())
            cluster.entrance = running[0]
            return [node.port for node in running]

        with contextlib.closing(Forwarder(followers_first)) as balancer:
            front = SimpleNamespace(
                folder=tmp_path,
                ca_file=cluster.nodes[0].ca_file,
                connection_string=f"Endpoint=sb://127.0.0.1:{balancer.port};{cluster.credentials}",
            )
            thread = threading.Thread(target=disturb, args=(cluster, sends, timings), daemon=True)
            thread.start()
            run_suite(front, language, COMMANDS[language], NIXIE_SENDS=str(sends))
            thread.join()
        stored = Api(cluster.leader()).bodies("q", limit=250)
    assert len(timings) == 4 and stored == [str(number) for number in range(len(stored))]
    assert len(stored) == len(sends.with_suffix(".done").read_text().splitlines())
    print(f"{language}: the longest send, in ms: {timings}")
