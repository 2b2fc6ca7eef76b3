"""Lists that aim at purchases or revenue, and boosts by a number."""

import math
from statistics import median

import pytest

from tests.support.api import assert_adds_up, ids
from tests.support.funnel import DAY, PRICES, START, events, fill, is_eye_candy


@pytest.fixture(scope="session")
def store(new_api):
    api = fill(new_api())
    api.record = api.train(measure=True)
    api.like("ann", "i20", type="cart", timestamp=START + 62 * DAY)
    api.like("ann", "i1", "i2", type="view", timestamp=START + 62 * DAY + 60)
    return api


def scores(api, **asked):
    return {item["item_id"]: item["score"] for item in api.recommend("ann", k=100, **asked)["items"]}


@pytest.mark.one_database
class TestTrained:
    def test_purchase_leads_with_the_cart_and_then_what_sells_where_engagement_has_what_is_looked_at(self, store):
        reply = store.recommend("ann", goal="purchase", k=6, explain=True)

        assert ids(reply)[0] == "i20"
        assert reply["items"][0]["explanation"]["summary"] == "Still in your cart."
        assert not any(map(is_eye_candy, store.top("stranger", goal="purchase", k=5)))
        assert sum(map(is_eye_candy, store.top("ann", k=6))) >= 4
        assert "warnings" not in reply
        for item in reply["items"]:
            assert_adds_up(item)

    def test_each_goal_is_measured_beside_its_rules_and_is_not_clearly_behind(self, store):
        goals = store.record["metrics"]["goals"]

        assert goals.keys() == {"purchase", "revenue"}
        for report in goals.values():
            assert report["rules"]["open_items"] > 2 * report["rules"]["bestsellers"]
            assert report["ndcg"] > max(report["rules"].values()) - 2 * report["standard_error"]

    def test_revenue_adds_the_logarithm_of_the_price_and_says_so(self, store):
        listed = store.recommend("ann", goal="revenue", k=100, explain=True)["items"]

        assert len(listed) > 30
        assert [item["score"] for item in listed] == sorted((item["score"] for item in listed), reverse=True)
        for item in listed:
            price = PRICES.get(item["item_id"], median(PRICES.values()))
            assert item["explanation"]["signals"]["price"] == pytest.approx(math.log(price))
            assert_adds_up(item)

    def test_the_setting_is_the_default_and_a_request_overrides_it(self, store):
        by_default, by_request = scores(store), scores(store, goal="purchase")
        store.configure(goal="purchase")
        try:
            assert (scores(store), scores(store, goal="engagement")) == (by_request, by_default)
            assert store.get("/explanations", user_id="ann", item_id="i20")["score"] == pytest.approx(by_request["i20"])
            assert "warnings" not in store.recommend(strategy="trending")
        finally:
            store.configure(goal="engagement")

    def test_a_boost_by_a_number_adds_its_logarithm_times_the_power(self, store):
        plain = scores(store)
        margins = {name: price % 7 for name, price in PRICES.items()}
        typical = median(margin for margin in margins.values() if margin)

        listed = store.recommend("ann", k=100, explain=True, boosts=[{"feature": "margin", "power": 0.5}])["items"]

        assert len(listed) == len(plain)
        for item in listed:
            added = 0.5 * math.log(margins.get(item["item_id"], typical) or 1)
            assert item["score"] == pytest.approx(plain[item["item_id"]] + added)
            assert "boosted" not in item["explanation"]["summary"]
            assert_adds_up(item)

    def test_a_public_key_cannot_read_a_margin_from_an_explanation(self, store):
        request = {"explain": True, "boosts": [{"feature": "margin", "power": 1}], "goal": "revenue"}
        store.call("PUT", "/placements/home", {"public": True, "request": request})
        key = store.post("/keys", {"role": "public", "name": "page"})["key"]

        listed = store.get("/recommendations", placement="home", key=key)["items"]

        assert len(listed) == 10
        for item in listed:
            explanation = item["explanation"]
            numbers = [*explanation["signals"].values(), *(line["contribution"] for line in explanation["evidence"])]
            margin = PRICES[item["item_id"]] % 7
            assert margin < 2 or pytest.approx(math.log(margin)) not in numbers
            assert "Featured" not in explanation["summary"]
            assert_adds_up(item)


def test_a_goal_that_the_data_does_not_allow_falls_back_and_says_why(api):
    api.configure(schedule=None)
    api.post("/interactions", [event for event in events() if event["type"] != "purchase"])
    api.train()
    reply = api.recommend("u1", goal="revenue")
    assert (ids(reply), "no event is a purchase" in reply["warnings"][0]) == (api.top("u1"), True)

    api.post("/interactions", list(events()))
    assert "trained on purchases" in api.recommend("u1", goal="purchase")["warnings"][0]

    api.train()
    reply = api.recommend("u1", goal="revenue")
    assert (ids(reply), "'price'" in reply["warnings"][0]) == (api.top("u1", goal="purchase"), True)

    api.post("/items", [{"item_id": "i30", "features": {"price": 10**6}}, {"item_id": "i31", "features": {"price": 1}}])
    assert "warnings" not in api.recommend("u1", goal="revenue")


def test_a_product_has_one_number_so_that_a_boost_never_picks_a_size(api):
    sizes = [
        {"item_id": f"tee-{size}", "parent_id": "tee", "features": {"margin": margin}}
        for size, margin in (("L", 2), ("M", 8))
    ]
    api.post("/items", [*sizes, {"item_id": "mug", "features": {"margin": 4}}])

    assert api.top(boosts=[{"feature": "margin", "power": 1}]) == ["tee-L", "mug"]


@pytest.mark.one_database
def test_a_boost_of_mixed_kinds_is_refused_and_one_by_no_number_is_warned_of(api):
    api.post("/items", [{"item_id": "mug", "features": {"margin": "high"}}])

    refusal = api.post("/recommendations", {"boosts": [{"feature": "margin", "factor": 2}]}, status=422)
    assert "or else a feature and a power" in refusal["detail"]
    assert api.recommend(boosts=[{"feature": "margin", "power": 1}], strategy="new", goal="purchase")["warnings"] == [
        "boosts.0.feature: no item has a number above 0 as its 'margin'.",
        "goal: it is for the strategies for-you and search, and changes nothing for new.",
    ]
