"""A mixed load over AMQP that writes all it asks and hears into a ledger."""

import contextlib
import functools
import http.client
import itertools
from collections import Counter

from client import Client, was_accepted
from ledger import AUDIT, DEAD, GONE, PLACES, SINK, api, body_of, copy_of
from proton import Message
from running import wait_until

SENDS_UNDER_WAY = 24
ROUTES = {"work": ["work"], "spread": ["spread"], "inlet": [AUDIT, SINK]}


def message_of(name):
    return Message(id=name, body=body_of(name).encode(), inferred=True)


class Load:
    def __init__(self, ledger, chance):
        self.ledger, self.chance = ledger, chance
        self.names = (f"m{number}" for number in itertools.count())
        self.done = Counter()

    def connect(self, broker):
        """Returns the client. The load goes on while that is stepped and `sending` is set."""
        self.broker, self.client = broker, Client(broker)
        self.sending, self.paired = True, []
        for place in PLACES:
            if place not in (DEAD, "kept"):
                self.client.receive(place, functools.partial(self.on_message, place), 16)
        for _ in range(SENDS_UNDER_WAY):
            self.send()
        return self.client

    def expect(self, kind, moves, then=lambda: None):
        acknowledge = self.ledger.propose(moves)

        def settled(delivery):
            rejection = delivery.remote.condition
            failed = rejection is not None and rejection.name != "com.microsoft:dead-letter"
            assert was_accepted(delivery) or kind == "dead-letter" and not failed, rejection
            acknowledge()
            self.done[kind] += 1
            then()

        return settled

    def send(self):
        if self.sending:
            name, address = next(self.names), self.chance.choice(["work", *ROUTES])
            moves = {copy_of(name, place): {place} for place in ROUTES[address]}
            settled = self.expect(f"send to {address}", moves, self.send)
            self.client.send(address, message_of(name), settled)

    def on_message(self, place, message, delivery):
        self.ledger.witness(message.id, place, bytes(message.body).decode())
        delivery.link.flow(1)
        copy, roll = copy_of(message.id, place), self.chance.random()
        if place == "work" and roll < 0.3:
            settled = self.expect("dead-letter", {copy: {DEAD, "redriven"}})
            self.client.dead_letter(delivery, f"reason {len(message.id)}", settled)
        elif place == "work" and roll < 0.6:
            self.paired.append((message.id, delivery))
            if len(self.paired) == 2:
                self.client.begin(functools.partial(self.transact, self.paired))
                self.paired = []
        else:
            self.client.complete(delivery, self.expect(f"complete in {place}", {copy: {GONE}}))

    def transact(self, pair, transaction):
        """Moves two messages from `work` to `done`."""
        answers = []

        def answered(delivery):
            assert was_accepted(delivery), delivery.remote.condition
            answers.append(delivery)
            if len(answers) == 2 * len(pair):
                moves = {copy_of(name, "done"): {"done"} for name, _ in pair}
                self.client.commit(transaction, self.expect("transaction", moves))

        for name, delivery in pair:
            self.client.complete(delivery, answered, transaction)
            self.client.send("done", message_of(name), answered, transaction)

    def leave_sparse_extents(self, broker):
        """Leaves a few messages among dead bytes, which the broker repacks after twenty seconds."""
        names = [next(self.names) for _ in range(3)]
        messages = []
        for name in names:
            messages += [{"message_id": name, "body": body_of(name)}, {"body": "x" * 200_000}]
        acknowledge = self.ledger.propose({copy_of(name, "kept"): {"kept"} for name in names})
        sent = api(broker, "POST", "send", {"messages": messages}, entity="kept")
        acknowledge()
        plan = {"type": "purge", "selection": {"sequence_numbers": sent["sequence_numbers"][1::2]}}
        job = api(broker, "POST", "jobs", plan, entity="kept")
        wait_until(lambda: api(broker, "GET", "job", id=job["id"])["state"] == "done")

    def redrive(self):
        with contextlib.suppress(ConnectionError, http.client.HTTPException):
            plan = {"type": "redrive", "destination": "redriven"}
            api(self.broker, "POST", "jobs", plan, entity=DEAD)
