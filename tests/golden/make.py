"""Makes the golden folder of a new format. One that has been released is never made again.

    PYTHONPATH=tests:tests/wire /usr/bin/python3 tests/golden/make.py tests/golden/format-N

Half of it is written before a restart, and lies in RocksDB and a body file. The rest is still in
the journal, which ends as after a crash: with a purge at work, and a transfer that has set out.
"""

import json
import struct
import sys
import tempfile
import time
from pathlib import Path

from json_api import Api, dlq
from proton_peer import Peer
from running import Broker, wait_until
from views import HANDING, PURGED, PURGED_COUNT, SESSION_STATE, TAKING, TRAVELLERS, view_all

DAY_MS = 86_400_000
FAMILY_TRANSFERS = 14
SEGMENT_HEADER_BYTES = 40
RECORD_HEADER = struct.Struct("<QQQIHHQQ")
ROW_HEADER = struct.Struct("<QQQIHH")
RULES = {
    "large": {
        "FilterType": "Sql",
        "SqlFilter": {"SqlExpression": "amount > @limit", "Parameters": {"@limit": 100}},
        "Action": {"SqlExpression": "SET size = 'large'"},
    },
    "red": {
        "FilterType": "Correlation",
        "CorrelationFilter": {"Label": "paint", "Properties": {"colour": "red"}},
    },
}


def define(api):
    api.create("orders", LockDuration="PT2M", MaxDeliveryCount=7, UserMetadata="café")
    api.create("sessions", RequiresSession=True)
    api.create("once", RequiresDuplicateDetection=True, DuplicateDetectionHistoryTimeWindow="P7D")
    api.create("spread", EnablePartitioning=True)
    api.create("closed", Status="SendDisabled")
    api.create("relay", ForwardTo="closed")
    api.create("faulted", PoisonHandling={"ReceiveRetryCount": 0, "MaxRetryCycles": 0})
    api.create(PURGED)
    api.create(TAKING)
    api.create(HANDING)
    api.create("traces")
    api.create("events", "topic")
    api.create("events/Subscriptions/all")
    api.create("events/Subscriptions/some")
    api("DELETE", "rule", entity="events/Subscriptions/some", name="$Default")
    for name, rule in RULES.items():
        api("POST", "rule", {"properties": rule}, entity="events/Subscriptions/some", name=name)
    api("POST", "key", {"rights": ["listen"], "primary": "golden reader"}, name="reader")
    key = {"rights": ["send"], "primary": "golden writer"}
    api("POST", "key", key, entity="orders", name="writer")


def fill_orders(api, half):
    def held(body):
        api.send("orders", {"body": f"{body} {half}", "message_id": f"{body}-{half}"})
        *earlier, message = api.receive("orders", count=100)
        if earlier:
            api.settle("orders", earlier, "release")
        return [message]

    api.settle("orders", held("redriven"), "dead_letter", reason="again")
    api.run_job(dlq("orders"), type="redrive", selection={"reason": "again"}, action="SET n = 2")
    api.settle("orders", held("deferred"), "defer", properties={"why": "later"})
    api.settle("orders", held("dead"), "dead_letter", reason="Broken", description="No such part")
    api.settle("orders", held("retrying"), "abandon", retry_after_ms=DAY_MS)
    api.settle("orders", held("abandoned"), "abandon", properties={"tries": 1})
    api.send(
        "orders",
        {"body": f"scheduled {half}", "scheduled_time": "2200-01-01T00:00:00Z"},
        {
            "body_base64": "AAH+/w==",
            "properties": {"text": "ünï", "count": -3, "share": 0.5, "flag": True},
            "ttl_ms": 30 * DAY_MS,
            **{field: f"a {field}" for field in ["subject", "to", "reply_to", "correlation_id"]},
        },
    )


def fill_traces(api, half):
    """While other texts use up the notes' budget, these are stored as details."""
    crowd = 20 if half == "stored" else 0
    for number in range(crowd):
        api.send("traces", {"body": "crowd"})
        text = f"{number:04}" * 1000
        api.settle("traces", api.receive("traces"), "dead_letter", reason="Crowd", description=text)
    api.send("traces", {"body": f"dead {half}"}, {"body": f"abandoned {half}"})
    *earlier, dead, abandoned = api.receive("traces", count=100)
    if earlier:
        api.settle("traces", earlier, "release")
    trace = "".join(f"\n   at Orders.Step{n}() in {half}.cs:line {n}" for n in range(120))
    api.settle("traces", [dead], "dead_letter", reason="Crashed", description=f"Failed{trace}")
    api.settle("traces", [abandoned], "abandon", properties={"error": f"Timed out{trace}"})
    api.run_job(dlq("traces"), type="purge", selection={"reason": "Crowd"})


def cut_after_departure(journal):
    """Blanks the records after the last one that put a parcel, as if they had not been synced."""
    data = bytearray(journal.read_bytes())
    at, cut = SEGMENT_HEADER_BYTES, None
    while at < len(data):
        _, _, size, row_count, *_ = RECORD_HEADER.unpack_from(data, at)
        rows = data[at + RECORD_HEADER.size :][: row_count * ROW_HEADER.size]
        at += size
        if (FAMILY_TRANSFERS, 0) in [row[-2:] for row in ROW_HEADER.iter_unpack(rows)]:
            cut = at
    assert cut, "the journal was sealed just as the transfer set out: try again"
    journal.write_bytes(data[:cut].ljust(len(data), b"\0"))


def fill(broker, half):
    api = Api(broker)
    fill_traces(api, half)
    fill_orders(api, half)
    api.send("once", {"body": half, "message_id": half}, {"body": "twin", "message_id": half})
    api.send("spread", {"body": half, "partition_key": half})
    api.send("events", {"body": half, "properties": {"amount": 500}})
    api.send("relay", {"body": half})
    wait_until(lambda: half in api.bodies(dlq("relay/$Transfer")))
    api.send("sessions", {"body": half, "session_id": half})
    peer = Peer(broker, broker.key)
    link = peer.receiver("sessions", session_id=half)
    state = {"session-id": half, "session-state": SESSION_STATE}
    properties = {"operation": "com.microsoft:set-session-state", "associated-link-name": link.name}
    peer.call("sessions/$management", properties, state)
    peer.socket.close()


def make(broker, folder):
    api = Api(broker)
    define(api)
    fill(broker, "stored")
    broker.restart()
    fill(broker, "journalled")
    api.send("faulted", {"body": "poison"})
    api.settle("faulted", api.receive("faulted"), "abandon")
    api.send(PURGED, *[{"body": ""}] * PURGED_COUNT)
    api("POST", "jobs", {"type": "purge", "rate_per_second": 1}, entity=PURGED)
    expected = {"made_s": int(time.time()), "view": view_all(broker)}
    api.send(HANDING, *({"body": body} for body in TRAVELLERS))
    api("PATCH", "entity", {"properties": {"ForwardTo": TAKING}}, entity=HANDING)
    wait_until(lambda: api.bodies(TAKING) == TRAVELLERS)
    broker.cli("backup", folder)
    cut_after_departure(max(folder.glob("db/journal-*")))
    for unread in [*folder.glob("db/OPTIONS-*"), *folder.glob("db/*.log")]:
        unread.unlink()
    (folder / "expected.json").write_text(json.dumps(expected, indent=2) + "\n")


def main():
    with tempfile.TemporaryDirectory() as scratch:
        broker = Broker(Path(scratch), shards=3).start()
        try:
            make(broker, Path(sys.argv[1]).resolve())
        finally:
            broker.close()


if __name__ == "__main__":
    main()
