"""A data folder of each format, which every later version must open whole. make.py made them."""

import json
import shutil
import time
from pathlib import Path

import pytest
from disk import Disk
from json_api import Api, dlq
from proton_peer import Peer, queues
from running import Broker, run_nixie, wait_until
from views import HANDING, PURGED, PURGED_COUNT, SESSION_STATE, TAKING, TRAVELLERS
from views import known_part, view_all

pytestmark = pytest.mark.unsanitized

FOLDERS = sorted(Path(__file__).parent.glob("format-*"))
HALVES = ["stored", "journalled"]


@pytest.fixture(params=FOLDERS, ids=lambda folder: folder.name)
def folder(request):
    return request.param


@pytest.fixture
def expected(folder):
    return json.loads((folder / "expected.json").read_text())


@pytest.fixture
def golden(tmp_path, folder, expected):
    """A broker on a copy, whose clock says that the folder was made a minute ago."""
    broker = Broker(tmp_path)
    shutil.copytree(folder / "db", broker.data / "db")
    run_nixie("check", "--data", broker.data)
    Disk(broker).controls.wall_ahead_s = expected["made_s"] + 60 - int(time.time())
    yield broker.start()
    assert broker.close() == 0, broker.log()


def test_it_shows_all_that_it_showed_when_it_was_made(golden, expected):
    assert known_part(view_all(golden), expected["view"]) == expected["view"]
    golden.restart(shards=1)
    assert known_part(view_all(golden), expected["view"]) == expected["view"]


def test_it_has_messages_in_every_state(golden):
    api = Api(golden)
    counts = {"active": 6, "deferred": 2, "scheduled": 2, "retrying": 2, "dead_letter": 2}
    assert known_part(api.stats("orders"), counts) == counts
    assert api.bodies(dlq("relay/$Transfer")) == HALVES
    assert api.stats("faulted")["faulted_sequence_number"] == 1
    assert len(api.receive("orders", count=100)) == 6


def test_its_history_rules_and_keys_are_in_force(golden):
    api = Api(golden)
    api.send("once", *({"body": "new", "message_id": name} for name in [*HALVES, "unseen"]))
    assert api.bodies("once") == [*HALVES, "new"]

    red = {"body": "red", "subject": "paint", "properties": {"colour": "red"}}
    api.send("events", red, {"body": "small", "properties": {"amount": 100}})
    assert api.bodies("events/Subscriptions/some") == [*HALVES, "red"]

    assert Api(golden, golden.token("", "reader", "golden reader")).bodies("once")
    writer = Api(golden, golden.token("orders", "writer", "golden writer"))
    last = max(message["sequence_number"] for message in api.peek("orders"))
    assert writer.send("orders", {"body": "next"})[0] > last


def test_its_sessions_have_their_state(golden):
    peer = Peer(golden, golden.key)
    for half in HALVES:
        link = peer.receiver("sessions", session_id=half)
        properties = {"operation": "com.microsoft:get-session-state"}
        properties["associated-link-name"] = link.name
        reply = peer.call("sessions/$management", properties, {"session-id": half})
        assert reply["session-state"] == SESSION_STATE


def test_its_running_job_goes_on(golden):
    api = Api(golden)
    (job,) = api("GET", "jobs", entity=PURGED)["jobs"]
    assert (job["state"], job["total"]) == ("running", PURGED_COUNT)
    wait_until(lambda: api.stats(PURGED)["active"] < PURGED_COUNT - job["taken"])


@pytest.mark.parametrize("folder", FOLDERS[:1], ids=lambda folder: folder.name)
def test_its_session_ids_keep_their_letter_case_apart(golden):
    api = Api(golden)
    api.send("sessions", {"body": "other", "session_id": HALVES[0].upper()})
    api.create("newer", RequiresSession=True)
    config = golden.folder / "config.json"
    config.write_text(json.dumps(queues("sessions", RequiresSession=True)))
    golden.flags += ["--config", config]
    golden.restart()
    api = Api(golden)
    for entity, apart in [("sessions", True), ("newer", False)]:
        assert api("GET", "entity", entity=entity)["properties"]["CaseSensitiveSessionIds"] == apart
    page = api("GET", "messages", entity="sessions", session_id=HALVES[0].upper())
    assert [message["body"] for message in page["messages"]] == ["other"]


@pytest.mark.parametrize("folder", FOLDERS[1:], ids=lambda folder: folder.name)
def test_its_transfer_arrives_once(golden):
    api = Api(golden)
    wait_until(lambda: api.bodies(TAKING))
    assert Api(golden.restart()).bodies(TAKING) == TRAVELLERS
    assert api.stats(HANDING)["active"] == 0
