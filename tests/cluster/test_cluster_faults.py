"""Nothing acknowledged is lost, duplicated or brought back, whatever befalls a minority.

NIXIE_CRASH_ROUNDS sets how often each fault strikes, NIXIE_SEED the choices that are made, and
NIXIE_SNAPSHOT_MIB the size of the snapshot.
"""

import contextlib
import os
import random
import signal
import threading

import pytest
from client import Client
from disk import Disk
from ledger import CONFIG, Ledger, api
from load import Load, message_of
from running import wait_until

pytestmark = pytest.mark.unsanitized

ROUNDS = int(os.environ.get("NIXIE_CRASH_ROUNDS", 1))
SNAPSHOT_MIB = int(os.environ.get("NIXIE_SNAPSHOT_MIB", 48))
INSTALLED = "a snapshot from the leader replaces its data"


class Trial:
    """Each fault is a context, inside which the cluster must go on without its victim."""

    def __init__(self, cluster, with_disks=False):
        seed = int(os.environ.get("NIXIE_SEED", random.getrandbits(32)))
        print(f"NIXIE_SEED={seed}")
        self.chance, self.cluster, self.ledger = random.Random(seed), cluster, Ledger()
        self.load = Load(self.ledger, self.chance)
        self.disks = {node: Disk(node) for node in cluster.nodes if with_disks}
        self.installs = dict.fromkeys(cluster.nodes, 0)
        for node in cluster.nodes:
            node.shards = self.chance.randint(1, 4)
            node.io = self.chance.choice(["auto", "epoll"])
        cluster.start()

    def cut_power_of_dead(self, node):
        disk, installs = self.disks[node], node.log().count(INSTALLED)
        if installs != self.installs[node]:
            os.truncate(disk.log, 0)  # The shim cannot undo what was done to a former db/.
        self.installs[node] = installs
        disk.controls.calls_to_live = 0
        disk.cut_power(self.chance)

    @contextlib.contextmanager
    def kill(self, node):
        node.kill()
        yield
        node.start()

    @contextlib.contextmanager
    def power_cut(self, node):
        node.kill()
        self.cut_power_of_dead(node)
        yield
        node.start()

    @contextlib.contextmanager
    def blackout(self, _):
        for node in self.cluster.nodes:
            node.process.kill()
        for node in self.cluster.nodes:
            node.kill()
            self.cut_power_of_dead(node)
        late = self.chance.choice(self.cluster.nodes)
        for node in self.cluster.others(late):
            node.start()
        self.absent = late
        yield
        late.start()

    @contextlib.contextmanager
    def stop(self, node):
        assert node.stop() == 0, node.log()
        yield
        node.start()

    @contextlib.contextmanager
    def freeze(self, node):
        node.process.send_signal(signal.SIGSTOP)
        yield
        node.process.send_signal(signal.SIGCONT)

    @contextlib.contextmanager
    def deafen(self, node):
        """It is heard, but hears nothing."""
        node.inbound.open = False
        yield
        node.inbound.open = True

    @contextlib.contextmanager
    def wipe(self, node):
        node.kill()
        node.wipe()
        yield
        node.start()

    def work(self, client, count):
        """Returns whether the connection lasted."""
        goal = self.ledger.acknowledged + count
        while self.ledger.acknowledged < goal:
            if not client.step():
                return False
            if self.chance.random() < 0.03 and self.absent is None:
                self.load.redrive()
        return True

    def audit(self, node):
        # A handover ends whatever the last client still had under way.
        node.run("cluster", "handover", status=None)
        self.ledger.audit(node)

    def strike(self, fault, at_leader):
        victim = (
            self.cluster.leader() if at_leader else self.chance.choice(self.cluster.followers())
        )
        print(fault.__name__, "of", victim.folder.name, "the leader" if at_leader else "")
        self.absent = None
        with contextlib.ExitStack() as stack:
            with self.load.connect(self.chance.choice(self.cluster.others(victim))) as client:
                moves = self.load.done["transaction"]
                while self.work(client, 20) and self.load.done["transaction"] == moves:
                    pass
                self.work(client, self.chance.randint(20, 200))
                self.absent = victim
                stack.enter_context(fault(victim))
                self.work(client, 1_000_000 if at_leader else 50)
            rest = self.cluster.others(self.absent)
            self.cluster.leader(rest)
            self.audit(self.chance.choice(rest))
            with self.load.connect(self.chance.choice(rest)) as client:
                self.work(client, 50)
        self.cluster.await_whole()
        self.audit(self.absent)

    def run(self, *faults):
        for _ in range(ROUNDS):
            for fault in faults:
                self.strike(fault, at_leader=True)
            self.strike(self.chance.choice(faults), at_leader=False)
        assert self.load.done["transaction"] and self.load.done["dead-letter"], self.load.done
        self.cluster.assert_same_rows()


def test_every_promise_outlives_kills_stops_and_lost_disks(make_cluster):
    trial = Trial(make_cluster(config=CONFIG))
    trial.run(trial.kill, trial.stop, trial.wipe)


def test_every_promise_outlives_power_cuts(make_cluster):
    trial = Trial(make_cluster(config=CONFIG), with_disks=True)
    trial.run(trial.power_cut, trial.blackout)


def test_every_promise_outlives_freezes_and_one_way_partitions(make_cluster):
    trial = Trial(make_cluster(config=CONFIG, relayed=True))
    trial.run(trial.freeze, trial.deafen)


def test_five_nodes_outlive_the_loss_of_two(make_cluster):
    trial = Trial(make_cluster(size=5, config=CONFIG))

    @contextlib.contextmanager
    def kill_two(node):
        other = trial.chance.choice(trial.cluster.others(node, trial.load.broker))
        with trial.kill(node), trial.kill(other):
            trial.cluster.nodes.remove(other)
            yield
            trial.cluster.nodes.append(other)

    trial.strike(kill_two, at_leader=True)
    trial.cluster.assert_same_rows()


def test_a_frozen_leader_delivers_nothing_that_another_has_settled(cluster):
    old = cluster.leader()
    old.cli("send", "q", "once")
    deliveries = []
    with Client(old) as client:
        link = client.receive("q", lambda *delivery: deliveries.append(delivery), 0)
        client.run_until(lambda: link.remote_source.address)
        old.process.send_signal(signal.SIGSTOP)
        new = cluster.leader(cluster.others(old))
        assert "once" in new.cli("receive", "q")

        # It must meet its client before any news, so the others are frozen in their turn.
        link.flow(1)
        for node in cluster.others(old):
            node.process.send_signal(signal.SIGSTOP)
        client.socket.sendall(client.transport.peek(client.transport.pending()))
        client.transport.pop(client.transport.pending())
        old.process.send_signal(signal.SIGCONT)
        while client.step():
            pass
    assert not deliveries


@pytest.mark.parametrize("act", ["send", "receive"])
def test_a_leader_that_is_cut_off_acknowledges_and_delivers_nothing(make_cluster, act):
    cluster = make_cluster(config={"Queues": [{"Name": "q"}]}, relayed=True).start()
    leader, heard = cluster.leader(), []
    leader.cli("send", "q", "kept")
    with Client(leader) as client:
        link = client.receive("q", lambda *delivery: heard.append(delivery), 0)
        client.sender("q")
        client.run_until(lambda: link.remote_source.address and client.sender("q").credit > 0)
        leader.inbound.open = False
        if act == "receive":
            link.flow(1)
        else:
            client.send("q", message_of("unheard"), heard.append)
        while client.step():
            pass
    assert not heard
    wait_until(lambda: "started anew, because it lost the lead" in leader.log())


def test_an_empty_node_takes_a_large_snapshot_under_load(make_cluster):
    config = CONFIG | {
        "Queues": [*CONFIG["Queues"], {"Name": "bulk", "Properties": {"MaxSizeInMegabytes": 81920}}]
    }
    trial = Trial(make_cluster(config=config))
    cluster, trial.absent = trial.cluster, None
    for _ in range(SNAPSHOT_MIB // 8):
        messages = [{"body": os.urandom(1 << 16).hex()} for _ in range(64)]
        api(cluster.leader(), "POST", "send", {"messages": messages}, entity="bulk")
    victim, whole = cluster.followers()[0], threading.Event()
    with trial.wipe(victim):
        pass
    waiter = threading.Thread(target=lambda: (cluster.await_whole(120 + SNAPSHOT_MIB), whole.set()))
    waiter.start()
    while waiter.is_alive():
        with trial.load.connect(cluster.leader()) as client:
            while waiter.is_alive() and trial.work(client, 20):
                pass
    assert whole.is_set()
    victim.cli("cluster", "handover", victim.peer)
    assert victim.stats("bulk")["active"] == SNAPSHOT_MIB // 8 * 64
    cluster.assert_same_rows()


def test_a_node_that_missed_many_segments_catches_up_from_the_kept_log(cluster):
    absent, other = cluster.followers()
    installs = absent.log().count(INSTALLED)
    absent.kill()
    other.cli("bench", "dead-letter", "--size", "64KiB", "--messages", 2500, "--in-flight", 64)
    other.cli("send", "q", "last")
    other.cli("cluster", "handover", other.peer)
    assert other.stop() == 0
    other.start()
    wait_until(lambda: other.view().get("kept_log_bytes", 0) > 128 << 20)
    absent.start()
    cluster.await_whole()
    cluster.assert_same_rows()
    assert absent.log().count(INSTALLED) == installs
