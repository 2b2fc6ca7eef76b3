"""Holdouts, verdicts on all that users buy, adopting a variant, and the tally that is kept."""

import time

import pytest
from sqlalchemy import update

from store.domain.dataset_settings import DAY
from store.sql.datasets import get_dataset
from store.sql.tables import experiments
from store.writing.impressions import expire_impressions, write_impressions
from tests.support.api import ids
from tests.support.experiments import report, shown_earlier

HOLDOUT = [{"name": "holdout", "share": 0.5, "request": {"k": 0}}, {"name": "shelf", "share": 0.5}]


def start(api, metric="revenue", variants=HOLDOUT):
    api.call("PUT", "/placements/home", {"variants": variants, "metric": metric})


def event(user_id, days_ago, revenue=None, **fields):
    timestamp = time.time() - days_ago * DAY
    return {
        "user_id": user_id,
        "item_id": "tea",
        "type": "purchase",
        "timestamp": timestamp,
        "revenue": revenue,
    } | fields


def shown(api, db, users, days_ago=20):
    lists = [shown_earlier(api, days_ago * DAY, user_id, "tea") for user_id in users]
    write_impressions(db, lists)
    return [each.impression for each in lists]


def crowd(api, db, spend, size=300, days=(1, 1)):
    """`spend(number, variant)` is what a user pays, so many days after their list. The shelf gets credit for it."""
    events = [
        event(each.user_id, 20 - days[each.variant], revenue, currency="EUR")
        | ({"recommendation_id": each.recommendation_id} if each.variant else {})
        for number, each in enumerate(shown(api, db, [f"u{number}" for number in range(size)]))
        if (revenue := spend(number, each.variant))
    ]
    api.post("/interactions", events)
    return report(api)


def shelf_sells(number, variant):
    return 30 if number % 10 < (1, 6)[variant] else None


def money(api, **query):
    [variant] = report(api, **query)["variants"]
    return variant["users"], variant["conversion_rate"], variant["revenue_per_user"]


def test_holdout_is_logged_and_shown_nothing_whatever_the_request_asks(api):
    api.post("/items", [{"item_id": "tea"}, {"item_id": "jam"}])
    api.call("PUT", "/placements/home", {"request": {"pins": [{"item_id": "tea", "position": 1}]}, "variants": HOLDOUT})
    users = [f"u{number}" for number in range(20)]
    replies = [api.recommend(user_id, placement="home", k=2, explain=True) for user_id in users]
    replies += api.post("/recommendations/batch", {"user_ids": users, "placement": "home", "log": True})["results"]
    assert {(reply["variant"], *ids(reply)) for reply in replies} == {("holdout",), ("shelf", "tea", "jam")}
    found = report(api)
    assert sum(variant["lists"] for variant in found["variants"]) == 40
    api.post("/recommendations", {"k": 0}, status=422)


def test_all_purchases_after_the_first_list_count_less_refunds(api, snapshots):
    start(api, variants=[])
    shown(api, snapshots.db, ["ann", "bob", "cy", "di", "ed", "anon:flo", "staff", "gone"])
    events = [
        event("ann", 25, 1000),
        event("ann", 19, -1000, type="refund"),
        event("ann", 18, 30, item_id="jam", weight=3),
        event("ann", 1, item_id="jam", type="refund", weight=1),
        event("ann", 2, 4, item_id="urn"),
        event("bob", 19, 50),
        event("bob", 3, type="refund"),
        event("cy", 19, 70, type="add_to_cart"),
        event("di", 19),
        event("ed", 19, 6, type="download"),
        *(event(user_id, 19, 18) for user_id in ("flo", "staff", "gone", "never shown")),
    ]
    api.post("/interactions", events)
    api.post("/merges", {"source": "anon:flo", "target": "flo"})
    api.post("/users", [{"user_id": "staff", "ignored": True}])
    api.delete("/users/gone")
    assert money(api) == (6, pytest.approx(4 / 6), (20 + 4 + 6 + 18) / 6)
    assert report(api)["warnings"] == ["1 of the purchases had no revenue, and count as zero."]
    shown(api, snapshots.db, ["ann"], days_ago=5)
    assert money(api, **{"from": time.time() - 6 * DAY}) == (1, 1, 4)


def test_one_currency_counts_at_a_time(api, snapshots):
    start(api, variants=[])
    shown(api, snapshots.db, ["ann", "bob"])
    paid = ("ann", 3, 10, "EUR"), ("ann", 2, 20, "EUR"), ("bob", 2, 5000, "JPY")
    api.post("/interactions", [event(*payment, currency=currency) for *payment, currency in paid])
    assert (report(api)["currency"], money(api)) == ("EUR", (2, 1, 15))
    assert (report(api, currency="jpy")["currency"], money(api, currency="jpy")) == ("JPY", (2, 1, 2500))
    assert report(api)["currencies"] == ["EUR", "JPY"]
    assert "leaves out the payments in other currencies (1)" in report(api)["warnings"][-1]


def test_shelf_that_only_takes_credit_does_not_beat_its_holdout(api, snapshots):
    start(api, "response")
    found = crowd(api, snapshots.db, lambda number, _: 30 * (number % 2))
    assert (found["verdict"], "a holdout has no list to respond to" in found["summary"]) == (None, True)
    for metric in ("conversion", "revenue"):
        start(api, metric)
        found = report(api)
        holdout, shelf = found["variants"]
        assert (found["metric"], found["verdict"], holdout["revenue"]) == (metric, None, 0)
        assert shelf["revenue"] == pytest.approx(shelf["revenue_per_user"] * shelf["users"])
        assert shelf["lift"]["low"] < 0 < shelf["lift"]["high"]
        assert "Keep it running: at this traffic" in found["summary"]
        assert found["days_to_verdict"] > 7


def test_purchases_that_merely_come_after_the_span_bring_no_verdict(api, snapshots):
    start(api)
    found = crowd(api, snapshots.db, lambda number, _: 30 * (number % 2), days=(9, 1))
    assert (found["verdict"], "purchases that merely came sooner" in found["summary"]) == (None, True)


def test_one_huge_order_is_capped_by_what_was_spent_before_and_does_not_hide_a_gain(api, snapshots):
    api.post(
        "/interactions", [event(f"old{number}", 30, 20 + number % 2 * 380, currency="EUR") for number in range(200)]
    )
    start(api)
    crowd(api, snapshots.db, shelf_sells, size=900)
    whale = next(each for each in shown(api, snapshots.db, [f"w{number}" for number in range(20)]) if not each.variant)
    api.post("/interactions", [event(whale.user_id, 19, 10**6, currency="EUR")])
    found = report(api)
    holdout, shelf = found["variants"]
    assert (found["verdict"], found["revenue_cap"]) == ("shelf", 400)
    assert holdout["revenue_per_user"] > 1000
    assert found["summary"].startswith(f"shelf wins: its users spent {shelf['revenue_per_user']:.2f} EUR each within")
    assert found["summary"].endswith("Adopt it.")


def test_earlier_spending_narrows_the_interval(api, snapshots):
    def width(found):
        lift = found["variants"][1]["lift"]
        return lift["high"] - lift["low"]

    start(api)
    without = crowd(api, snapshots.db, lambda number, _: 10 + 90 * (number % 2))
    api.post("/interactions", [event(f"u{number}", 30, 10 + 90 * (number % 2)) for number in range(300)])
    assert width(report(api)) < width(without) / 2


@pytest.mark.parametrize(
    "changes",
    [
        {"strategy": "for-you", "filter": {"price": {"gt": 2}}, "exclude": ["i4"], "k": 4},
        {"filter": {"$or": [{"price": 3}, {"price": 9}]}},
        {"k": 0},
        None,
    ],
)
def test_adopted_variant_is_served_as_it_was(api, changes):
    api.post("/items", [{"item_id": f"i{price}", "features": {"price": price}} for price in range(10)])
    either = [{"price": {"lt": 4}}, {"price": {"gt": 3}}]
    request = {"strategy": "new", "window": "7d", "filter": {"price": {"lt": 8}, "$or": either}, "exclude": ["i5"]}
    variants = [{"name": "loser", "share": 0, "request": {"k": 1}}, {"name": "winner", "share": 1, "request": changes}]
    api.call("PUT", "/placements/home", {"request": request, "variants": variants, "public": True, "metric": "revenue"})
    before = api.top("ann", placement="home")
    adopted = api.post("/placements/home/adopt", {"variant": "winner"})
    assert (adopted["variants"], adopted["public"], adopted["metric"]) == ([], True, "revenue")
    assert api.top("ann", placement="home") == before
    assert api.post("/placements/home/adopt", {"variant": "winner"}) == adopted == api.get("/placements/home")
    assert "no experiment is running" in api.post("/placements/home/adopt", {"variant": "loser"}, status=422)["detail"]


def test_adopted_experiment_keeps_its_report_when_its_lists_expire(api, snapshots):
    start(api)
    running = crowd(api, snapshots.db, shelf_sells)
    api.post("/placements/home/adopt", {"variant": "shelf"})
    api.call("PUT", "/placements/home", {})
    api.post("/interactions", [event("u9", -1, 500, currency="EUR")])
    dataset_id = get_dataset(snapshots.db, api.name).id
    with snapshots.db.write() as connection:
        earlier = {name: experiments.c[name] - 10 * DAY for name in ("started_at", "ended_at")}
        connection.execute(update(experiments).where(experiments.c.dataset_id == dataset_id).values(earlier))
    api.configure(keep_impressions_days=8)
    for _ in range(2):
        expire_impressions(snapshots.db, get_dataset(snapshots.db, api.name))
    [warning] = report(api)["warnings"]
    ended = report(api, to=warning.rpartition("to=")[2].rstrip("."))
    assert (ended["verdict"], ended["adopted"], ended["metric"]) == ("shelf", "shelf", "revenue")
    assert ended["variants"] == running["variants"]
