"""/metrics, and the example alert rules."""

import re
import subprocess

import pytest
from json_api import HOSTILE, Api
from running import TOP

ALERTS = TOP / "docs/examples/alerts.yml"


@pytest.fixture(scope="module")
def scrape(start_module_broker):
    api = Api(start_module_broker())
    api.create("a/q", RequiresDuplicateDetection=True)
    api.send("a/q", {"message_id": "same"}, {"message_id": "same"})
    reasons = 3 * ['say "\\n"\n'] + 2 * [HOSTILE, "x" * 129] + [f"r{n}" for n in range(20)]
    api.bury(
        "a/q", [{"dead_letter_reason": r, "dead_lettered_time": "2020-01-01"} for r in reasons]
    )
    api.create("t", "topic")
    api.create("t/Subscriptions/s")
    return api.broker.http("GET", "/metrics").text


def samples(scrape, name):
    found = re.findall(rf"^{name}(?:{{(.*)}})? (\S+)$", scrape, re.M)
    return {labels: float(value) for labels, value in found}


def test_queues_and_subscriptions_have_their_counts(scrape):
    active = samples(scrape, "nixie_active_messages")
    assert active == {'entity="a/q"': 1, 'entity="t/Subscriptions/s"': 0}
    assert samples(scrape, "nixie_dead_letters")['entity="a/q"'] == 27
    assert samples(scrape, "nixie_dropped_total") == {'entity="a/q",cause="duplicate"': 1}
    assert samples(scrape, "nixie_oldest_dead_letter_age_seconds")['entity="a/q"'] > 1e8


def test_reasons_are_escaped_and_bounded_and_still_add_up(scrape):
    reasons = samples(scrape, "nixie_dead_letters_by_reason")
    assert reasons[r'entity="a/q",reason="say \"\\n\"\n"'] == 3
    assert (len(reasons), sum(reasons.values())) == (11, 27)
    assert "\x1b" not in scrape


def test_shards_report_their_commits(scrape):
    commits = sum(samples(scrape, "nixie_shard_commits_total").values())
    assert 0 < commits == sum(samples(scrape, "nixie_shard_sync_duration_seconds_count").values())


def test_the_manual_lists_every_metric_and_the_alerts_use_no_other(scrape):
    served = set(re.findall(r"^# TYPE (\w+)", scrape, re.M))
    assert set(re.findall(r"`(nixie_\w+)`", (TOP / "docs/http-api.md").read_text())) == served
    used = {name.removesuffix("_bucket") for name in re.findall(r"nixie_\w+", ALERTS.read_text())}
    assert used and used <= served


@pytest.mark.slow
def test_promtool_accepts_the_scrape_and_the_alerts(scrape):
    subprocess.run(["promtool", "check", "metrics"], input=scrape, text=True, check=True)
    subprocess.run(["promtool", "check", "rules", "--lint-fatal", ALERTS], check=True)
