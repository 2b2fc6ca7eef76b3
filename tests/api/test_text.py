"""Items that are known by their words or their embeddings, and data that is too little to say anything personal."""

import csv
import random
from pathlib import Path

import numpy as np
import pytest

from store.snapshots.format import read_snapshot
from store.sql.datasets import get_dataset
from store.training.versions import get_version
from tests.support import shop
from tests.support.api import assert_adds_up, ids

pytestmark = pytest.mark.one_database

CASES = Path(__file__).with_name("cases")
WORDS = {
    "english": {"tea": "Green tea", "tools": "Steel hammer", "toys": "Wooden puzzle", "books": "Crime novel"},
    "unspaced": {"tea": "静岡県の緑茶", "tools": "鋼鉄製ハンマー", "toys": "ของเล่นไม้", "books": "长篇推理小说"},
    "marks": {"tea": "हरी चाय", "tools": "مطرقة فولاذية", "toys": "ДЕРЕВЯННАЯ игрушка", "books": "Ψυχολογικό θρίλερ"},
}


def described(how, aisle, number):
    if how in WORDS:
        return {"title": f"{WORDS[how][aisle]} {number}"}
    if how == "free text":
        return {"features": {"about": f"<p>A really fine {WORDS['english'][aisle]}, number {number}</p>"}}
    if how == "category":
        return {"features": {"aisle": aisle}}
    noise = np.random.default_rng(number).normal(0, 0.2, 32)
    return {"features": {"vector": (np.eye(32)[shop.AISLES.index(aisle)] * 3 + noise).tolist()}}


def new_items(how, prefix):
    return [
        {"item_id": f"{prefix}-{aisle}"} | described(how, aisle, 100 * len(prefix) + place)
        for place, aisle in enumerate(shop.AISLES)
    ]


def with_described_shop(api, how, **params):
    api.configure(schedule=None)
    api.post("/interactions", shop.records()["interactions"])
    items = [{"item_id": f"i{item}"} | described(how, shop.AISLES[item % 4], item) for item in range(shop.ITEMS)]
    api.post("/items", items + new_items(how, "early"))
    api.train(**params)
    api.post("/items", new_items(how, "late"))
    return api


@pytest.mark.parametrize("how", [*WORDS, "free text", "category", "embedding"])
def test_an_item_with_no_events_is_ranked_for_the_right_users_and_has_similar_items(api, how):
    with_described_shop(api, how, measure=how == "english")
    for prefix in ("early", "late"):
        candidates = [f"{prefix}-{aisle}" for aisle in shop.AISLES]
        for user_id in ("u0", "u1", "u2", "u3"):
            wanted = f"{prefix}-{shop.aisle_of(user_id)}"
            best = api.recommend(user_id, candidates=candidates, explain=True)["items"][0]
            assert best["item_id"] == wanted
            assert best["explanation"]["signals"]["text"] > 0
            assert_adds_up(best)
            assert wanted in api.top(user_id, k=15)
            similar = api.get("/similar-items", item_id=wanted, k=21)
            twin = wanted.replace(prefix, "early" if prefix == "late" else "late")
            assert (similar["source"], set(ids(similar))) == ("model", {twin, *shop.items_in(shop.aisle_of(user_id))})


def test_a_late_item_follows_its_present_title_and_is_like_another_late_one(api):
    with_described_shop(api, "english")
    api.post("/items", [{"item_id": "late-tea", "title": "Steel hammer"}, {"item_id": "a", "title": "Zebra quilt"}])
    api.post("/items", [{"item_id": "b", "title": "Quilt, zebra"}])
    assert {
        shop.aisle_of(name) for name in ids(api.get("/similar-items", item_id="late-tea", k=22)) if name[0] == "i"
    } == {"tools"}
    assert "late-tea" not in ids(api.get("/similar-items", item_id="i0", k=20))
    assert ids(api.get("/similar-items", item_id="a", k=1)) == ["b"]


def test_use_text_false_ignores_titles(api):
    with_described_shop(api, "english", use_text=False)
    (item,) = api.recommend("u0", candidates=["early-tea"], explain=True)["items"]
    assert (item["score"], item["explanation"]["signals"]) == (0, {"taste": 0})


def test_an_embedding_is_one_float32_vector_and_no_feature_columns(api, snapshots):
    with_described_shop(api, "embedding")
    dataset = get_dataset(snapshots.db, api.name)
    snapshot = read_snapshot(snapshots.load(dataset, get_version(snapshots.db, dataset, 1), shared=False))
    directions = snapshot.blend.arrays["embeddings"]["directions"]
    assert (directions.shape, directions.dtype, snapshot.items.encoder.width) == ((shop.ITEMS + 4, 32), np.float32, 0)


def test_similar_items_share_more_than_a_price(api):
    """Each item has one buyer, who has nothing else, so only the titles can tell."""
    rng = random.Random(0)
    api.post("/items", [item | {"features": {"price": rng.choice([1, 2, 5])}} for item in shop.titled_items()])
    api.post("/interactions", [{"user_id": f"u{item}", "item_id": f"i{item}"} for item in range(shop.ITEMS)])
    api.train()
    assert set(ids(api.get("/similar-items", item_id="i0", k=9))) == {f"i{item}" for item in range(8, shop.ITEMS, 8)}


def import_case(api, name):
    reply = api.http.post(f"{api.root}/imports", content=(CASES / name).read_bytes())
    assert reply.is_success, reply.text


@pytest.mark.parametrize("tune", [False, True])
def test_one_time_buyers_get_the_popular_items_and_are_told_so(api, tune):
    import_case(api, "one-time-buyers.csv")
    popular = api.top(k=20)
    record = api.train(tune=tune, rank=None, measure=True)
    assert record["metrics"]["signals"] == ["trend"]
    with (CASES / "one-time-buyers.csv").open() as file:
        rows = list(csv.reader(file))[1:]
    for user_id, *_ in rows[:20]:
        reply = api.recommend(user_id, explain=True)
        own = {item_id for other, item_id, *_ in rows if other == user_id}
        assert (reply["source"], ids(reply)) == ("popular", [item for item in popular if item not in own][:10])
        assert reply["items"][0]["explanation"]["summary"].startswith("Because it is popular")


def test_the_latest_rating_is_the_one_that_counts(api):
    api.configure(min_rating=4)
    import_case(api, "rerating.csv")
    api.train()
    changed = api.recommend("changed", explain=True)
    assert ids(changed) == api.top("low") != api.top("high")
    assert not any(f"a{number}" in item["explanation"]["summary"] for item in changed["items"] for number in range(3))
