"""`nixie backup` and `nixie check`, from end to end."""

import json
import random
import subprocess

from json_api import Api
from ledger import CONFIG, GONE, Ledger
from load import Load
from running import PROGRAM, environment, run_nixie


class History(Ledger):
    """Once `since` is set, also gathers every place where a copy may have been since then."""

    since = None

    def note(self, copies):
        if self.since is not None:
            for copy in copies:
                self.since[copy] = self.since.get(copy, {GONE}) | self.allowed[copy]

    def propose(self, moves):
        acknowledge = super().propose(moves)
        self.note(moves)
        return acknowledge


def test_a_backup_taken_under_load_is_whole_and_opens(start_broker, tmp_path):
    broker, ledger = start_broker(CONFIG), History()
    load = Load(ledger, random.Random(1))
    load.leave_sparse_extents(broker)
    broker.restart()  # Now some rows are in RocksDB, and the load puts others in the journal.
    with load.connect(broker) as client:
        client.run_until(lambda: ledger.acknowledged > 300)
        ledger.since = dict(ledger.allowed)
        words = [PROGRAM, "backup", tmp_path / "backup"]
        with subprocess.Popen(words, env=environment(NIXIE_DATA=str(broker.data))) as backup:
            client.run_until(lambda: backup.poll() is not None)
        assert backup.returncode == 0
    assert broker.stop() == 0

    report = json.loads(run_nixie("check", "--data", tmp_path / "backup", "--json").stdout)
    assert report["messages"] >= 3
    restored = Ledger()
    restored.allowed = ledger.since
    broker.data = tmp_path / "backup"
    restored.audit(broker.start())


def test_check_counts_what_a_stopped_broker_holds_and_refuses_a_running_one(start_broker):
    broker = start_broker({"Queues": [{"Name": "a"}, {"Name": "b"}]})
    Api(broker).send("a", {"body": "x" * 1000}, {"body": "y" * 1000})
    assert "in use" in run_nixie("check", "--data", broker.data, status=1).stderr
    broker.kill()
    report = json.loads(run_nixie("check", "--data", broker.data, "--json").stdout)
    assert (report["entities"], report["messages"]) == (2, 2)
    assert 2000 <= report["body_bytes"] < 2200


def test_a_backup_overwrites_nothing(broker, tmp_path):
    (tmp_path / "mine").write_text("precious")
    assert "new or empty" in broker.run("backup", tmp_path, status=1).stderr
    assert [path.name for path in tmp_path.iterdir()] == ["mine"]
