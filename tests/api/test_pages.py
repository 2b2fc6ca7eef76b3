"""A whole page in one call, and the `because` shelves that are made for one."""

import csv
import io

import pytest

from tests.support import clothes
from tests.support.api import assert_adds_up, ids
from tests.support.experiments import counts

BECAUSE = {"strategy": "because", "k": 4}


@pytest.fixture(scope="session")
def boutique(new_api):
    api = clothes.fill(new_api())
    api.train()
    return api


def page(api, *shelves, user_id="u1", **fields):
    return api.post("/pages", {"user_id": user_id, "shelves": shelves} | fields)["shelves"]


def products(reply):
    return [item["parent_id"] for item in reply["items"]]


def test_each_shelf_is_its_own_list_less_the_products_before_it(boutique):
    shelves = [{"k": 5}, {"strategy": "trending", "explain": True}, {"strategy": "similar"}, {"group_by": "style"}]
    replies = page(boutique, *shelves, item_ids=["p3-M"])
    taken = []
    for shelf, reply in zip(shelves, replies, strict=True):
        assert reply == boutique.recommend("u1", **shelf, item_ids=["p3-M"], exclude=taken)
        taken += products(reply)
    assert len(set(taken)) == len(taken) > 30
    assert "p3" not in taken


def test_a_shelf_may_have_its_own_item_ids_and_a_later_pin_keeps_its_product(boutique):
    best = boutique.top("u1")[0]
    similar = {"strategy": "similar", "item_ids": ["p7"]}
    first, second, third = page(boutique, similar, {}, {"pins": [{"item_id": best, "position": 2}]}, item_ids=["p3"])
    assert ids(first) == boutique.top("u1", **similar, exclude=[best])
    assert best not in ids(second)
    assert ids(third)[1] == best


def test_a_later_pin_that_its_own_shelf_would_not_show_is_kept_from_no_other(boutique):
    best = boutique.top("u1")[0]
    pinning = {"pins": [{"item_id": best, "position": 1}], "filter": {"style": "none such"}}
    assert ids(page(boutique, {}, pinning)[0])[0] == best


def test_a_search_loses_no_match_to_another_shelf(boutique):
    [best] = boutique.recommend("u1", k=1)["items"]
    search = {"query": best["title"], "k": 1}
    personal, found, pinning = page(boutique, {}, search, {"pins": [{"item_id": best["item_id"], "position": 1}]})
    assert products(found) == [best["parent_id"]]
    assert best["parent_id"] not in products(personal) + products(pinning)


def test_each_shelf_is_logged_under_its_placement_unless_the_page_fails(shop):
    held_out = [{"name": "nothing", "share": 1, "request": {"k": 0}}]
    shop.call("PUT", "/placements/held", {"request": {"group_by": "aisle"}, "variants": held_out})
    for name in ("home", "more"):
        shop.call("PUT", f"/placements/{name}", {"request": {"k": 3}})
    shelves = [{"placement": name} for name in ("held", "home", "more")]
    held, home, more = page(shop, *shelves)
    assert (held["items"], held["groups"], held["variant"]) == ([], [], "nothing")
    assert ids(home) + ids(more) == shop.top("u1", k=6)
    shop.like("u1", ids(more)[0], recommendation_id=more["recommendation_id"])

    page(shop, *shelves, preview=True)
    for bad, status, start in [
        ({"strategy": "similar"}, 422, "shelves.3.item_ids: "),
        ({"filter": {"price": {"gt": {"item": 1}}}}, 422, "shelves.3.filter: "),
        ({"placement": "hmoe"}, 404, "shelves.3.placement: "),
    ]:
        assert shop.post("/pages", {"user_id": "u1", "shelves": [*shelves, bad]}, status=status)["detail"].startswith(
            start
        )
    assert [counts(shop, name) for name in ("held", "home", "more")] == [(1, 1, {}), (1, 1, {}), (1, 1, {"": 1})]


def test_a_promotion_and_a_group_show_the_size_that_they_are_for(boutique):
    large = [{"filter": {"size": "XL"}, "share": 0.5}]
    boosts = [{"filter": {"size": "XL"}, "factor": 1.01}]
    items = boutique.recommend("u1", k=6, promotions=large, boosts=boosts, fields=["size"], explain=True)["items"]
    assert [item["features"]["size"] for item in items] == ["XL", clothes.size_of("u1")] * 3
    for item in items:
        assert_adds_up(item)
    reply = boutique.recommend(group_by="size", group_size=2, fields=["size"])
    assert len(set(products(reply))) == 2 * len(clothes.SIZES)
    assert all(item["features"]["size"] == group["value"] for group in reply["groups"] for item in group["items"])


def test_because_shelves_take_the_latest_products_in_turn_and_say_so(boutique):
    events = [event for event in clothes.events() if event["user_id"] == "u1" and event["type"] == "purchase"]
    times = {
        event["item_id"].split("-")[0]: event["timestamp"] for event in sorted(events, key=lambda e: e["timestamp"])
    }
    replies = page(boutique, *[BECAUSE | {"explain": True}] * 3)
    anchors = [reply["anchor"] for reply in replies]
    assert len({anchor["item_id"] for anchor in anchors}) == 3
    assert [times[anchor["item_id"]] for anchor in anchors] == sorted(times.values(), reverse=True)[:3]
    assert [anchor["heading"] for anchor in anchors] == [f"Because you bought {each['title']}" for each in anchors]
    assert len(replies[0]["items"]) == 4
    together = boutique.top("u1", strategy="bought-together", item_ids=[anchors[0]["item_id"]], k=4)
    assert ids(replies[0]) == together
    for anchor, reply in zip(anchors, replies, strict=True):
        for item in reply["items"]:
            assert_adds_up(item)
            assert anchor["title"] in item["explanation"]["summary"]


def test_the_anchor_is_nothing_that_is_hidden_given_back_or_on_the_page(api):
    clothes.fill(api, sized=False)
    for hour, (item_id, kind) in enumerate(
        [("p0", "view"), *[(f"p{n}", "purchase") for n in range(1, 5)], ("p2", "refund")]
    ):
        api.like("ann", item_id, type=kind, timestamp=1_700_000_000 + 3600 * hour)
    api.post("/items", [{"item_id": "p4", "hidden": True}])
    replies = page(api, *[BECAUSE] * 3, user_id="ann", item_ids=["p3"])
    assert [reply["anchor"] and reply["anchor"]["heading"] for reply in replies] == [
        "Because you bought Wool coat No1",
        "Because you viewed Linen shirt No0",
        None,
    ]


def test_because_lists_only_what_is_related_and_nothing_for_a_stranger(api):
    api.post("/items", [{"item_id": name, "features": {"price": len(name)}} for name in ("tea", "teapot", "saw", "ax")])
    api.like("bob", "tea", "teapot", "ax", type="purchase", basket_id="1")
    api.like("cat", "saw", type="purchase")
    api.like("ann", "tea", type="purchase")
    assert sorted(api.top("ann", **BECAUSE)) == ["ax", "teapot"]
    dearer = {"filter": {"price": {"gt": {"item": 1}}}, "explain": True}
    [item] = api.recommend("ann", **BECAUSE, **dearer)["items"]
    assert (item["item_id"], item["explanation"]["summary"]) == ("teapot", "Because you bought tea.")
    stranger = api.recommend("dan", **BECAUSE, **dearer)
    assert (stranger["items"], stranger["anchor"]) == ([], None)


def test_an_anchor_with_nothing_to_list_is_passed_over_and_a_bound_goes_by_the_users_own_size(api):
    prices = {"tv-small": 200, "tv-large": 900, "stand": 300, "speakers": 1_000, "tent": 50, "peg": 1}
    items = [{"item_id": name, "features": {"price": price}} for name, price in prices.items()]
    api.post("/items", [item | {"parent_id": "tv" if "-" in item["item_id"] else None} for item in items])
    api.like("bob", "tv-small", "stand", "speakers", type="purchase", basket_id="1")
    api.like("ann", "tv-large", type="purchase", timestamp=1_700_000_000)
    api.like("ann", "tent", "peg", type="purchase", timestamp=1_710_000_000)
    reply = api.recommend("ann", **BECAUSE)
    assert (reply["anchor"]["item_id"], sorted(ids(reply))) == ("tv", ["speakers", "stand"])
    assert api.top("ann", **BECAUSE, filter={"price": {"gt": {"item": 1.1}}}) == ["speakers"]


def test_an_export_names_each_row_s_group_and_anchor(boutique):
    request = BECAUSE | {"user_ids": ["u1"], "group_by": "category", "group_size": 2}
    rows = list(
        csv.DictReader(io.StringIO(boutique.http.post(f"{boutique.root}/exports/recommendations", json=request).text))
    )
    reply = boutique.recommend("u1", **BECAUSE, group_by="category", group_size=2)
    expected = [(group["value"], name, reply["anchor"]["heading"]) for group in reply["groups"] for name in ids(group)]
    assert [(row["group"], row["item_id"], row["heading"]) for row in rows] == expected != []
