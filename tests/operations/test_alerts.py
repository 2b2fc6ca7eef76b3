"""The shipped alert rules, run by promtool, and the metrics that they read."""

import re
import subprocess
import sys
import time
from pathlib import Path

import yaml

from service.state import background
from tests.support.metrics import scrape, total
from tests.support.servers import require

ROOT = Path(__file__).parents[2]
FILE = ROOT / "packaging/prometheus/alerts.yml"
RULES = {rule["alert"]: rule for rule in yaml.safe_load(FILE.read_text())["groups"][0]["rules"]}
DATASET = "/v1/datasets/shop"
DAY = 86_400

# Each series with its value, or with "+" its rise in each minute.
HEALTHY = {
    'up{job="whyrec"}': 1,
    "whyrec_database_up": 1,
    'whyrec_request_duration_seconds_count{status="200"}': "+1000",
    'whyrec_request_duration_seconds_count{status="503"}': "+1",
    'whyrec_event_age_seconds{dataset="shop"}': 60,
    'whyrec_event_age_seconds{dataset="unused"}': 30 * DAY,
    'whyrec_event_posts_total{dataset="shop", outcome="accepted"}': "+100",
    'whyrec_event_posts_total{dataset="shop", outcome="refused"}': "+1",
    'whyrec_anonymous_events_total{dataset="shop", own_only="false"}': "+100",
    'whyrec_anonymous_events_total{dataset="shop", own_only="true"}': "+10",
    'whyrec_model_age_seconds{dataset="shop"}': DAY,
    'whyrec_model_age_seconds{dataset="unused"}': 30 * DAY,
    'whyrec_model_unloadable{dataset="shop"}': 0,
    'whyrec_feed_failures{dataset="shop", feed="google"}': 1,
    'whyrec_feed_age_seconds{dataset="shop", feed="google"}': DAY,
    'whyrec_lists_total{dataset="shop", strategy="for-you", length="full"}': "+100",
    'whyrec_lists_total{dataset="shop", strategy="for-you", length="empty"}': "+1",
    'whyrec_lists_total{dataset="shop", strategy="buy-again", length="empty"}': "+100",
    'whyrec_recommendations_total{dataset="shop", source="model"}': "+100",
    'whyrec_recommendations_total{dataset="shop", source="popular"}': "+100",
    'whyrec_live_lag_seconds{dataset="shop"}': 2,
    'whyrec_impressions_dropped_total{cause="error"}': 5,
}
FAULTS = {
    "WhyrecServerDown": ("up{", 0),
    "WhyrecDatabaseAway": ("database_up", 0),
    "WhyrecRequestsFailing": ('"503"', "+100"),
    "WhyrecEventsStopped": ('event_age_seconds{dataset="shop"', 7 * 3600),
    "WhyrecEventsRefused": ('"refused"', "+50"),
    "WhyrecEventsDiscounted": ('own_only="true"', "+500"),
    "WhyrecModelStale": ('model_age_seconds{dataset="shop"', 4 * DAY),
    "WhyrecModelUnloadable": ("unloadable", 1),
    "WhyrecFeedFailing": ("feed_failures", 3),
    "WhyrecFeedStale": ("feed_age", 4 * DAY),
    "WhyrecListsShort": ('"for-you", length="empty"', "+50"),
    "WhyrecListsOnlyPopular": ('source="model"', "+1"),
    "WhyrecLiveCountsLag": ("live_lag", 600),
    "WhyrecImpressionsDropped": ("dropped", "+1"),
}


def case(alert=None):
    """Return promtool's test that, with one fault or none, just that alert fires."""
    part, faulty = FAULTS.get(alert, ("no series", None))
    values = {series: faulty if part in series else value for series, value in HEALTHY.items()}
    firing = [{"labels": f'{{alertname="{alert}"}}', "value": 1}] if alert else []
    query = 'count by (alertname) (ALERTS{alertstate="firing"})'
    return {
        "interval": "1m",
        "input_series": [
            {"series": series, "values": f"0{value}x70" if isinstance(value, str) else f"{value}+0x70"}
            for series, value in values.items()
        ],
        "promql_expr_test": [{"expr": query, "eval_time": "70m", "exp_samples": firing}],
    }


def test_each_fault_fires_its_own_alert_and_a_healthy_server_none(tmp_path):
    promtool = require("promtool", [Path(sys.executable).parent])
    tests = tmp_path / "tests.yml"
    tests.write_text(
        yaml.safe_dump({"rule_files": [str(FILE)], "evaluation_interval": "5m", "tests": [case(), *map(case, RULES)]})
    )
    done = subprocess.run([promtool, "test", "rules", tests], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert all(rule["annotations"]["action"] for rule in RULES.values())


def test_the_rules_read_only_metrics_and_labels_that_there_are():
    reference = (ROOT / "docs/reference/metrics.md").read_text()
    rows = dict(re.findall(r"^\| `(\w+)` \| \w+ \|([^|]*)\|", reference, re.M))
    used = re.findall(
        r"(whyrec_\w+?)(?:_count)?\b(?:\{(.*?)\})?", "".join(rule["expr"] + " " for rule in RULES.values())
    )
    assert len(used) > len(RULES)
    for name, labels in used:
        assert set(re.findall(r"(\w+)[!=]", labels)) <= set(re.findall(r"\w+", rows[name]))


def test_lists_posts_and_the_age_of_the_last_event_are_measured(open_app):
    with open_app() as http:
        before = scrape(http)
        http.post(f"{DATASET}/items", json=[{"item_id": "jam"}])
        assert "whyrec_event_age_seconds" not in {sample.name for sample in scrape(http)}
        for event in {"user_id": "ann", "item_id": "tea", "timestamp": 1_000}, {"user_id": "ann"}:
            http.post(f"{DATASET}/interactions", json=[event])
        for request in {"k": 2}, {"k": 3}, {"filter": {"price": 1}}, {"offset": 5}:
            http.post(f"{DATASET}/recommendations", json=request)
        after = scrape(http)

    def rise(name, **labels):
        return total(after, name, dataset="shop", **labels) - total(before, name, dataset="shop", **labels)

    assert [rise("whyrec_event_posts_total", outcome=each) for each in ("accepted", "refused")] == [1, 1]
    lengths = [rise("whyrec_lists_total", strategy="for-you", length=each) for each in ("full", "short", "empty")]
    assert lengths == [1, 1, 1]
    assert 0 < rise("whyrec_event_age_seconds") < 3600


def test_live_counts_lag_from_when_they_cannot_follow_until_they_have(open_app, monkeypatch):
    def lag():
        return total(scrape(http), "whyrec_live_lag_seconds", dataset="shop")

    with open_app() as http:
        http.post(f"{DATASET}/interactions", json=[{"user_id": "ann", "item_id": "tea"}])
        http.get(f"{DATASET}/recommendations")
        assert lag() == 0
        with monkeypatch.context() as patch:
            patch.setattr(background.Follower, "get", lambda follower, *_: follower.value)
            http.post(f"{DATASET}/interactions", json=[{"user_id": "bob", "item_id": "tea"}])
            time.sleep(0.05)
            assert lag() >= 0.05
        http.get(f"{DATASET}/recommendations")
        assert lag() == 0
