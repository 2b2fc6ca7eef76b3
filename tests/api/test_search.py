"""What a search finds, in which order, and what it says of it."""

from concurrent.futures import ThreadPoolExecutor
from threading import Event

import pytest

from service.recommender.search.grades import ENOUGH
from service.state.search import index
from store.domain import limits
from store.sql.datasets import get_dataset
from tests.support import clothes, hardware
from tests.support.api import Api, assert_adds_up, ids
from tests.support.pages import caller
from tests.support.servers import wait_until

pytestmark = pytest.mark.one_database


def found(api, query, user_id=None, **options):
    return api.top(user_id, query=query, **options)


def summaries(api, query, user_id=None, **options):
    reply = api.recommend(user_id, query=query, explain=True, **options)
    for item in reply["items"]:
        assert_adds_up(item)
    return {item["item_id"]: item["explanation"]["summary"] for item in reply["items"]}


def add_titles(api, **titles):
    api.post("/items", [{"item_id": item_id, "title": title} for item_id, title in titles.items()])


@pytest.fixture(scope="module")
def store(new_api):
    api = new_api()
    api.post("/items", hardware.ITEMS)
    return api


@pytest.fixture(scope="module")
def boutique(new_api):
    api = clothes.fill(new_api())
    api.train()
    return api


FIRST = {
    "stove": ["trekking stove", "stove trekking", "treking stvoe", "trekking sto", "TG-4410", "tg4410", "TG-44"],
    "tub": ["bath tub", "bat htub"],
    "heads": ["showerhead", "showerheads"],
    "tee": ["tshirt", "t shirt", "T-shirts"],
    "shelves": ["shelf"],
    "batteries": ["battery"],
    "vinyl": ["vynal", "vinylflooring"],
    "fridge": ["refridgerator", "refrig door"],
    "stud": ["2x4", "2 x 4 x 8", "2 by 4", "2in x 4in"],
    "board": ["4x2"],
    "plywood": ["4x8 plywood", "4 ft. x 8 ft."],
    "pipe-three-quarters": ['3/4" pvc', "3/4 in. pipe", ".75 inch pipe", "¾ pipe"],
    "pipe-half": ["1/2 pipe"],
    "pipe-wide": ["1 1/2 in pipe", "1.5in pipe", "1½″ pipe", "11/2 pipe"],
    "drill-18": ["18v drill", "18 volts", "m18", "m 18", "m18 a1"],
    "drill-12": ["12V", "drill 18 in"],
    "driver": ["dcd771", "DCD-771-C2", "driver dcd771c2"],
    "switch": ["three way switch", "3way"],
    "wire": ["12/2 wire", "12-2"],
    "boots": ["mens boot", "men's boots", "hikingboots"],
}


def test_words_are_found_however_they_are_ordered_spelt_joined_or_measured(store):
    expected = {query: [item_id] for item_id, queries in FIRST.items() for query in queries}
    assert {query: found(store, query, k=1) for query in expected} == expected


def test_a_word_that_exists_is_not_taken_for_another(store):
    assert found(store, "boots") == ["boots"]
    assert found(store, "sto ") == []


@pytest.mark.parametrize("query", ["", "  ", "qqqq", "iphone 18", "kettle", "%", ".*", "' OR 1=1 --", "<b>", "9" * 200])
def test_no_match_gives_an_empty_list_and_a_query_is_only_text(store, query):
    assert ids(store.get("/recommendations", strategy="search", query=query)) == []


def test_odd_text_in_an_item_or_a_query_breaks_nothing(api):
    odd = ["&#" + "9" * 5_000, "1,000,000,000,000,000x4", "0/2 ½½ 1..5", "\u0301ー😀", "---"]
    api.post("/items", [{"item_id": text[:20], "title": "Tea", "features": {"description": text}} for text in odd])
    assert len(found(api, "tea")) == len(odd)
    assert all(summaries(api, f"tea {text[:100]}") for text in odd)


def test_a_query_that_is_missing_or_too_long_is_refused(store):
    assert store.post("/recommendations", {"strategy": "search"}, status=422)["detail"].startswith("query: ")
    refusal = store.post("/recommendations", {"query": "a" * (limits.MAX_QUERY_LENGTH + 1)}, status=422)
    assert str(limits.MAX_QUERY_LENGTH) in refusal["detail"]


def test_titles_come_before_brands_categories_and_descriptions_unless_the_setting_says_otherwise(api):
    fields = ["description", "Product_Category", "brand"]
    api.post("/items", [{"item_id": name, "title": "Chair", "features": {name: "Oak"}} for name in fields])
    add_titles(api, title="A long table for the garden, of oak")
    api.like("ann", "description", "Product_Category")
    assert found(api, "oak") == ["title", "brand", "Product_Category", "description"]
    api.configure(search_weights={"description": 0.85, "brand": 0})
    assert found(api, "oak") == ["title", "description", "Product_Category"]


def test_partial_matches_are_listed_only_while_few_items_have_every_word(api):
    add_titles(api, kettle="Red kettle", **{f"shoes{number}": "Red shoes" for number in range(ENOUGH - 1)})
    assert found(api, "red shoes", k=100)[ENOUGH - 1 :] == ["kettle"]
    add_titles(api, more="Red shoes")
    assert "kettle" not in found(api, "red shoes", k=100)


def test_the_summary_says_what_matched_and_where(store):
    said = summaries(store, "alpina stvoe")
    assert said["stove"] == "Because it matches “alpina” in its brand and “stove” in its title (you typed “stvoe”)."
    assert said["poles"] == "Because it matches “alpina” in its brand."
    assert summaries(store, "18v drill")["drill-12"] == "Because it matches “drill” in its title and part of “18v”."


@pytest.mark.parametrize(
    ("titles", "queries"),
    [
        (["Ελληνικός καφές", "ΕΛΛΗΝΙΚΟΣ ΚΑΦΕΣ"], ["καφές", "ελληνικοι"]),
        (["کیف مشکی", "كيف مشكي"], ["کیف"]),
        (["Théière émaillée", "THEIERE EMAILLEE"], ["theiere", "théières"]),
        (["Зелёная ёлка", "Зеленая елка"], ["елка", "зелёные ёлки"]),
        (["Kırmızı ibrik", "KIRMIZI İBRİK"], ["kırmızı", "ibrik"]),
        (["红色的运动鞋", "男士运动鞋红色"], ["红色运动鞋", "鞋"]),
        (["赤いスニーカー", "ｽﾆｰｶｰ用の袋"], ["スニーカー", "すにーかー"]),
        (["รองเท้าวิ่งสีแดง", "รองเท้าแตะ"], ["รองเท้า"]),
        (["여성운동화", "운동화를 위한 가방"], ["운동화"]),
        (["Wanderschuhe für Damen", "Schuh mit Klettverschluss und Futter"], ["Schuhe", "schuhen"]),
        (["Lámparas para el salón", "Lampara con pie"], ["lámpara"]),
    ],
)
def test_letter_forms_languages_and_scripts_without_spaces(api, titles, queries):
    add_titles(api, first=titles[0], second=titles[1], hose="Garden hose", cooler="クーラー 冷蔵庫 เสื้อ")
    assert [sorted(found(api, query)) for query in queries] == [["first", "second"]] * len(queries)


def test_similar_folds_letter_forms_too(api):
    add_titles(api, a="Garden hose", one="Théière émaillée", two="THEIERE EMAILLEE")
    assert api.top(strategy="similar", item_ids=["one"], k=1) == ["two"]


def test_the_language_may_be_stated(api):
    add_titles(api, horse="Cheval", hose="Tuyau")
    assert found(api, "chevaux ") == []
    api.configure(language="french")
    assert found(api, "chevaux ") == ["horse"]


def test_taste_orders_the_good_matches_and_lifts_no_poor_one_above_them(boutique):
    def styles(user_id):
        reply = boutique.recommend(user_id, query="coat", k=3, fields=["style"])
        return [item["features"]["style"] for item in reply["items"]]

    assert [styles(f"u{user}")[0] for user in range(4)] == clothes.STYLES
    lifted = {"filter": {"style": "Linen"}, "factor": 1e9}
    listed = boutique.recommend("u0", query="wool coat", k=30, boosts=[lifted], fields=["style", "category"])["items"]
    assert [item["features"] for item in listed[:3]] == [{"style": "Wool", "category": "coat"}] * 3
    assert listed[3]["features"] == {"style": "Linen", "category": "coat"}
    assert all(", and " in summary for summary in summaries(boutique, "linen", "u0", k=3).values())


def test_what_a_user_has_is_found_but_not_what_they_dislike(api):
    add_titles(api, green="Green tea", black="Black tea", white="White tea")
    api.configure(seen_types=["*"])
    api.like("ann", "green", type="purchase")
    api.like("ann", "black", type="dislike")
    assert sorted(found(api, "tea", "ann")) == ["green", "white"]
    assert found(api, "tea", "ann", seen_types=["purchase"]) == ["white"]
    assert found(api, "tea", "ann", strategy="buy-again") == ["green"]
    assert found(api, "coffee", "ann", strategy="buy-again") == []


def test_a_sku_or_a_colour_shows_that_child_and_otherwise_the_users_size_is_shown(api):
    children = [
        {"item_id": f"{colour}-{size}", "parent_id": "coat", "title": f"{colour} / {size}", "features": features}
        for colour in ("red", "blue")
        for size in "SL"
        if (features := {"size": size, "sku": f"WC-{colour[0]}{size}-77"})
    ]
    api.post("/items", [{"item_id": "coat", "title": "Wool coat"}, *children])
    api.like("ann", "red-S", type="purchase")
    assert found(api, "blue coat", "ann") == ["blue-S"]
    assert found(api, "wool", "ann") == ["red-S"]
    assert found(api, "wc-bl-77", "ann") == ["blue-L"]
    assert found(api, "blue coat", "ann", filter={"size": "L"}) == ["blue-L"]
    assert api.recommend(query="blue coat", facets=["size", "sku"])["facets"] == {
        "size": {"L": 1, "S": 1},
        "sku": {"WC-bL-77": 1, "WC-bS-77": 1},
    }
    add_titles(api, coat="Tweed coat")
    assert (len(found(api, "tweed")), found(api, "wool")) == (1, [])


def test_facets_count_the_products_that_match_and_pass_on_every_page(boutique):
    reply = boutique.recommend(query="coat", k=1, offset=2, facets=["style", "size", "nothing"], exclude=["p1"])
    assert reply["facets"]["style"] == {"Denim": 3, "Linen": 3, "Silk": 3, "Wool": 2}
    assert reply["facets"]["size"] == dict.fromkeys(clothes.SIZES, 11)
    assert reply["warnings"] == ["facets: no item has the feature 'nothing'."]
    assert boutique.recommend(facets=["category"], filter={"style": "Silk"})["facets"] == {
        "category": dict.fromkeys(clothes.KINDS, 3)
    }


def test_a_search_takes_the_rules(boutique):
    whole = found(boutique, "coat", "u1", k=12)
    assert found(boutique, "coat", "u1", k=4, offset=4) == whole[4:8]
    assert len(found(boutique, "coat", "u1", caps={"style": 1})) == 4
    assert found(boutique, "coat", "u1", k=2, pins=[{"item_id": "p0-S", "position": 2}]) == [whole[0], "p0-S"]
    assert {*found(boutique, "coat", "u1", explore=0.5, diversity=0.5)} <= {*whole}
    assert len(boutique.recommend("u1", query="coat", group_by="style")["groups"]) == 4
    promoted = found(boutique, "coat", "u1", k=2, promotions=[{"filter": {"style": "Silk"}, "share": 0.5}])
    assert {*promoted} <= {*whole}


def test_candidates_with_scores_keep_them_as_a_term(boutique):
    scores = {"p3": 40.0, "p2-XL": 20.0, "p2-S": 19.0, "p1": -1.5, "absent": 99}
    items = boutique.recommend("u1", candidates=scores, include_seen=True, explain=True)["items"]
    assert [(item["item_id"], item["explanation"]["signals"]["query"]) for item in items] == [
        ("p3-S", 40),
        ("p2-XL", 20),
        ("p1-S", -1.5),
    ]
    for item in items:
        assert_adds_up(item)
    refusal = boutique.post("/recommendations", {"candidates": {"p1": "high"}}, status=422)
    assert refusal["detail"].startswith("candidates.p1: ")


def test_the_next_search_of_any_process_sees_a_change_and_scores_as_a_new_index_does(api, other_app, monkeypatch):
    monkeypatch.setattr(index, "SMALL_SEGMENT", 2)
    api.post("/items", hardware.ITEMS)
    assert found(api, "lantern") == []
    for number in range(10):
        add_titles(api, **{f"new{number}": f"Trekking lantern {number}"})
        assert len(found(api, "lantren")) == number + 1
    add_titles(api, stove="Camping cooker")
    api.post("/items", [{"item_id": "poles", "hidden": True}, {"item_id": "new0", "features": {"brand": "Alpina"}}])
    api.delete("/items/new1")
    assert found(api, "cooker") == ["stove"]
    assert {"stove", "poles", "new1"}.isdisjoint(found(api, "trekking", k=100))
    models = api.http.app.state.backend.models
    dataset = get_dataset(models.snapshots.db, api.name)
    wait_until(
        lambda: len(models.of(dataset).state.search.index(dataset).segments) <= index.MAX_SEGMENTS, 10, "a merge"
    )
    with other_app() as http:
        for query in "trekking lantern 7", "alpina stove", "treking":
            options = {"query": query, "facets": ["brand"], "explain": True}
            assert Api(http, name=api.name).recommend(**options) == api.recommend(**options)


def test_while_the_index_is_made_other_lists_are_served(api, monkeypatch):
    add_titles(api, tea="Green tea")
    began, may_end = Event(), Event()
    updated = index.SearchIndex.updated
    monkeypatch.setattr(
        index.SearchIndex, "updated", lambda *given: (began.set(), may_end.wait(30), updated(*given))[2]
    )
    with ThreadPoolExecutor(1) as pool:
        search = pool.submit(found, api, "tea")
        assert began.wait(30)
        assert (api.top(), search.done()) == (["tea"], False)
        may_end.set()
        assert search.result() == ["tea"]


def test_the_index_is_made_before_anyone_asks_once_a_placement_is_for_searching(api):
    add_titles(api, tea="Green tea")
    api.call("PUT", "/placements/box", {"request": {"strategy": "search"}})
    api.recommend()
    models = api.http.app.state.backend.models
    models.refresh()
    wait_until(lambda: models.of(get_dataset(models.snapshots.db, api.name)).state.search.size, 10, "the index")


def test_a_query_goes_to_each_variant_of_an_experiment_and_to_a_shelf_of_a_page(api):
    api.post("/items", hardware.ITEMS)
    brands = "Alpina", "Hearth"
    variants = [{"name": brand, "share": 0.5, "request": {"filter": {"brand": brand}}} for brand in brands]
    api.call("PUT", "/placements/box", {"request": {"strategy": "search"}, "variants": variants})
    replies = [api.recommend(f"u{number}", placement="box", query="stove") for number in range(30)]
    assert {(reply["variant"], *ids(reply)) for reply in replies} == {("Alpina", "stove"), ("Hearth", "wood-stove")}
    shelves = api.post("/pages", {"shelves": [{"query": "gas stove", "k": 1}, {"query": "trekking"}]})["shelves"]
    assert list(map(ids, shelves)) == [["stove"], ["poles", "stove-bag"]]


def test_a_public_key_learns_nothing_of_hidden_items_or_closed_features(api):
    api.post("/items", hardware.ITEMS)
    api.call("PUT", "/placements/box", {"request": {"facets": ["brand"], "explain": True}, "public": True})
    page = caller(api.http, api, api.post("/keys", {"role": "public"})["key"], None, "127.0.0.1")

    def replies():
        queries = "stoves", "stovs", "trekking alpina", "XS-9000", "zorblax", "zorbl"
        asked = (page.get("/recommendations", placement="box", query=query) for query in queries)
        return [(reply["items"], reply["facets"]) for reply in asked]

    before = replies()
    assert [len(items) for items, _ in before] == [3, 3, 3, 0, 0, 0]
    assert found(api, "zorblax") == ["poles"]
    secret = {"item_id": "XS-9000", "title": "Trekking stovs", "features": {"brand": "Secret"}, "hidden": True}
    api.post("/items", [secret, {"item_id": "tub", "features": {"internal_description": "stoves stovs"}}])
    assert replies() == before
    page.get("/recommendations", placement="box", query="stove", facets="supplier", status=403)
    api.configure(search_weights={"supplier": 0.5})
    assert ids(page.get("/recommendations", placement="box", query="zorblax")) == ["poles"]


def test_the_listing_of_items_finds_by_words_hidden_ones_too_and_then_by_any_part(api):
    api.post("/items", [*hardware.ITEMS, {"item_id": "old", "title": "Stove, trekking", "hidden": True}])
    assert ids(api.get("/items", search="trekking stove")) == ["old", "stove", "stove-bag"]
    add_titles(api, kit="Woodstoves and more")
    pages = [api.get("/items", search="stove", limit=2)]
    while cursor := pages[-1]["next_cursor"]:
        pages.append(api.get("/items", search="stove", limit=2, cursor=cursor))
    assert list(map(ids, pages)) == [["stove", "old"], ["wood-stove", "stove-bag"], ["kit"]]


def test_no_rule_but_a_pin_lifts_a_poor_match_and_a_facet_counts_what_its_filter_gives(api):
    def stock(kind, count, brand):
        title = f"Gas {kind}"
        return [{"item_id": f"{kind}-{brand}{n}", "title": title, "features": {"brand": brand}} for n in range(count)]

    api.post("/items", [*stock("stove", 2, "Acme"), *stock("stove", 3, "Best"), *stock("lamp", 6, "Acme")])
    lamps = [{"filter": {"brand": "Acme"}, "share": 1}]
    for rules in {"explore": 0.6}, {"diversity": 0.9}, {"promotions": lamps}:
        assert [name.partition("-")[0] for name in found(api, "gas stove", k=6, **rules)] == ["stove"] * 5 + ["lamp"]
    api.post("/items", stock("stove", ENOUGH, "Camp"))
    assert api.recommend(query="gas stove", facets=["brand"])["facets"]["brand"]["Acme"] == 2
    assert found(api, "gas stove", filter={"brand": "Acme"}) == ["stove-Acme0", "stove-Acme1"]


def test_a_letter_with_its_signs_is_a_word(api):
    add_titles(api, sharp="C# in depth", plus="C++ primer", vitamin="Vitamin C")
    assert [found(api, query) for query in ("c#", "C++", "vitamin c")] == [["sharp"], ["plus"], ["vitamin"]]
