"""Sizes and colours: a product is learned, ranked, credited and explained as one, and a list shows one item of it."""

import csv
import io
import math
from collections import Counter

import pytest

from tests.support import clothes
from tests.support.api import assert_adds_up, ids

STRATEGIES = ["for-you", "similar", "bought-together", "trending", "new", "buy-again", "recently-seen"]


def products(reply):
    return [item.get("parent_id", item["item_id"]) for item in reply["items"]]


def child(item_id, parent_id, **features):
    return {"item_id": item_id, "parent_id": parent_id, "features": features}


def assert_alike(sized, plain, users):
    for user_id in users:
        for strategy in STRATEGIES:
            asked = {"strategy": strategy, "explain": True}
            with_sizes = sized.recommend(user_id, item_ids=["p4-L"], **asked)
            without = plain.recommend(user_id, item_ids=["p4"], **asked)
            assert with_sizes["items"]
            assert products(with_sizes) == ids(without), strategy
            for item, expected in zip(with_sizes["items"], without["items"], strict=True):
                assert item["score"] == pytest.approx(expected["score"], abs=1e-4)
                assert item["explanation"]["summary"] == expected["explanation"]["summary"]
                assert_adds_up(item)


@pytest.fixture(scope="session")
def store(new_api):
    api = clothes.fill(new_api())
    api.train()
    return api


@pytest.fixture
def tees(api):
    """Two products in two colours and two sizes, and a mug. No model is trained."""
    options = [(name, colour, size) for name in ("tee", "top") for colour in ("blue", "red") for size in "LM"]
    records = [child(f"{name}-{colour}-{size}", name, colour=colour, Size=size) for name, colour, size in options]
    api.post("/items", [*records, {"item_id": "mug", "features": {"colour": "red"}}])
    return api


def test_a_shop_with_sizes_gets_the_lists_and_reasons_of_the_same_shop_without(api, new_api):
    sized, plain = clothes.fill(api), clothes.fill(new_api(), sized=False)
    assert_alike(sized, plain, ["u0"])

    sized.train(), plain.train()
    assert_alike(sized, plain, ["u0", "u1", "u7"])

    for user_id in ("u1", "u2", "u3"):
        for day, (kind, size) in enumerate([("view", "S"), ("purchase", "M"), ("purchase", "L"), ("refund", "M")], 1):
            event = {"type": kind, "timestamp": f"2026-01-0{day}T00:00:00Z"}
            sized.like(user_id, f"p9-{size}", "p4" if day == 1 else f"p4-{size}", **event)
            plain.like(user_id, "p9", "p4", **event)
    sized.call("POST", "/users", [{"user_id": "u5", "ignored": True}])
    plain.call("POST", "/users", [{"user_id": "u5", "ignored": True}])
    assert_alike(sized, plain, ["u1", "u7"])
    plain.delete()


def test_a_list_has_each_product_once_in_the_users_own_size(store):
    for user_id in ("u0", "u1", "u2", "u3", "u4"):
        reply = store.recommend(user_id, k=100, seen_types=["purchase"])
        bought = {
            event["item_id"] for event in store.get("/interactions", user_id=user_id, type="purchase")["interactions"]
        }
        had = {item_id.partition("-")[0] for item_id in bought}

        assert sorted(products(reply)) == sorted({f"p{number}" for number in range(clothes.PRODUCTS)} - had)
        assert {item_id.partition("-")[2] for item_id in ids(reply)} == {clothes.size_of(user_id)}


def test_a_stranger_gets_the_size_that_most_people_had(store):
    users = {(event["user_id"], event["item_id"]) for event in clothes.events()}
    counts = Counter(item_id for _, item_id in users)
    listed = store.recommend("stranger", k=20)["items"]

    assert len(listed) == 20
    for item in listed:
        assert counts[item["item_id"]] == max(counts[f"{item['parent_id']}-{size}"] for size in clothes.SIZES)


@pytest.mark.parametrize("user_id", ["u1", "stranger"])
@pytest.mark.parametrize("k", [3, 100])
def test_a_product_ranks_by_the_boosts_of_the_child_that_is_shown_and_no_boost_changes_a_users_size(store, user_id, k):
    asked = {"filter": {"price": {"gte": 30, "lte": 60}}}
    factors = {price: 1 + price % 7 for price in range(30, 61)}
    boosts = [
        {"filter": {"price": [price for price in factors if factors[price] == each]}, "factor": each}
        for each in range(2, 8)
    ]
    prices = {item["item_id"]: item["features"]["price"] for item in clothes.items()}
    expected = {}
    for item in store.recommend(user_id, k=100, **asked)["items"]:
        siblings = (
            [f"{item['parent_id']}-{size}" for size in clothes.SIZES] if user_id == "stranger" else [item["item_id"]]
        )
        expected[item["parent_id"]] = item["score"] + math.log(max(factors.get(prices[each], 1) for each in siblings))

    reply = store.recommend(user_id, k=k, boosts=boosts, explain=True, **asked)

    assert products(reply) == sorted(expected, key=expected.get, reverse=True)[:k]
    for item in reply["items"]:
        assert item["score"] == pytest.approx(expected[item["parent_id"]])
        assert 30 <= prices[item["item_id"]] <= 60
        assert_adds_up(item)


def test_a_pinned_child_has_only_its_own_boosts(tees):
    asked = {"pins": [{"item_id": "tee-blue-L", "position": 1}], "boosts": [{"filter": {"colour": "red"}, "factor": 2}]}
    pinned, *_, other = tees.recommend(explain=True, **asked)["items"]

    assert (pinned["item_id"], other["item_id"]) == ("tee-blue-L", "top-red-L")
    assert other["score"] - pinned["score"] == pytest.approx(math.log(2))
    assert_adds_up(pinned)


def test_a_child_and_its_parent_score_alike_everywhere(store):
    explained = store.get("/explanations", user_id="u1", item_id="p8-XL")
    pairs = [{"user_id": "u1", "item_id": item_id} for item_id in ("p8", "p8-S")]

    assert (explained["item_id"], explained["parent_id"]) == ("p8-XL", "p8")
    assert store.post("/predictions", pairs)["scores"] == pytest.approx([explained["score"]] * 2)
    assert store.get("/audiences", item_id="p8-S")["users"] == store.get("/audiences", item_id="p8")["users"]
    assert "p8" not in products(store.get("/similar-items", item_id="p8-S", k=100))


def test_an_export_of_lists_names_each_items_parent(store):
    reply = store.http.post(f"{store.root}/exports/recommendations", json={"user_ids": ["u2"], "k": 2, "format": "csv"})
    rows = list(csv.DictReader(io.StringIO(reply.content.decode("utf-8-sig"))))

    assert [row["parent_id"] for row in rows] == products(store.recommend("u2", k=2))


def test_items_are_listed_by_their_parent(store):
    assert ids(store.get("/items", parent_id="p3")) == sorted(f"p3-{size}" for size in clothes.SIZES)


def test_parents_that_come_after_training_count_at_the_next_request(api):
    api.configure(schedule=None)
    api.post(
        "/items", [{name: value for name, value in item.items() if name != "parent_id"} for item in clothes.items()]
    )
    api.post("/interactions", clothes.events())
    api.train()
    before = api.recommend("u1", k=400)

    api.post("/items", clothes.items())
    reply = api.recommend("u1", k=400, seen_types=[], explain=True)
    assert sorted(products(reply)) == sorted(f"p{number}" for number in range(clothes.PRODUCTS))
    assert sum(int(product[1:]) % len(clothes.STYLES) == 1 for product in products(reply)[:10]) >= 8
    assert_adds_up(reply["items"][0])

    api.post("/items", [{"item_id": item["item_id"], "parent_id": None} for item in clothes.items()])
    after = api.recommend("u1", k=400)
    assert ids(after)[:50] == ids(before)[:50]


def test_a_moved_item_takes_its_events_to_its_new_product(tees):
    for user_id in "abc":
        tees.like(user_id, "mug", "tee-red-M", type="purchase", basket_id=user_id)
    assert products(tees.recommend(strategy="bought-together", item_ids=["mug"]))[0] == "tee"

    tees.post("/items", [{"item_id": "tee-red-M", "parent_id": "top"}])

    assert products(tees.recommend(strategy="bought-together", item_ids=["mug"]))[0] == "top"
    assert products(tees.recommend("a", seen_types=["purchase"])) == ["tee"]


def test_size_outranks_colour_and_a_purchase_outranks_views(tees):
    tees.like("ann", "tee-red-M", type="purchase")
    for day in range(1, 6):
        tees.like("ann", "top-blue-L", type="view", timestamp=f"2026-01-0{day}T00:00:00Z")
    asked = {"candidates": ["top"], "seen_types": []}
    assert tees.top("ann", **asked) == ["top-red-M"]

    tees.post("/items", [{"item_id": "top-red-M", "available": False}])
    assert tees.top("ann", **asked) == ["top-blue-M"]

    tees.post("/items", [{"item_id": "top-blue-M", "hidden": True}])
    assert tees.top("ann", **asked) == ["top-red-L"]


def test_a_size_that_went_back_is_not_the_users_own(tees):
    tees.like("ann", "tee-red-L", type="purchase", timestamp="2026-01-01T00:00:00Z")
    tees.like("ann", "tee-red-L", type="refund", timestamp="2026-01-02T00:00:00Z")

    assert tees.top("ann", candidates=["top"])[0].endswith("-M")


def test_a_size_is_taken_from_products_of_the_same_kind(api):
    kinds = {"shirt1": "shirts", "shirt2": "shirts", "jeans1": "jeans", "jeans2": "jeans"}
    api.post(
        "/items",
        [child(f"{name}-{size}", name, category=kind, size=size) for name, kind in kinds.items() for size in "LM"],
    )
    api.like("ann", "shirt1-M", "jeans1-L", type="purchase")

    assert api.top("ann", candidates=["shirt2", "jeans2"]) == ["jeans2-L", "shirt2-M"]


def test_a_stranger_gets_the_size_of_what_is_in_their_cart(tees):
    assert tees.top(strategy="bought-together", item_ids=["tee-red-M"], candidates=["top"]) == ["top-red-M"]


def test_a_size_that_is_sold_out_gives_way_to_the_nearest_and_stock_is_no_option(api):
    api.post("/items", [child(f"a-{size}", "a", size=size, stock=7) for size in ("XS", "L")])
    api.post("/items", [child(f"b-{size}", "b", size=size, stock=7 * (size == "L")) for size in ("S", "M", "L")])
    api.like("ann", "a-XS", type="purchase")

    assert api.top("ann", candidates=["b"]) == ["b-S"]


def test_recently_seen_shows_the_very_child_that_was_seen(tees):
    tees.like("ann", "tee-red-M", type="purchase")
    tees.like("ann", "top-blue-L", type="view")

    assert tees.top("ann", strategy="recently-seen") == ["top-blue-L", "tee-red-M"]


@pytest.mark.parametrize(
    ("titles", "name"),
    [
        (["Hero Hoodie-XS-Black", "Hero Hoodie-S-Gray"], "Hero Hoodie"),
        (["Tee (Red, S)", "Tee (Red, M)"], "Tee"),
        (["Trail runner 90 - UK 8", "Trail runner 90 - UK 9"], "Trail runner 90"),
        (["Shirt size XS", "Shirt size XL"], "Shirt"),
        (["Red linen shirt", "Blue linen shirt"], "linen shirt"),
        (["A secret launch", "Hoodie"], "Hoodie"),
    ],
)
@pytest.mark.parametrize("parent_id", ["parent", "c0"])
@pytest.mark.one_database
def test_a_product_is_named_by_what_its_titles_share_and_never_by_a_hidden_one(api, titles, name, parent_id):
    api.post(
        "/items",
        [{"item_id": f"c{place}", "title": title, "parent_id": parent_id} for place, title in enumerate(titles)],
    )
    api.post("/items", [{"item_id": "c0", "hidden": True}, {"item_id": "mug", "title": "Mug"}])
    for user_id in "abc":
        api.like(user_id, "c1", "mug", type="purchase", basket_id=user_id)

    (item,) = api.recommend(strategy="bought-together", item_ids=["c1"], explain=True)["items"]
    assert item["explanation"]["summary"] == f"3 people bought this together with {name}."


def test_a_product_keeps_what_was_learned_of_it_under_a_new_id(api):
    clothes.fill(api).train()
    before = api.recommend("u2", seen_types=[])

    renamed = products(before)[0]
    api.post("/items", [{"item_id": f"{renamed}-{size}", "parent_id": "renamed"} for size in clothes.SIZES])
    after = api.recommend("u2", seen_types=[])

    assert ids(after) == ids(before)
    assert after["items"][0]["score"] == pytest.approx(before["items"][0]["score"], rel=0.05)


def test_buy_again_offers_the_very_child_that_was_bought(tees):
    tees.like("ann", "tee-red-M", "top-blue-L", type="purchase")

    assert tees.top("ann", strategy="buy-again") == ["tee-red-M", "top-blue-L"]


def test_exclusions_dislikes_and_an_event_on_the_parent_go_by_product(tees):
    tees.like("ann", "tee-red-M", type="dislike")
    tees.like("bob", "top", type="purchase")

    assert sorted(products(tees.recommend(exclude=["tee-red-L"]))) == ["mug", "top"]
    assert sorted(products(tees.recommend("ann", seen_types=[]))) == ["mug", "top"]
    assert sorted(products(tees.recommend("bob", seen_types=["purchase"]))) == ["mug", "tee"]
    assert sorted(products(tees.recommend("bob", seen_types=["purchase"], without=["top-red-L"]))) == [
        "mug",
        "tee",
        "top",
    ]


def test_candidates_allow_only_the_children_that_they_name(tees):
    assert tees.top(candidates=["tee-red-M", "top-red-L", "top-red-M"], filter={"Size": "M"}) == [
        "tee-red-M",
        "top-red-M",
    ]
    assert tees.top(candidates=["tee-red-L"], filter={"Size": "M"}) == []


def test_a_pin_shows_its_child_or_else_a_sibling_and_its_product_once(tees):
    pins = [{"item_id": "top-red-M", "position": 1}, {"item_id": "top", "position": 3}]
    assert tees.top(pins=pins) == ["top-red-M", "mug", "tee-blue-L"]

    tees.post("/items", [{"item_id": "top-red-M", "available": False}])
    assert tees.top(pins=pins) == ["top-blue-L", "mug", "tee-blue-L"]


def test_a_cap_counts_each_product_once_by_the_child_that_is_shown(tees):
    assert tees.top(caps={"colour": 1}) == ["mug", "tee-blue-L"]
    assert tees.top(caps={"colour": 2}) == ["mug", "tee-blue-L", "top-blue-L"]
    assert tees.top(caps={"colour": 1}, exclude=["mug"]) == ["tee-blue-L", "top-red-L"]


def test_a_parent_lends_its_title_and_features_and_is_never_listed(tees):
    tees.post("/items", [{"item_id": "tee", "title": "Tee", "features": {"brand": "Alder", "colour": "any"}}])

    (item,) = tees.recommend(filter={"brand": "Alder"}, fields=["brand", "colour"])["items"]
    assert (item["item_id"], item["title"], item["features"]) == (
        "tee-blue-L",
        "Tee",
        {"brand": "Alder", "colour": "blue"},
    )

    tees.post(
        "/items", [{"item_id": item_id, "available": False} for item_id in ids(tees.get("/items", parent_id="tee"))]
    )
    assert sorted(products(tees.recommend())) == ["mug", "top"]


@pytest.mark.parametrize("change", [{"hidden": True}, {"available": False}, {"available_until": "2020-01-01"}])
def test_a_withheld_parent_withholds_its_children(tees, change):
    tees.post("/items", [{"item_id": "tee"} | change])

    assert sorted(products(tees.recommend())) == ["mug", "top"]


def test_parents_may_nest_be_their_own_or_form_a_ring(api):
    nested = [child("red", "tee"), child("red-M", "red"), child("blue", "tee"), child("blue-M", "blue")]
    api.post("/items", [*nested, child("a", "a"), child("a2", "a"), child("x", "y"), child("y", "x")])
    assert api.top() == ["a", "blue-M", "x", "y"]

    api.post("/items", [{"item_id": "a", "available": False}])
    assert api.top() == ["a2", "blue-M", "x", "y"]


def test_a_deleted_child_leaves_its_product_and_a_deleted_parent_its_children(tees):
    tees.post("/items", [{"item_id": "top", "title": "Top"}])
    tees.delete("/items/tee-blue-L")
    tees.delete("/items/top")

    assert [(item["item_id"], item["title"]) for item in tees.recommend()["items"]] == [
        ("mug", None),
        ("tee-blue-M", None),
        ("top-blue-L", None),
    ]


class TestCredit:
    @pytest.fixture
    def shown(self, tees):
        tees.call("PUT", "/placements/home", {"request": {"k": 5}})
        reply = tees.recommend("ann", placement="home")
        assert "tee-blue-L" in ids(reply)
        return reply["recommendation_id"]

    @staticmethod
    def earned(api):
        (totals,) = api.get("/placements/home/report")["variants"]
        return totals["events"], totals["revenue"]

    def test_another_size_than_the_one_listed_earns_the_list_its_money(self, tees, shown):
        tees.like("ann", "tee", type="click", recommendation_id=shown)
        tees.like("ann", "tee-red-M", "top-red-M", type="purchase", revenue=20)

        assert self.earned(tees) == ({"click": 1, "purchase": 1}, 20)

    def test_a_page_may_name_a_parent_unless_the_product_is_hidden(self, tees):
        key = tees.post("/keys", {"role": "public", "name": "page"})["key"]
        tees.post("/items", [{"item_id": "top", "hidden": True}])

        def is_taken(item_id):
            event = {"user_id": "anon:0123456789abcdef0123456789abcdef", "item_id": item_id, "type": "view"}
            return tees.http.post(f"{tees.root}/interactions", json=[event], params={"key": key}).is_success

        assert list(map(is_taken, ["tee", "tee-red-M", "top", "top-red-M", "none"])) == [
            True,
            True,
            False,
            False,
            False,
        ]

    def test_it_follows_a_change_of_parent(self, tees, shown):
        tees.like("ann", "tee-blue-L", type="click", recommendation_id=shown)
        tees.like("ann", "tee-green-M", type="purchase", revenue=20)
        assert self.earned(tees) == ({"click": 1}, 0)

        tees.post("/items", [child("tee-green-M", "tee")])
        assert self.earned(tees) == ({"click": 1, "purchase": 1}, 20)

        tees.post("/items", [{"item_id": "tee-blue-L", "parent_id": None}])
        assert self.earned(tees) == ({"click": 1}, 0)
