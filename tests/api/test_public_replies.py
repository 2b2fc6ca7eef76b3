"""What a public key's lists give away of the shop and of other people: nothing that a shelf does not show."""

import json
import re
from typing import get_args

import pytest
from sqlalchemy import update

from store.domain.list_requests import StrategyName
from store.sql.datasets import get_dataset
from store.sql.tables import placements
from tests.support import shop as generated
from tests.support.api import assert_adds_up, ids
from tests.support.pages import caller

pytestmark = pytest.mark.one_database


def page_of(api, user_id=None):
    token = user_id and api.post("/user-tokens", {"user_id": user_id})["token"]
    return caller(api.http, api, api.post("/keys", {"role": "public"})["key"], token, "127.0.0.1")


def publish(api, **request):
    api.call("PUT", "/placements/home", {"request": request, "public": True})


def test_placement_that_was_stored_with_all_fields_gives_a_page_only_what_a_shelf_shows(api, snapshots):
    shown = {"price": 3, "image": "/tea.png", "url": "/tea", "brand": "Acme"}
    api.post("/items", [{"item_id": "tea", "features": shown | {"cost": 1}}])
    publish(api)
    as_released = json.dumps({"request": {"fields": ["*", "brand"]}, "public": True})
    own = placements.c.dataset_id == get_dataset(snapshots.db, api.name).id
    with snapshots.db.write() as connection:
        connection.execute(update(placements).where(own).values(definition=as_released))
    assert page_of(api).get("/recommendations", placement="home")["items"][0]["features"] == shown
    assert api.recommend(placement="home")["items"][0]["features"] == shown | {"cost": 1}


def test_warnings_and_errors_quote_no_rule_and_do_not_tell_a_hidden_item_from_an_absent_one(api):
    api.post("/items", [{"item_id": "tea", "features": {"supplier": "Acme"}}, {"item_id": "secret", "hidden": True}])
    boosts = [{"filter": {"supplier": {"same_as": "item"}, "overstock": True}, "factor": 2}]
    publish(api, boosts=boosts, pins=[{"item_id": "withdrawn", "position": 1}])
    page = page_of(api)
    private = re.compile("boosts|supplier|overstock|withdrawn|absent")

    assert len(set(private.findall(str(api.recommend(placement="home", item_ids=["absent"]))))) == 5
    hidden, absent = (page.get("/recommendations", placement="home", item_ids=name) for name in ("secret", "absent"))
    assert (ids(absent), absent.keys()) == (["tea"], hidden.keys())
    assert "supplier" in api.get("/recommendations", placement="home", status=422)["detail"]
    refusal = page.get("/recommendations", placement="home", status=422)["detail"]
    assert "item_ids" in refusal
    assert private.findall(str([hidden, absent, refusal])) == []


@pytest.fixture(scope="module")
def secretive(new_api):
    """A shop that names friends, and has since hidden or deleted most that u1 has had; and those items."""
    api = new_api().add_shop()
    api.configure(name_friends=True)
    api.post("/interactions", generated.timed_events())
    api.train(use_graph=True)
    had = sorted({event["item_id"] for event in api.get("/interactions", user_id="u1")["interactions"]})
    api.like("u1", had[0], had[3], type="purchase", timestamp=generated.START + 3600 * generated.VISITS)
    api.delete(f"/items/{had[2]}")
    api.post("/items", [{"item_id": item_id, "hidden": True} for item_id in had[3:]])
    yield api, had[2:]
    api.delete()


@pytest.mark.parametrize("strategy", get_args(StrategyName))
def test_explanation_adds_up_and_names_no_friend_boost_private_feature_or_unlisted_item(secretive, strategy):
    api, unlisted = secretive
    boosts = [{"name": "Overstock", "filter": {"price": {"gte": 0}}, "factor": 3}]
    query = "item" if strategy == "search" else None
    publish(api, strategy=strategy, query=query, explain=True, max_evidence=100, boosts=boosts, k=30)
    cart = unlisted[:3] if strategy in ("similar", "bought-together") else []
    private = api.recommend("u1", placement="home", item_ids=cart)
    page = page_of(api, "u1")
    public = page.post("/recommendations", {"placement": "home", "item_ids": cart})
    assert page.get("/recommendations", placement="home", item_ids=cart)["items"] == public["items"]
    assert ids(public) == ids(private) != []
    for item in public["items"]:
        assert_adds_up(item)
        assert item["explanation"]["summary"]

    numbers = "|".join(item_id[1:] for item_id in unlisted)
    secrets = {
        "item": rf"\b(i|Item )({numbers})\b",
        "friend": r"\bu\d",
        "boost": "Overstock|boosts",
        "feature": r"\b(club|age|aisle)\b",
    }

    def named(reply):
        return {kind for kind, pattern in secrets.items() if re.search(pattern, str(reply["items"]))}

    assert named(private) >= (secrets.keys() if strategy == "for-you" else {"boost", "item"} if cart else {"boost"})
    assert named(public) == set()


@pytest.mark.parametrize("model", ["omic", "grals"])
def test_variant_on_a_rating_model_names_no_group_by_its_features(api, model):
    version = api.add_shop(rated=True).train(model)["version"]
    api.train()
    variants = [{"name": "only", "share": 1, "request": {"model_version": version, "explain": True}}]
    api.call("PUT", "/placements/home", {"public": True, "variants": variants})
    private = re.compile(r"\b(club|age|aisle|price|u\d+)\b")
    assert private.search(str(api.recommend("u1", placement="home")["items"]))
    public = page_of(api, "u1").get("/recommendations", placement="home")
    assert (public["model_version"], len(public["items"])) == (version, 10)
    assert private.findall(str(public["items"])) == []
