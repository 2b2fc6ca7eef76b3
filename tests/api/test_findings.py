"""Each finding is what a plain recount of the stored events gives, and noise gives none."""

import random
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from threading import Event

import pytest

from service.findings import counts, findings, questions
from tests.support.findings import DAY, GOODS, SHOPPERS, STAFF, add_planted_shop, plain_events
from tests.support.shop import START

QUESTIONS = "rising", "seldom_bought", "bundles", "never_shown", "out_of_stock"


@pytest.fixture(scope="module")
def planted(new_api):
    return add_planted_shop(new_api())


@pytest.fixture(scope="module")
def found(planted):
    return planted.get("/findings")


@pytest.fixture(scope="module")
def stored(planted):
    """The events of all but the staff, as the API lists them, each with its product and whether it still counts."""
    events = []
    page = {}
    while not events or page["cursor"]:
        reply = planted.get("/interactions", limit=1000, **page)
        events += [event for event in reply["interactions"] if event["user_id"] not in STAFF]
        page = {"cursor": reply["next_cursor"]}
    for event in events:
        event["product"] = event.get("parent_id") or event["item_id"]
        event["time"] = datetime.fromisoformat(event["timestamp"]).timestamp()
    undone = {(event["user_id"], event["product"], event["type"]) for event in events}
    for event in events:
        undoing = {"purchase": "refund", "Add to cart": "remove_from_cart"}.get(event["type"])
        is_undone = (event["user_id"], event["product"], undoing) in undone
        event["counts"] = event["type"] in ("view", "purchase", "Add to cart") and not is_undone
    return events


def users(events, days_ago=(1e6, 0), **wanted):
    start, end = (time.time() - days * DAY for days in days_ago)
    matching = (event for event in events if wanted.items() <= event.items())
    return {event["user_id"] for event in matching if event["counts"] and start < event["time"] <= end}


def test_what_rises_is_counted_by_product_and_by_distinct_users(found, stored):
    lately, before = (len(users(stored, span, product="fan")) for span in ((7, 0), (14, 7)))
    assert (lately, before) == (45, 3)
    assert found["rising"] == {
        "status": "found",
        "summary": "Fan is rising: 45 people showed interest in it in 7 days, up from 3 in the 7 days before.",
        "items": [{"item_id": "fan", "title": "Fan", "users": lately, "users_before": before, "is_new": False}],
    }


def test_a_refunded_purchase_is_none_and_what_sells_unseen_is_not_seldom_bought(found, stored):
    viewers = {name: users(stored, product=name, type="view") for name in {event["product"] for event in stored}}
    buyers = {name: own & users(stored, product=name, type="purchase") for name, own in viewers.items()}
    finding = found["seldom_bought"]
    assert finding["items"] == [
        {"item_id": "vase", "title": "Vase", "viewers": len(viewers["vase"]), "buyers": len(buyers["vase"])}
    ]
    assert finding["usual_share"] == sum(map(len, buyers.values())) / sum(map(len, viewers.values()))
    assert "80 people looked at it, and 3 of them bought it" in finding["summary"]


def test_a_bundle_is_counted_by_orders_and_visits_and_no_fanatic_makes_one(found, stored):
    baskets = defaultdict(set)
    for event in stored:
        if event["type"] == "purchase" and event["counts"]:
            # The generated visits without an id are hours apart.
            visit = event["basket_id"] or round((time.time() - event["time"]) / DAY)
            baskets[event["user_id"], visit].add(event["product"])
    with_pot = {key for key, products in baskets.items() if "pot" in products}
    with_both = {key for key in with_pot if "lid" in baskets[key]}
    [pair] = found["bundles"]["pairs"]
    assert pair == {
        "first": {"item_id": "pot", "title": "Pot"},
        "second": {"item_id": "lid", "title": "Lid"},
        "users": len({user for user, _ in with_both}),
        "baskets": len(with_both),
        "baskets_of_first": len(with_pot),
    }
    assert "30 people bought both at once, and 75% of the orders" in found["bundles"]["summary"]


def test_a_sold_out_product_and_a_sold_out_size_are_wanted_but_not_what_was_withdrawn(found, stored):
    lamp = users(stored, (7, 0), product="lamp"), users(stored, (7, 0), product="lamp", type="Add to cart")
    wanting_coat = users(stored, (7, 0), item_id="coat-M")
    coat = wanting_coat, wanting_coat - users(stored, product="coat", type="purchase")
    items = [
        (item["item_id"], item["is_child"], item["users"], item["waiting"]) for item in found["out_of_stock"]["items"]
    ]
    assert items == [("lamp", False, *map(len, lamp)), ("coat-M", True, *map(len, coat))]
    assert [item[2:] for item in items] == [(14, 6), (7, 5)]


@pytest.mark.one_database
def test_a_charge_in_an_imported_catalogue_is_not_out_of_stock(api):
    api.configure(schedule=None)
    items = "item_id,title,price,stock\n23444,Next Day Carriage,15,9\nC2,CARRIAGE,50,0\n85168,Carriage clock,8,0\n"
    api.http.post(f"{api.root}/imports", params={"kind": "items"}, content=items).raise_for_status()
    for user_id in SHOPPERS[:5]:
        api.like(user_id, "23444", "C2", type="purchase", timestamp=START)
    assert api.get("/items/23444")["available"] is False
    assert api.get("/findings")["out_of_stock"]["status"] == "none"
    for user_id in SHOPPERS[:5]:
        api.like(user_id, "85168", type="purchase", timestamp=START)
    assert [item["item_id"] for item in api.get("/findings")["out_of_stock"]["items"]] == ["85168"]


def test_what_is_never_shown_waits_for_enough_lists_and_leaves_out_those_of_staff(planted, found, stored):
    assert found["never_shown"]["summary"].startswith("There are no placements")
    planted.call("PUT", "/placements/home", {"request": {"k": 12, "fatigue": 0}})
    assert planted.get("/findings")["never_shown"]["summary"].startswith("No placement has shown a list")

    def show(user_ids, **more):
        replies = planted.post(
            "/recommendations/batch", {"user_ids": user_ids, "placement": "home", "log": True} | more
        )
        return {item.get("parent_id", item["item_id"]) for reply in replies["results"] for item in reply["items"]}

    shown = show(SHOPPERS[:20])
    assert "20 lists in the last 7 days, too few" in planted.get("/findings")["never_shown"]["summary"]
    shown |= show(SHOPPERS[20:110])
    on_sale = {*GOODS, "vase", "soap", "pot", "lid", "newcomer", "fan", "coat"}
    assert show(STAFF[:2], k=40) - shown
    missed = sorted((-len(users(stored, product=name)), name) for name in on_sale - shown)
    finding = planted.get("/findings")["never_shown"]
    assert (finding["lists"], finding["products"]) == (110, len(missed))
    assert [(-item["users"], item["item_id"]) for item in finding["items"]] == missed[:10]
    assert finding["summary"].startswith(f"{len(missed)} of 37 products on sale were in none of the 110 lists")


@pytest.mark.one_database
@pytest.mark.parametrize("seed", range(3))
def test_a_shop_where_nothing_is_going_on_has_no_findings_even_as_it_grows(api, seed):
    rng = random.Random(seed)
    goods = [f"good-{number}" for number in range(100)]
    events = plain_events(rng, START, goods)
    events += [event for event in plain_events(rng, START, goods) if event["timestamp"] > START - 7 * DAY]
    api.configure(schedule=None)
    api.post("/interactions", events)
    reply = api.get("/findings")
    assert [reply[name]["status"] for name in QUESTIONS[:3]] == ["none"] * 3
    assert datetime.fromisoformat(reply["until"]).timestamp() == max(event["timestamp"] for event in events)


def test_what_the_data_cannot_tell_is_said(api):
    def unknown(**query):
        reply = api.get("/findings", **query)
        return {name: reply[name]["summary"] for name in QUESTIONS if reply[name]["status"] == "unknown"}

    api.configure(schedule=None)
    assert unknown().keys() == {*QUESTIONS} - {"out_of_stock"}
    api.post("/items", [{"item_id": "urn", "available": False}])
    api.http.post(f"{api.root}/imports", content=b"user_id,item_id\nann,tea\nann,urn\n").raise_for_status()
    reasons = unknown()
    assert all("have no times" in reasons[name] for name in ("rising", "bundles", "out_of_stock"))
    assert reasons["seldom_bought"].endswith("no views and no purchases.")
    api.like("bob", "tea", type="purchase", timestamp=START)
    reasons = unknown(days=3)
    assert reasons["rising"].endswith("needs 6 days of events.")
    assert reasons["seldom_bought"].endswith("have no views.")
    assert reasons["bundles"] == "No basket holds more than one product."
    api.like("anon:1", "tea", type="view", timestamp=START - 30 * DAY)
    reasons = unknown()
    assert reasons["seldom_bought"].startswith("Nobody has both viewed and bought")
    assert reasons["rising"].startswith("There are no events in the 7 days before")
    api.like("bob", "jam", type="purchase", timestamp=START + 60)
    assert api.get("/findings")["bundles"]["status"] == "none"
    assert "days" in api.get("/findings", days=0, status=422)["detail"]


@pytest.mark.one_database
def test_the_settings_say_what_a_purchase_is(api):
    api.configure(schedule=None, event_meanings={"peek": "look", "grab": "purchase"})
    api.like("ann", "tea", "jam", type="peek")
    api.like("ann", "tea", type="grab")
    assert api.get("/findings")["seldom_bought"]["usual_share"] == 0.5


@pytest.mark.one_database
def test_a_large_dataset_is_sampled_by_whole_users_and_says_so(planted, found, monkeypatch):
    monkeypatch.setattr(counts, "EVENTS_PER_BLOCK", 100)
    assert planted.get("/findings")["bundles"] == found["bundles"]
    monkeypatch.setattr(counts, "MAX_EVENTS", 2_000)
    sampled = planted.get("/findings")
    assert 0.3 * sampled["users"] < sampled["users_counted"] < 0.7 * sampled["users"]
    assert found["users_counted"] == found["users"] == sampled["users"]
    assert "in a sample" in sampled["bundles"]["summary"]
    assert 5 <= sampled["bundles"]["pairs"][0]["users"] < found["bundles"]["pairs"][0]["users"]


@pytest.mark.one_database
def test_a_slow_count_holds_up_no_list_and_is_kept_until_a_user_is_ignored(api, monkeypatch):
    api.configure(schedule=None)
    api.like("ann", "tea")
    api.like("bob", "jam")
    has_begun, may_end = Event(), Event()
    rising = questions.rising
    monkeypatch.setattr(questions, "rising", lambda counted: has_begun.set() or (may_end.wait(60) and rising(counted)))
    monkeypatch.setattr(findings, "SLOW_SECONDS", 0)
    monkeypatch.setattr(findings, "KEPT_FOR_COUNTS", 10**9)
    with ThreadPoolExecutor(3) as pool:
        asked = [pool.submit(api.get, "/findings") for _ in range(3)]
        assert has_begun.wait(60)
        assert len(api.top("cat")) == 2
        may_end.set()
    api.like("cat", "tea")
    kept = api.get("/findings")
    assert [each.result() for each in asked] == [kept] * 3
    api.post("/users", [{"user_id": name, "ignored": True} for name in ("ann", "bob")])
    assert (kept["users"], api.get("/findings")["users"]) == (2, 1)


@pytest.mark.one_database
def test_a_models_lowest_established_items_are_not_its_newest(planted, stored):
    biases = planted.get(f"/models/{planted.train()['version']}/biases")
    lowest = biases["lowest_established_items"]
    assert "newcomer" in [item["item_id"] for item in biases["lowest_items"]]
    assert len(lowest) == 10
    assert all(users(stored, (31, 22), product=item["item_id"]) for item in lowest)
    assert [item["users"] for item in lowest] == [len(users(stored, product=item["item_id"])) for item in lowest]
