"""What every recommending model must do."""

import pytest
from fastapi.testclient import TestClient

from service.app import create_app
from tests.support.api import Api, assert_adds_up, ids
from tests.support.shop import ITEMS, aisle_of, items_in

pytestmark = pytest.mark.one_database

MODELS = {
    "logistic": ("one-class", False, {"loss": "logistic"}),
    "squared": ("one-class", False, {"loss": "squared"}),
    "squared-hinge": ("one-class", False, {"loss": "squared-hinge"}),
    "multi-label": ("one-class", False, {"user_vectors": False}),
    "omic-one-class": ("omic", False, {"variant": "bomic+"}),
    "omic-ratings": ("omic", True, {"user_groups": "club", "item_groups": "aisle"}),
    "grals": ("grals", True, {}),
}


@pytest.fixture(scope="module", params=MODELS)
def served(request, new_api):
    model, rated, params = MODELS[request.param]
    api = new_api().add_shop(rated)
    api.record, api.rating = api.train(model, **params), {"rating": 5} if rated else {}
    yield api
    api.delete()


def test_stored_user_gets_unseen_items_of_their_own_aisle(served):
    reply = served.get("/recommendations", user_id="u1", k=4)
    seen = {event["item_id"] for event in served.get("/interactions", user_id="u1")["interactions"]}
    assert (reply["source"], reply["model_version"]) == ("model", served.record["version"])
    assert [aisle_of(item) for item in ids(reply)] == ["tools"] * 4
    assert not seen & set(ids(reply))


def test_unknown_user_gets_popular_items(served):
    reply = served.get("/recommendations", user_id="stranger", explain=True)
    assert (reply["source"], len(reply["items"])) == ("popular", 10)
    assert_adds_up(reply["items"][0])


def test_new_user_is_served_without_retraining(served):
    served.post("/users", [{"user_id": "newcomer", "features": {"club": "toys", "age": 30}}])
    served.like("newcomer", *items_in("toys")[:6], **served.rating)
    reply = served.recommend("newcomer", k=3, explain=True)
    assert (reply["source"], [aisle_of(item) for item in ids(reply)]) == ("model", ["toys"] * 3)
    assert_adds_up(reply["items"][0])


def test_filter_candidates_and_exclusions_hold(served):
    cheap = served.top("u2", k=5, filter={"aisle": "tea", "price": {"lt": 60}}, exclude=["i0"])
    assert len(cheap) == 5
    assert set(cheap) <= set(items_in("tea")[1:15])
    assert set(served.top("u2", candidates=[*cheap, "nothing"])) == set(cheap)


def test_both_views_add_up_and_nothing_hides_in_other(served):
    items = served.recommend("u3", k=ITEMS, include_seen=True, explain=True, max_evidence=1000)["items"]
    assert len(items) == ITEMS
    for item in items:
        assert_adds_up(item)
        assert "other" not in {term["kind"] for term in item["explanation"]["evidence"]}


def test_explanation_and_prediction_agree_with_the_list(served):
    last = served.recommend("u3", k=30)["items"][-1]
    explained = served.get("/explanations", user_id="u3", item_id=last["item_id"])
    predicted = served.post("/predictions", [{"user_id": "u3", "item_id": last["item_id"]}])["scores"]
    assert_adds_up(explained)
    assert [explained["score"], *predicted] == [last["score"]] * 2


def test_new_item_is_ranked_and_explained_without_retraining(served):
    served.post("/items", [{"item_id": "arrival", "features": {"aisle": "tea", "price": 8}}])
    assert_adds_up(served.recommend("u0", candidates=["arrival"], explain=True)["items"][0])
    served.delete("/items/arrival")


def test_another_process_loads_the_stored_model_and_answers_alike(served, settings, tmp_path):
    elsewhere = settings.model_copy(update={"data_dir": tmp_path, "database_url": settings.database, "redis_url": None})
    with TestClient(create_app(elsewhere), base_url="http://127.0.0.1") as http:
        assert Api(http, name=served.name).recommend("u5", explain=True) == served.recommend("u5", explain=True)


def test_model_describes_its_components_affinities_and_biases(served):
    path = f"/models/{served.record['version']}"
    sizes, table, biases = (served.get(f"{path}/{part}") for part in ("components", "affinities", "biases"))
    assert sum(served.record["components"].values()) == pytest.approx(1)
    assert {name: size["share"] for name, size in sizes["components"].items()} == served.record["components"]
    assert [len(row) for row in table["affinities"]] == [len(table["item_groups"])] * len(table["user_groups"])
    assert sum(biases["items"]["counts"]) == ITEMS
