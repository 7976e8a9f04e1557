"""Fails in several ways. Prints the cause, a line break, the trace and a NUL for each."""

import datetime
import json
import random
import traceback
import uuid


def save():
    raise TimeoutError(f"No answer from db-{random.randrange(9)}:5432 at {datetime.datetime.now()}")


def price():
    return {}[f"sku-{uuid.uuid4()}"]


def customer():
    return {}[random.randrange(10**6)]


def parse():
    return json.loads(" " * random.randrange(99) + '{"price": 12,50}')


def address():
    raise ValueError(f"{object()} is not for user{random.randrange(99)}@example.com\nSee the log.")


def descend(depth):
    return descend(depth - 1) if depth else 1 / 0


def recurse():
    return descend(random.randrange(9))


def attempt(step):
    return step()


def process(step, manner):
    try:
        attempt(step)
    except Exception as cause:
        if manner == "from":
            raise RuntimeError(f"Could not process order {uuid.uuid4()}") from cause
        if manner == "during":
            raise LookupError("No handler for that")
        if manner == "group":
            raise BaseExceptionGroup("Some steps failed", [cause]) from None  # noqa: F821
        raise


for failing in (save, price, customer, parse, address, recurse):
    for how in ["plain", "from", "during", "group"] * 3:
        try:
            process(failing, how)
        except Exception:
            print(failing.__name__, traceback.format_exc(), sep="\n", end="\0")
