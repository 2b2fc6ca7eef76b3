"""What `omic`, `grals` and multi-label `one-class` do beyond the contract that all models share."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

from tests.support.api import ids
from tests.support.shop import AISLES, aisle_of, items_in

pytestmark = pytest.mark.one_database

MANUAL = Path(__file__).parents[2] / "docs/models.md"
MULTI_LABEL = {"model": "one-class", "params": {"user_vectors": False}}


def predict(api, user_id, *item_ids):
    return api.post("/predictions", [{"user_id": user_id, "item_id": item} for item in item_ids])["scores"]


def run(api, order):
    job = api.finish(api.post("/jobs", order, status=202))
    assert job["status"] == "succeeded", job
    return api.get(f"/models/{job['model_version']}")


@pytest.fixture(scope="module", params=["omic", "grals"])
def rated(request, new_api):
    api = new_api().add_shop(rated=True)
    api.order = {"model": request.param, "params": {"trials": 4}}
    api.record = run(api, api.order)
    yield api
    api.delete()


def test_tuned_rating_model_predicts_high_in_the_users_aisle_and_low_elsewhere(rated):
    metrics = rated.record["metrics"]
    assert rated.record["tuned"]
    assert metrics["rmse"] < 0.5 * metrics["baseline"]["rmse"]
    assert np.mean(predict(rated, "u0", *items_in("tea"))) == pytest.approx(4.5, abs=0.4)
    assert np.mean(predict(rated, "u0", *items_in("toys"))) == pytest.approx(1.5, abs=0.4)


def test_strangers_are_predicted_near_the_middle_of_the_scale(rated):
    scores = predict(rated, "stranger", "i0", "nothing") + predict(rated, "u0", "nothing")
    assert scores == pytest.approx([3] * 3, abs=0.9)


def test_next_prediction_follows_a_changed_rating(rated):
    def after_rating(stars):
        rated.like("critic", *items_in("toys")[:10], rating=stars)
        return np.mean(predict(rated, "critic", *items_in("toys")[10:]))

    assert after_rating(1) < 2.5 < 3.5 < after_rating(5)


def test_low_predicted_rating_is_called_a_poor_match(rated):
    high, low = (rated.get("/explanations", user_id="u0", item_id=item) for item in ("i0", "i2"))
    assert high["explanation"]["summary"].startswith("Because")
    assert 0 < low["score"] < 3
    assert not low["explanation"]["summary"].startswith("Because")


def test_retraining_reuses_the_search(rated):
    again = run(rated, rated.order)
    assert again["params"] == rated.record["params"]
    assert len(again["curves"]["trials"]) == 1


def test_omic_finds_the_affinity_of_named_groups_and_a_penalty_removes_it(api):
    def trained(**params):
        record = api.train("omic", user_groups="club", item_groups="aisle", **params)
        return record["components"]["group_affinity"], api.get(f"/models/{record['version']}/affinities")

    api.add_shop(rated=True)
    share, table = trained()
    assert [group["label"] for group in table["user_groups"]] == [f"club: {aisle}" for aisle in sorted(AISLES)]
    np.testing.assert_allclose(table["affinities"], 3 * (np.eye(4) - 1 / 4), atol=0.35)
    assert share > 0.15 > 1e-3 > trained(penalties={"group_affinity": 1000})[0]


def test_omic_learns_from_positives_on_request_though_there_are_ratings(api):
    api.add_shop(rated=True).configure(min_rating=4)
    assert "ndcg" in api.train("omic", form="one-class", measure=True)["metrics"]
    assert {aisle_of(item) for item in api.top("u1", k=5)} == {"tools"}


@pytest.mark.parametrize("params", [{}, {"landmarks": 20}, {"optimiser": "gradient"}, {"loss": "squared-hinge"}])
def test_features_alone_tag_a_new_instance(api, params):
    api.add_shop().train(user_vectors=False, **params)
    reply = api.recommend(features={"club": "books"}, k=5, explain=True)
    explanation = reply["items"][0]["explanation"]
    assert (reply["source"], {aisle_of(item) for item in ids(reply)}) == ("model", {"books"})
    assert sum(explanation["components"].values()) == pytest.approx(reply["items"][0]["score"])
    assert ("evidence" in explanation) == ("landmarks" not in params)
    assert api.recommend(features={"club": "unheard of"})["source"] == "popular"


def test_the_manuals_multi_label_example_works(api):
    for path, body in re.findall(r"curl \$API(/\w+) --json '([^']+)'", MANUAL.read_text()):
        reply = api.post(path, json.loads(body))
        if path == "/jobs":
            assert api.finish(reply)["status"] == "succeeded"
    assert ids(reply) == ["bug"]
    assert "words=crash" in reply["items"][0]["explanation"]["summary"]


@pytest.mark.parametrize(
    ("order", "missing"),
    [
        ({"model": "grals"}, "no interaction has a rating"),
        ({"model": "omic", "params": {"form": "ratings"}}, "ratings, but no interaction has one"),
        ({"model": "omic", "params": {"side": "features"}}, "needs attributes"),
        ({"model": "omic", "params": {"user_groups": "club"}}, "no user has a category or number 'club'"),
        ({"model": "joint-completion"}, "no attribute to learn from"),
        (MULTI_LABEL, "known by their features alone"),
    ],
)
def test_unsuitable_data_fails_the_job_with_what_is_missing(api, order, missing):
    api.like("ann", "tea", "toys")
    job = api.finish(api.post("/jobs", order, status=202))
    assert job["status"] == "failed"
    assert missing in job["error"]
    assert api.get("/models")["models"] == []
