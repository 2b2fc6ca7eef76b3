"""Filters, boosts, pins, caps, offsets and fields, against a brute-force reading of them."""

import json
import math
import random
from collections import Counter
from datetime import UTC, datetime, timedelta

import pytest

from store.domain import limits
from tests.support import shop
from tests.support.api import assert_adds_up, ids
from tests.support.filters import members, passes

pytestmark = pytest.mark.one_database

STRATEGIES = ["for-you", "because", "similar", "bought-together", "trending", "new", "buy-again", "recently-seen"]
NOW = datetime.now(UTC)
USER = {"brand": "b1", "tags": ["sale"]}


def catalogue():
    rng = random.Random(1)
    items = {}
    for number in range(shop.ITEMS + 6):
        added = NOW - timedelta(days=rng.randrange(90), hours=12)
        features = {
            "brand": rng.choice(["b0", "b0", "b0", "b1", "b2", "b3", None]),
            "price": rng.randrange(50),
            "tags": rng.sample(["sale", "gift", "eco"], rng.randrange(3)) or None,
            "restocked": rng.choice([added.isoformat(), added.strftime("%Y-%m-%dT%H:%M+05:00"), None]),
        }
        items[f"i{number}"] = {name: value for name, value in features.items() if value is not None}
    return items


ITEMS = catalogue()
HIDDEN = {"i3", "i40"}


@pytest.fixture(scope="session", params=["untrained", "trained"])
def store(request, new_api):
    """The timed shop. Its last six items arrive after any training."""
    api = new_api()
    api.configure(schedule=None)
    titles = {item["item_id"]: item["title"] for item in shop.titled_items()}
    records = [
        {"item_id": name, "title": titles.get(name, "Kettle"), "features": features, "hidden": name in HIDDEN}
        for name, features in ITEMS.items()
    ]
    api.post("/items", records[: shop.ITEMS])
    api.post("/interactions", shop.timed_events())
    api.post("/users", [{"user_id": f"u{number}", "features": USER} for number in range(0, 10, 2)])
    if request.param == "trained":
        api.train()
    api.post("/items", records[shop.ITEMS :])
    return api


def random_filter(rng, depth=0):
    choices = [
        {"brand": rng.sample(["b0", "b1", "b2", "b9"], 2)},
        {"brand": {"not": rng.choice(["b0", ["b1", "b2"], {"same_as": "item"}])}},
        {"brand": {"same_as": rng.choice(["item", "user"])}},
        {"tags": rng.choice(["sale", {"exists": rng.random() < 0.5}, {"same_as": "item"}])},
        {"price": {"gte": rng.randrange(25), "lt": rng.randrange(25, 60), "not": 30}},
        {"price": {"gte": {"item": rng.choice([0.1, 0.3, 1])}, "lt": rng.choice([45, {"item": 1.5}])}},
        {"restocked": {rng.choice(["gte", "lt"]): f"now-{rng.randrange(10, 80)}d"}},
    ]
    if depth < 2:
        choices.append({"$or": [random_filter(rng, depth + 1) for _ in range(2)]})
    return rng.choice(choices) | (rng.choice(choices) if rng.random() < 0.3 else {})


def random_request(rng):
    request = {"user_id": f"u{rng.randrange(10)}", "strategy": rng.choice(STRATEGIES)}
    request["item_ids"] = rng.sample(sorted(ITEMS), rng.randint(1, 3))
    if request["strategy"] == "trending" and rng.random() < 0.5:
        request["window"] = "2d"
    pins = zip(rng.sample(sorted(ITEMS), 4), rng.sample(range(1, 20), 4), strict=True)
    rules = {
        "filter": random_filter(rng),
        "boosts": [{"filter": random_filter(rng), "factor": rng.choice([0.01, 0.5, 3, 1e6])} for _ in range(2)],
        "pins": [{"item_id": item, "position": position} for item, position in pins],
        "caps": dict(rng.sample([("brand", rng.randint(1, 4)), ("tags", rng.randint(2, 6)), ("price", 1)], 2)),
        "exclude": rng.sample(sorted(ITEMS), 5),
        "promotions": [
            {"filter": random_filter(rng), "share": share} for share in rng.choice([[0.2], [0.5], [0.3, 0.25], [1]])
        ],
    }
    return request, {name: rule for name, rule in rules.items() if rng.random() < 0.6}


def brute_force(plain, request, rules):
    """Apply the rules to the strategy's whole list. Return each item's id, its score unless it is pinned, and whether
    it is promoted."""
    user = USER if int(request["user_id"][1:]) % 2 == 0 else {}
    page = [ITEMS[name] for name in request["item_ids"]]

    def matches(name, conditions):
        return passes(ITEMS[name], conditions, user, page, NOW)

    def values(name):
        return [(feature, value) for feature in rules.get("caps", ()) for value in members(ITEMS[name].get(feature))]

    left_out = {*HIDDEN, *request["item_ids"], *rules.get("exclude", ())}
    allowed = {name for name in ITEMS if name not in left_out and matches(name, rules.get("filter", {}))}
    pins = {pin["position"]: pin["item_id"] for pin in rules.get("pins", ()) if pin["item_id"] in allowed}
    scores = {}
    for item in plain:
        name = item["item_id"]
        factors = [boost["factor"] for boost in rules.get("boosts", ()) if matches(name, boost["filter"])]
        if name in allowed - set(pins.values()):
            scores[name] = item["score"] + sum(map(math.log, factors))
    counts = Counter(value for name in pins.values() for value in values(name))
    waiting = sorted(scores, key=lambda name: (-scores[name], name))
    promotions = rules.get("promotions", ())
    given = [0] * len(promotions)
    listed = []
    for position in sorted(set(range(1, len(ITEMS) + 1)) - pins.keys()):
        fitting = [name for name in waiting if all(counts[each] < rules["caps"][each[0]] for each in values(name))]
        owed = [round(each["share"] * position - count, 9) for each, count in zip(promotions, given, strict=True)]
        passing = []
        if sum(owed) >= 0.5:
            turn = owed.index(max(owed))
            given[turn] += 1
            passing = [name for name in fitting if matches(name, promotions[turn]["filter"])]
        for name in (passing or fitting)[:1]:
            waiting.remove(name)
            counts.update(values(name))
            listed.append((name, pytest.approx(scores[name], abs=1e-9), bool(passing)))
    for position in sorted(pins):
        listed.insert(position - 1, (pins[position], None, False))
    return listed


def test_any_mix_of_rules_equals_brute_force_and_pages_join(store):
    rng = random.Random(0)
    lengths = []
    for _ in range(60):
        request, rules = random_request(rng)
        expected = brute_force(store.recommend(**request, k=1000)["items"], request, rules)
        k = rng.randint(1, 12)
        pages = [store.recommend(**request, **rules, k=k, offset=page * k, explain=True) for page in range(3)]
        found = [item for page in pages for item in page["items"]]
        served = [
            (each["item_id"], None if each.get("pinned") else each["score"], "promoted" in each) for each in found
        ]
        assert served == expected[: 3 * k], (request, rules)
        for item in found:
            assert_adds_up(item)
            assert item["explanation"]["signals"].keys() <= {"taste", "sequence", "trend", "repeat", "text", "rules"}
        lengths.append(len(found))
    assert sum(lengths) > 400


def test_a_promotion_has_its_share_evenly_spread_and_moves_no_item_down_that_passes(store):
    on_sale = {"tags": "sale"}
    plain = store.top("u1", k=80)
    items = store.recommend("u1", k=20, promotions=[{"filter": on_sale, "share": 0.2}], explain=True)["items"]
    assert [place for place, item in enumerate(items, 1) if item.get("promoted")] == [3, 8, 13, 18]
    for place, item in enumerate(items):
        is_on_sale = passes(ITEMS[item["item_id"]], on_sale)
        assert is_on_sale or "promoted" not in item
        assert place <= plain.index(item["item_id"]) or not is_on_sale
    assert items[2]["explanation"]["summary"].startswith("This place is kept for a promotion.")
    too_many = [{"filter": on_sale, "share": 0.6}] * 2
    assert "add up to 1.2" in store.post("/recommendations", {"promotions": too_many}, status=422)["detail"]


def test_groups_are_the_best_values_each_with_its_best_items_and_no_product_twice(store):
    rng = random.Random(1)
    sizes = []
    for _ in range(30):
        request, rules = random_request(rng)
        request |= {name: rules[name] for name in ("filter", "boosts", "exclude") if name in rules}
        feature, k, size = rng.choice(["brand", "tags", "price"]), rng.randint(1, 5), rng.randint(1, 4)
        plain = store.recommend(**request, k=1000)["items"]
        values = {item["item_id"]: members(ITEMS[item["item_id"]].get(feature)) for item in plain}
        expected = {}
        for name in values:
            if free := [value for value in values[name] if value not in expected][: len(expected) < k]:
                expected[free[0]] = [name]
        for value, names in expected.items():
            listed = {name for own in expected.values() for name in own}
            names += [name for name in values if value in values[name] and name not in listed][: size - 1]

        reply = store.recommend(**request, k=k, group_by=feature, group_size=size, explain=True)
        assert [(group["value"], ids(group)) for group in reply["groups"]] == list(expected.items())
        assert reply["items"] == [item for group in reply["groups"] for item in group["items"]]
        assert all(group["score"] == group["items"][0]["score"] for group in reply["groups"])
        for item in reply["items"]:
            assert_adds_up(item)
        sizes.append(len(reply["items"]))
    assert sum(sizes) > 100


def test_pins_promotions_caps_and_the_offset_apply_to_groups(store):
    def groups(**rules):
        reply = store.recommend("u1", group_by="brand", group_size=3, include_seen=True, **rules)
        return {group["value"]: ids(group) for group in reply["groups"]}

    plain = groups()
    first, second, third, last = plain
    assert list(groups(offset=1, k=2)) == [second, third]
    pins = [{"item_id": plain[last][2], "position": 1}, {"item_id": plain[last][1], "position": 2}]
    assert list(groups(pins=pins).items())[:2] == [(last, [plain[last][2], *plain[last][:2]]), (first, plain[first])]
    assert list(groups(promotions=[{"filter": {"brand": last}, "share": 0.25}])) == [first, last, second, third]
    assert {len(names) for names in groups(caps={"brand": 2}).values()} == {2}
    assert groups(diversity=0.5, explore=0.5).keys() == plain.keys()


def test_groups_of_a_misspelt_feature_are_empty_with_a_warning_and_too_many_are_refused(store):
    reply = store.recommend("u1", group_by="brnad")
    assert (reply["groups"], reply["warnings"]) == ([], ["group_by: no item has the feature 'brnad'."])
    too_many = {"group_by": "brand", "k": 300}
    assert store.post("/recommendations", too_many, status=422)["detail"].startswith("group_size: k times")


def test_a_relative_bound_is_exact_in_decimals_and_says_what_it_lacks(api):
    prices = {"ten": 10, "eleven": 11, "twelve": 12, "unpriced": None}
    api.post("/items", [{"item_id": name, "features": {"price": price}} for name, price in prices.items()])
    dearer = {"price": {"gte": {"item": 1.1}}}
    assert api.top(filter=dearer, item_ids=["ten"]) == ["eleven", "twelve"]
    assert api.top(filter={"price": {"gt": {"item": 1.1}}}, item_ids=["ten"]) == ["twelve"]
    reply = api.recommend(filter=dearer, item_ids=["unpriced"])
    assert reply["items"] == []
    assert "the item has no number as its 'price'" in reply["warnings"][0]
    assert "give item_ids" in api.post("/recommendations", {"filter": dearer}, status=422)["detail"]
    for bound in ({"item": "1.1"}, {"user": 1}, {}):
        refused = api.post("/recommendations", {"filter": {"price": {"gt": bound}}}, status=422)
        assert "a relative bound is" in refused["detail"]


def test_the_get_form_and_the_batch_take_the_same_rules(store):
    request = {"strategy": "bought-together", "item_ids": ["i1", "i2"], "offset": 1, "fields": ["price", "brand"]}
    rules = {
        "filter": {"price": {"lt": 40}},
        "boosts": [{"filter": {"tags": "sale"}, "factor": 2}],
        "pins": [{"item_id": "i9", "position": 3}],
        "caps": {"brand": 2},
    }
    expected = store.recommend("u1", **request, **rules)
    assert len(expected["items"]) == 10
    as_text = {name: json.dumps(rule) for name, rule in rules.items()}
    assert store.get("/recommendations", user_id="u1", **request, **as_text) == expected
    assert store.post("/recommendations/batch", {"user_ids": ["u1"], **request, **rules})["results"] == [expected]
    assert "JSON" in store.get("/recommendations", filter="{brand", status=422)["detail"]


def test_a_boost_is_a_line_of_the_evidence_and_a_sentence_of_the_summary(store):
    boosts = [
        {"filter": {"tags": "sale"}, "factor": 1e4, "name": "Sale"},
        {"filter": {"price": {"gte": 0}}, "factor": 0.5},
    ]
    (item,) = store.recommend("u1", k=1, boosts=boosts, explain=True, max_evidence=1)["items"]
    explanation = item["explanation"]
    assert explanation["signals"]["rules"] == pytest.approx(math.log(5e3))
    first, rest = explanation["evidence"]
    assert (first["kind"], first["id"], first["signal"], rest["kind"]) == ("rule", "Sale", "rules", "other")
    assert explanation["summary"].endswith("It is boosted by the rule “Sale”. It is lowered by a rule.")
    assert_adds_up(item)


def test_fields_are_the_features_that_an_item_has(store):
    everything = store.recommend("u1", fields=["*"])["items"]
    assert [item["features"] for item in everything] == [ITEMS[name] for name in store.top("u1")]
    brands = [item["features"].get("brand") for item in store.recommend("u1", fields=["brand"])["items"]]
    assert brands == [item["features"].get("brand") for item in everything]
    assert "features" not in store.recommend("u1")["items"][0]


def test_a_picture_and_a_link_are_found_under_the_names_of_shops_exports(api):
    exported = {
        "shopify": {"Image Src": "/product.jpg", "Variant Image": "/variant.jpg"},
        "woo": {"Images": ["/first.jpg", "/second.jpg"]},
        "feed": {"image_link": "/feed.jpg", "link": "/feed"},
    }
    api.post("/items", [{"item_id": name, "features": features} for name, features in exported.items()])
    reply = api.recommend(fields=["image", "url"])
    assert "warnings" not in reply
    assert {item["item_id"]: item["features"] for item in reply["items"]} == {
        "shopify": {"image": "/variant.jpg"},
        "woo": {"image": "/first.jpg"},
        "feed": {"image": "/feed.jpg", "url": "/feed"},
    }


def test_similar_items_take_a_filter_and_the_other_rules(store):
    whole = store.get("/similar-items", item_id="i8", k=1000)["items"]
    cheap = [item for item in whole if ITEMS[item["item_id"]]["price"] <= ITEMS["i8"]["price"] + 20]
    conditions = json.dumps({"price": {"lte": ITEMS["i8"]["price"] + 20}})
    options = {"filter": conditions, "exclude": [cheap[0]["item_id"]], "offset": 2, "fields": "price", "explain": True}
    reply = store.get("/similar-items", item_id="i8", k=5, **options)
    assert ids(reply) == [item["item_id"] for item in cheap[3:8]]
    for item in reply["items"]:
        assert item["features"] == {"price": ITEMS[item["item_id"]]["price"]}
        assert_adds_up(item)


def test_a_name_that_nothing_has_gets_a_warning(store):
    reply = store.recommend(
        "u1",
        filter={"$or": [{"colour": "red"}, {"brand": {"same_as": "user"}}, {"brand": {"gte": "now"}}]},
        boosts=[{"filter": {"size": 1}, "factor": 2}],
        caps={"maker": 1},
        fields=["image", "price"],
        pins=[{"item_id": "gone", "position": 1}],
        window="1d",
    )
    assert reply["warnings"] == [
        "filter: no item has the feature 'colour'.",
        "filter: no item's 'brand' can be read as a date. Write dates as 2025-03-01.",
        "boosts.0.filter: no item has the feature 'size'.",
        "caps: no item has the feature 'maker'.",
        "fields: no item has the feature 'image'.",
        "pins: there is no item 'gone'.",
        "window: it is for the strategies trending and new, and changes nothing for for-you.",
        "filter: the user has no 'brand', so no item is the same in it.",
    ]
    assert "warnings" not in store.recommend("u1", filter={"brand": "none such"})


def test_a_boost_lifts_the_last_of_a_large_catalogue_and_a_cap_still_fills_the_list(api):
    api.configure(schedule=None)
    size = 12_000
    brands = {size - 3: "rare", size - 2: "rarer", size - 1: "rarest"}
    features = [{"brand": brands.get(number, "common"), "number": number} for number in range(size)]
    api.post("/items", [{"item_id": f"{number:05}", "features": each} for number, each in enumerate(features)])
    api.like("u", "00000")
    assert api.top(k=1, offset=size - 1) == ["11999"]
    assert api.top(k=2, boosts=[{"filter": {"number": size - 1}, "factor": 10}]) == ["11999", "00000"]
    assert api.top(k=10, caps={"brand": 2}) == ["00000", "00001", "11997", "11998", "11999"]


def test_a_pin_outranks_having_been_seen_but_not_a_dislike(api):
    api.like("other", "a", "b", "c")
    api.like("u", "a")
    api.like("u", "b", weight=-1)
    pins = [{"item_id": "a", "position": 9}, {"item_id": "b", "position": 1}]
    items = api.recommend("u", pins=pins, explain=True)["items"]
    assert [(item["item_id"], item.get("pinned")) for item in items] == [("c", None), ("a", True)]
    assert items[1]["explanation"]["summary"].startswith("It is pinned")


EXPIRES = {"midnight": "2025-03-01T00:00:00Z", "morning": "2025-03-01T09:00:00Z", "offset": "2025-03-01T12:00:00+05:00"}
SPELLINGS = {"midnight": "1 March 2025", "morning": 1_740_819_600, "offset": "01.03.2025 07:00"}


@pytest.mark.parametrize("source", ["file", "api", "other spellings"])
def test_dates_compare_as_instants(api, source):
    if source == "file":
        rows = "".join(f"{name},{date}\n" for name, date in EXPIRES.items())
        assert api.http.post(f"{api.root}/imports?kind=items", content=f"item_id,expires\n{rows}").is_success
    else:
        dates = EXPIRES if source == "api" else SPELLINGS
        api.post("/items", [{"item_id": name, "features": {"expires": date}} for name, date in dates.items()])
    api.post("/items", [{"item_id": "never", "features": {"expires": "never"}}])
    assert api.top(filter={"expires": {"gte": "2025-03-01T00:00:00Z"}}) == ["midnight", "morning", "offset"]
    assert api.top(filter={"expires": {"gte": "2025-03-01T10:00:00+02:00"}}) == ["morning"]
    assert api.top(filter={"expires": "2025-03-01T08:00:00+01:00"}) == ["offset"]
    assert api.top(filter={"expires": {"gt": "now-2h", "lte": "now"}}, at="2025-03-01T09:00:00Z") == ["morning"]
    assert api.top(filter={"expires": {"gt": "now"}}) == []


def nested(depth):
    return {"$or": [nested(depth - 1)]} if depth > 1 else {"price": 1}


@pytest.mark.parametrize(
    ("request_fields", "cause"),
    [
        ({"filter": nested(limits.MAX_FILTER_DEPTH + 1)}, "levels deep"),
        ({"filter": {"$or": [{"a": 1, "b": 1, "c": 1}] * 70}}, "conditions in all"),
        ({"filter": {"$or": []}}, "one filter or more"),
        ({"filter": {"$or": [{"price": {"near": 1}}]}}, "$or.0.price"),
        ({"filter": {"added": {"gte": "now-30days"}}}, "not a duration"),
        ({"filter": {"added": {"gte": "now", "lt": "soon"}}}, "'soon' is not"),
        ({"filter": {"brand": {"same_as": "item"}}}, "give item_ids"),
        ({"filter": {"brand": {"exists": "yes"}}}, "true or false"),
        ({"boosts": [{"filter": {}, "factor": 0}]}, "factor"),
        ({"boosts": [{"filter": {}, "factor": 2}] * (limits.MAX_BOOSTS + 1)}, "boosts"),
        ({"pins": [{"item_id": "a", "position": 1}, {"item_id": "b", "position": 1}]}, "same position"),
        ({"pins": [{"item_id": "a", "position": 0}]}, "position"),
        ({"caps": {"brand": 0}}, "caps.brand"),
        ({"offset": limits.MAX_OFFSET + 1}, "offset"),
        ({"strategy": "similar"}, "item_ids"),
        ({"strategy": "trending", "window": "a week"}, "not a duration"),
        ({"strategy": "best"}, "bought-together"),
    ],
)
def test_a_bad_rule_is_refused_with_its_cause(shared_shop, request_fields, cause):
    assert cause in shared_shop.post("/recommendations", request_fields, status=422)["detail"]
