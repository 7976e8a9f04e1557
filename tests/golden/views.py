"""Everything that a broker shows of the golden folder, and what its maker and its test share."""

from json_api import Api, dlq
from running import ROOT

SESSION_STATE = b"step 3 of 5\x00\xff"
PURGED = "purging"  # A job is at work here, so its messages change as soon as the folder is open.
PURGED_COUNT = 40
HANDING, TAKING = "handing", "taking"  # From format 2 on, messages are on their way between these.
TRAVELLERS = ["first on its way", "second on its way"]
PASSING_STATS = [
    *("oldest_dead_letter_age_s", "receivers"),
    *("enqueued_total", "completed_total", "dead_lettered_total"),
]


def view_entity(api, entity):
    path, view = entity["entity"], {"definition": entity}
    del entity["accessed_time"]
    for name in PASSING_STATS:
        (entity.get("stats") or {}).pop(name, None)
    if entity["kind"] == "subscription":
        view["rules"] = api("GET", "rules", entity=path)["rules"]
    else:
        view["keys"] = api("GET", "keys", entity=path)["keys"]
    if entity["kind"] != "topic":
        places = [dlq(path), dlq(f"{path}/$Transfer"), f"{path};retry"]
        places += [] if entity["properties"].get("ForwardTo") else [path]
        view["messages"] = {place: api.peek(place) for place in places}
    return view


def view_all(broker):
    api = Api(broker)
    entities = api("GET", "entities")["entities"]
    return {
        "entities": {
            e["entity"]: view_entity(api, e)
            for e in entities
            if e["entity"] not in (PURGED, HANDING, TAKING)
        },
        "keys": [key for key in api("GET", "keys")["keys"] if key["name"] != ROOT],
        "jobs": [job for job in api("GET", "jobs")["jobs"] if job["entity"] != PURGED],
    }


def known_part(actual, expected):
    """Leaves out the members that later versions have added."""
    if isinstance(actual, dict) and isinstance(expected, dict):
        return {key: known_part(actual[key], expected[key]) for key in expected if key in actual}
    if isinstance(actual, list) and isinstance(expected, list) and len(actual) == len(expected):
        return list(map(known_part, actual, expected))
    return actual
