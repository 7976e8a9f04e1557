"""What the broker has promised about each message, and an audit of whether it kept its word."""

import hashlib
import urllib.parse
from collections import defaultdict

from running import wait_until

GONE = None
DEAD = "work/$DeadLetterQueue"
AUDIT, SINK = "events/Subscriptions/audit", "sink"
PLACES = ["work", DEAD, "redriven", "done", "spread", AUDIT, SINK, "kept"]
LONG_LOCKS = {"LockDuration": "PT5M"}  # They must outlast the jumps of the clock.

#   inlet -> events -+-> audit          work -+-> complete           spread: 16 partitions
#                    +-> relay -> sink        +-> transaction -> done     kept: never received
#                                             +-> DLQ -> redrive -> redriven
CONFIG = {
    "Queues": [
        *({"Name": name, "Properties": LONG_LOCKS} for name in ["work", "redriven", "done", SINK]),
        {"Name": "kept"},
        {"Name": "spread", "Properties": LONG_LOCKS | {"EnablePartitioning": True}},
        {"Name": "inlet", "Properties": {"ForwardTo": "events"}},
    ],
    "Topics": [
        {
            "Name": "events",
            "Subscriptions": [
                {"Name": "audit", "Properties": LONG_LOCKS},
                {"Name": "relay", "Properties": {"ForwardTo": SINK}},
            ],
        }
    ],
}


def body_of(name):
    """One in eight is large enough to span many sectors."""
    digest = hashlib.sha256(name.encode()).hexdigest()
    return digest * (400 if digest[0] in "01" else 2)


def copy_of(name, place):
    """The copies that a topic makes go their own ways."""
    return name, place == SINK


def api(broker, method, route, body=None, **query):
    response = broker.http(method, f"/$api/{route}?{urllib.parse.urlencode(query)}", body)
    assert response.status < 300, response.text
    return response.json()


def browse(broker, place):
    start = 1
    while start:
        page = api(broker, "GET", "messages", entity=place, limit=250, **{"from": start})
        yield from page["messages"]
        start = page["next"]


def counts_at_rest(broker):
    """The count of each place, or None while a message is on its way."""
    if any(job["state"] == "running" for job in api(broker, "GET", "jobs")["jobs"]):
        return None
    stats = api(broker, "GET", "stats")["stats"]
    counts = {row["entity"]: row["active"] for row in stats}
    counts |= {row["entity"] + "/$DeadLetterQueue": row["dead_letter"] for row in stats}
    assert not any(row["transfer_dead_letter"] for row in stats)
    moving = any(row["transferring"] for row in stats)
    moving = moving or any(count for place, count in counts.items() if place not in PLACES)
    return None if moving else counts


class Ledger:
    """For each copy of a message, the places where it may be. It must be in exactly one."""

    def __init__(self):
        self.allowed = {}
        self.open_changes = {}
        self.acknowledged = 0

    def propose(self, moves):
        """`moves` maps copies to where they go, all or none. Returns what to call on the answer."""
        either = {copy: self.allowed.get(copy, {GONE}) | places for copy, places in moves.items()}
        self.allowed |= either
        self.open_changes[id(either)] = moves, either

        def acknowledge():
            self.acknowledged += 1
            del self.open_changes[id(either)]
            self.allowed |= {copy: moves[copy] for copy in self.undecided(either)}

        return acknowledge

    def undecided(self, either):
        """A delivery can overtake the answer, and that copy may have moved on since."""
        return [copy for copy in either if self.allowed[copy] is either[copy]]

    def witness(self, name, place, body):
        """A message was seen, so whatever brought it there must be durable."""
        copy = copy_of(name, place)
        allowed = self.allowed.get(copy, {GONE})
        assert place in allowed, f"{name} is back from the dead in {place}, not in {allowed}"
        assert body == body_of(name), f"{name} has another body"
        self.allowed[copy] = {DEAD, "redriven"} if place == DEAD else {place}

    def audit(self, broker):
        """Looks at every message of a broker that has no clients."""
        # Counts are gathered shard by shard, so a single look can miss a message on its way.
        looks = [None]
        while looks[-1] is None or looks[-1] != looks[-2]:
            looks.append(wait_until(lambda: counts_at_rest(broker)))
        found = defaultdict(list)
        for place in PLACES:
            messages = list(browse(broker, place))
            assert len(messages) == looks[-1][place], f"the count of {place} is wrong"
            for message in messages:
                name = message["message_id"]
                found[copy_of(name, place)].append((place, message["body"]))
        self.compare(found)

    def compare(self, found):
        for moves, either in self.open_changes.values():
            undecided = self.undecided(either)
            made = {
                copy not in undecided or (found[copy][0][0] if copy in found else GONE) in places
                for copy, places in moves.items()
            }
            assert len(made) == 1, f"half of a change was made: {moves}"
        for copy, places in self.allowed.items():
            assert copy in found or GONE in places, f"{copy[0]} is lost from {places}"
        for (name, _), sightings in found.items():
            assert len(sightings) == 1, f"{name} is duplicated in {[s[0] for s in sightings]}"
            self.witness(name, *sightings[0])
        self.allowed = {copy: self.allowed[copy] for copy in found}
        self.open_changes = {}
