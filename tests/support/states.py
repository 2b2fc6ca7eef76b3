"""Comparing the lists of a process that has followed a dataset with those of one that has only just read it."""

from contextlib import closing

from service.models.model_cache import ModelCache
from service.recommender.context import ServingContext
from service.recommender.options import RankingOptions
from service.recommender.pipeline import recommend
from solver.scoring.query import Query
from store.domain.list_requests import ListRequest
from store.sql.datasets import get_dataset
from tests.support import shop as generated

REQUESTS = [
    {},
    {"filter": {"aisle": "tea"}},
    {"strategy": "trending"},
    {"strategy": "similar", "item_ids": ["i4", "a0"]},
    {"strategy": "bought-together", "item_ids": ["i1", "a1"]},
]
END = generated.START + 3600 * 100


def visit(api):
    api.configure(schedule=None)
    api.post("/items", generated.records()["items"])
    api.post("/interactions", generated.timed_events(100))
    return api


def kept_and_fresh(api, snapshots):
    """Return the lists of the API's process, and those of one that has only just read the dataset."""
    dataset = get_dataset(snapshots.db, api.name)
    asked = [(user_id, request | {"k": 15, "explain": True}) for user_id in ("ann", None) for request in REQUESTS]
    with closing(ModelCache(snapshots, 2**30)) as models:
        context = ServingContext.of(models.of(dataset), dataset)
        fresh = [recommend(context, Query(name), RankingOptions.of(ListRequest(**each))) for name, each in asked]
    return [api.recommend(name, **each) for name, each in asked], fresh


def told(replies):
    return [[(item["item_id"], item["explanation"]["summary"]) for item in reply["items"]] for reply in replies]


def scores(replies):
    return [item["score"] for reply in replies for item in reply["items"]]


def change_everything(api, draw):
    """Yield after each write. The new items' ids sort before the others, which were numbered first."""
    late = [{"item_id": f"a{number}", "title": f"Item {number}", "features": {"aisle": "tea"}} for number in range(3)]
    yield api.post("/items", late[::-1])
    for name in ("ann", "bob", "cat", "dan"):
        basket = ["i1", "a1", "a0", *draw.sample([f"i{number}" for number in range(2, 9)], 4)]
        api.like(name, *basket, type="purchase", timestamp=END + draw.randrange(9999), basket_id=f"order, {name}")
    yield
    yield api.like("bob", "a1", type="refund", timestamp=END + 10_000, basket_id="order, bob")
    yield api.delete("/items/i3")
    yield api.like("cat", "i3", "i1", type="view", timestamp=END + 20_000)
    yield api.post("/merges", {"source": "dan", "target": "ann"})
    yield api.delete("/users/bob")
    yield api.post("/items", [{"item_id": "a2", "hidden": True}, {"item_id": "i5", "features": {"aisle": "tea"}}])
