"""What an operator does with a cluster, and what goes wrong meanwhile."""

import http.client
import json
import re
import secrets
import shutil
import signal
import ssl

import pytest
from client import Client
from json_api import Api
from nodes import has_engine
from running import TOP, Broker, run_nixie, wait_until


def members(node):
    return json.loads(node.cli("cluster", "status", "--json"))["members"]


def await_log(node, words):
    wait_until(lambda: words in node.log())


@pytest.mark.threads
def test_any_node_serves_any_client_through_a_handover_and_a_stop(cluster):
    for number, node in enumerate(cluster.nodes):
        Api(node).send("q", {"body": str(number)})
    follower = cluster.followers()[0]
    status = Api(follower)("GET", "cluster")
    assert sorted(member["role"] for member in status["members"]) == ["follower"] * 2 + ["leader"]
    assert {member["peer"] for member in status["members"]} == {n.peer for n in cluster.nodes}
    assert "can lose 1 node" in follower.cli("cluster", "status")

    # Whoever leads, its certificate is of the authority that every node has a copy of.
    follower.cli("cluster", "handover", follower.peer)
    assert follower.leads()
    for node in cluster.nodes:
        trust = ssl.create_default_context(cafile=node.ca_file)
        secure = http.client.HTTPSConnection(node.host, node.port, context=trust)
        secure.request("GET", "/health")
        assert secure.getresponse().status == 200
        secure.close()

    other = cluster.followers()[0]
    with Client(other) as client:
        (connection,) = Api(other)("GET", "connections")["connections"]
        assert connection["client"] == "%s:%d" % client.socket.getsockname()
        other.process.send_signal(signal.SIGTERM)
        while client.step():
            pass
        assert client.connection.remote_condition.name == "amqp:connection:forced"
    assert other.await_exit() == 0
    assert Api(follower).bodies("q") == ["0", "1", "2"]
    assert "started anew, because it lost" not in "".join(node.log() for node in cluster.nodes)
    other.start()
    cluster.await_whole()
    cluster.assert_same_rows()


def test_a_single_node_becomes_a_cluster_and_the_last_of_that_a_single_node(make_cluster):
    cluster = make_cluster()
    first, _, last = cluster.nodes
    single = Broker(first.folder).start()
    Api(single).create("q")
    Api(single).send("q", {"body": "before"})
    assert Api(single)("GET", "cluster") == {"cluster": None, "members": []}
    assert "in use" in run_nixie("cluster", "init", "--data", first.data, status=1).stderr
    assert single.stop() == 0
    assert "nixie cluster init" in run_nixie(*first.words(), status=1).stderr

    cluster.start()
    assert last.key == single.key
    (number,) = Api(last).send("q", {"body": "after"})
    wait_until(lambda: all(member["lag_entries"] == 0 for member in members(last)))
    last.cli("backup", cluster.folder / "backup")
    assert "2 messages" in run_nixie("check", "--data", cluster.folder / "backup").stdout
    for node in cluster.others(last):
        node.kill()

    def refusal():
        try:
            return last.http("GET", "/health")
        except ConnectionError:
            return None

    wait_until(lambda: not last.view().get("quorum", True))
    assert wait_until(refusal).status == 503
    assert "no quorum" in last.run("cluster", "status", status=1).stderr
    with Client(last) as client:
        assert "no quorum" in client.connection.remote_condition.description
    assert "nixie_cluster_quorum 0" in last.own("/metrics")[1] and "no quorum" in last.log()

    assert last.stop() == 0
    assert (
        "belongs to a cluster"
        in run_nixie("serve", "--data", last.data, "--listen", "127.0.0.1:0", status=1).stderr
    )
    assert "--force" in run_nixie("cluster", "leave", "--data", last.data, status=2).stderr
    run_nixie("cluster", "leave", "--force", "--data", last.data)
    alone = Broker(last.folder).start()
    try:
        assert Api(alone).bodies("q") == ["before", "after"]
        assert Api(alone).send("q", {"body": "alone"})[0] > number + 1
    finally:
        assert alone.stop() == 0


def test_strangers_are_refused_and_the_secret_can_change(cluster):
    stranger = cluster.add()
    stranger.secret = cluster.folder / "wrong"
    stranger.secret.write_text(secrets.token_hex(32))
    stranger.start()
    await_log(stranger, "it has another --cluster-secret")
    await_log(cluster.nodes[0], "did not prove the cluster's secret")
    assert stranger.stop() == 0

    # The founder of another cluster takes the place of a member that is down.
    stranger.wipe()
    absent = next(node for node in cluster.followers() if node is not stranger)
    assert absent.stop() == 0
    own_data, absent.data = absent.data, stranger.data
    run_nixie("cluster", "init", "--data", absent.data)
    absent.start()
    await_log(cluster.leader(cluster.others(absent)), "of different clusters")
    assert absent.stop() == 0
    absent.data = own_data
    cluster.nodes.remove(stranger)

    old, new = cluster.secret.read_text(), secrets.token_hex(32) + "\n"
    for count, content in enumerate([old + new, new + old, new], 1):
        cluster.secret.write_text(content)
        for node in cluster.others(absent):
            node.process.send_signal(signal.SIGHUP)
            wait_until(lambda: node.log().count("secret again") == count)
    absent.start()
    cluster.await_whole()
    assert len(members(absent)) == 3


def test_an_old_image_and_a_damaged_disk_stop_their_node_until_it_rejoins(cluster):
    node = cluster.followers()[0]
    assert node.stop() == 0
    shutil.copytree(node.data, node.folder / "image")
    node.start()
    cluster.await_whole()
    Api(node).send("q", {"body": "kept"})
    wait_until(lambda: all(member["lag_entries"] == 0 for member in members(node)))
    assert node.stop() == 0
    node.wipe()
    (node.folder / "image").rename(node.data)
    assert node.start().await_exit() == 1
    assert "an old image" in node.log()
    assert "nixie cluster rejoin" in run_nixie(*node.words(), status=1).stderr

    run_nixie("cluster", "rejoin", "--data", node.data)
    assert (node.data / "set-aside-1" / "db").is_dir()
    node.start()
    cluster.await_whole()
    assert node.stop() == 0
    with max((node.data / "db").glob("journal-*")).open("r+b") as journal:
        journal.write(b"rot")
    refusal = run_nixie(*node.words(), status=1).stderr
    assert "is damaged" in refusal and "nixie cluster rejoin" in refusal

    run_nixie("cluster", "rejoin", "--data", node.data)
    node.start()
    cluster.await_whole()
    node.cli("cluster", "handover", node.peer)
    assert Api(node).bodies("q") == ["kept"]


def test_a_body_that_is_damaged_on_the_leader_comes_back_with_a_handover(cluster):
    node, body = cluster.followers()[0], secrets.token_hex(2000)
    Api(node).send("q", {"body": body})
    wait_until(lambda: node.view()["applied_index"] == cluster.leader().view()["applied_index"])
    assert node.stop() == 0
    for path in (node.data / "db").glob("bod*"):
        path.write_bytes(path.read_bytes().replace(body[:64].encode(), b"-" * 64))
    node.start()
    cluster.await_whole()
    wait_until(lambda: node.run("cluster", "handover", node.peer, status=None).returncode == 0)
    assert Api(node).bodies("q") == []
    wait_until(lambda: node.run("cluster", "handover", status=None).returncode == 0)
    assert wait_until(lambda: Api(node).bodies("q")) == [body]


def test_a_member_is_removed_only_if_a_quorum_stays(cluster):
    leader, (down, removed) = cluster.leader(), cluster.followers()

    def remove(member, status):
        return leader.run("cluster", "remove", member, "--yes", status=status).stderr

    assert "no member 'nobody'" in remove("nobody", 1)
    assert "Hand over first" in remove(leader.peer, 1)
    down.kill()
    await_log(leader, f"{down.peer} does not answer")
    assert "unreachable" in leader.cli("cluster", "status")
    assert "no quorum" in remove(removed.peer, 1)
    assert "cannot lead" in leader.run("cluster", "handover", down.peer, status=1).stderr

    served = set(
        re.findall(r"^# TYPE (nixie_cluster\w+)", leader.http("GET", "/metrics").text, re.M)
    )
    assert "nixie_cluster_spare_voters 0" in leader.own("/metrics")[1]
    assert set(re.findall(r"`(nixie_cluster\w+)`", (TOP / "docs/cluster.md").read_text())) == served
    alerts = (TOP / "docs/examples/cluster-alerts.yml").read_text()
    assert set() < set(re.findall(r"nixie_\w+", alerts)) <= served

    down.start()
    wait_until(lambda: all(member["reachable"] for member in members(leader)))
    remove(removed.peer, 0)
    assert removed.await_exit() == 1 and "was removed from its cluster" in removed.log()
    assert {member["peer"] for member in members(down)} == {leader.peer, down.peer}


def test_a_promotion_undoes_no_change_of_key_or_entity(cluster):
    first = cluster.nodes[0]
    first.cli("queue", "delete", "q", "--yes")
    first.cli("key", "update", "RootManageSharedAccessKey", "--regenerate", "primary")
    for node in cluster.nodes:
        wait_until(lambda: node.key not in (node.data / "connection-string").read_text())
    follower = cluster.followers()[0]
    follower.cli("cluster", "handover", follower.peer)
    assert "nixie config apply" in follower.log()
    assert json.loads(follower.cli("stats", "--json")) == []


def test_sends_are_refused_while_both_followers_lack_room(cluster):
    leader = cluster.leader()
    for node in cluster.followers():
        assert (
            leader.http("POST", "/$api/send?entity=q", {"messages": [{"body": "x"}]}).status == 200
        )
        assert node.stop() == 0
        node.flags += ["--disk-reserve", 1 << 60]
        node.start()
        cluster.await_whole()
    await_log(leader, "the followers' disks are full")
    assert (
        Api(leader)("POST", "send", {"messages": [{"body": "x"}]}, 507, entity="q")["error"]
        == "disk_full"
    )
    assert len(Api(leader).receive("q", count=2)) > 0


def test_wrong_usage_names_its_cause(engine, tmp_path):
    (secret := tmp_path / "secret").write_text("a" * 32)
    (short := tmp_path / "short").write_text("hunter2\n")
    serve = ["serve", "--data", tmp_path / "data", "--listen", "127.0.0.1:0"]
    node = [*serve, "--peer-listen", "127.0.0.1:0", "--cluster-secret"]
    for words, status, cause in [
        ([*serve, "--join", "127.0.0.1:1"], 2, "needs both --peer-listen and --cluster-secret"),
        ([*node, secret, "--dev"], 2, "well-known key"),
        ([*node, secret, "--join", "nowhere"], 2, "is not HOST:PORT"),
        ([*node, secret, "--election-timeout", "1ms"], 2, "from 100ms"),
        ([*node, short], 1, "at least 32 characters"),
        ([*node, tmp_path / "missing"], 1, "cannot read the cluster's secret"),
        ([*node, secret], 1, "give --join"),
        (["cluster", "rejoin", "--data", tmp_path], 1, "not the folder of a cluster's node"),
    ]:
        assert cause in run_nixie(*words, status=status).stderr
    assert not (tmp_path / "data").exists()


def test_a_build_without_the_engine_says_how_to_get_it(tmp_path):
    if has_engine():
        pytest.skip("this build has it")
    assert "tools/cluster" in run_nixie("cluster", "init", "--data", tmp_path, status=1).stderr
    assert not list(tmp_path.iterdir())
