"""The recipes of `omic`, `grals` and multi-label `one-class`, on generated data with three kinds of user and item."""

import json
from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError

from benchmarks.folders import read_folder
from solver.evaluation.ranking import per_user_ndcg
from solver.models.data import Side, TrainingData, UnsuitableDataError
from solver.models.grals.params import GralsParams
from solver.models.omic.params import OmicParams
from solver.models.one_class.params import OneClassParams
from solver.numerics.arrays import Sparse
from solver.scoring.batch import top_lists
from worker.recipes import grals, multilabel, omic
from worker.recipes.contract import TrainRequest
from worker.tuning.coordinate_search import CoordinateSearch, geometric_grid

USERS, ITEMS = 150, 90


def generate(users=USERS, items=ITEMS, share=0.25):
    random = np.random.default_rng(0)
    kinds = np.arange(users) % 3, np.arange(items) % 3
    alike, seen = np.equal.outer(*kinds), random.random((users, items)) < share
    ratings = Sparse(seen * (2 + 2 * alike + random.integers(2, size=seen.shape)), dtype=np.float32)
    sides = [replace(Side.empty(len(kind)), features=Sparse(np.eye(3, dtype=np.float32)[kind])) for kind in kinds]
    return TrainingData(Sparse(seen & alike, dtype=np.float32), *sides, ratings=ratings)


DATA = generate()
BARE = replace(DATA, users=Side.empty(USERS), items=Side.empty(ITEMS))
RECIPES = {
    "grals": (grals, GralsParams()),
    "omic": (omic, OmicParams()),
    "one-class omic": (omic, OmicParams(form="one-class")),
    "omic+ on clusters": (omic, OmicParams(variant="omic+", side="groups")),
    "softimpute": (omic, OmicParams(variant="softimpute")),
    "multi-label": (multilabel, OneClassParams(user_vectors=False)),
    "nystrom": (multilabel, OneClassParams(user_vectors=False, landmarks=10)),
}


def train(name, data=DATA, tune=False, progress=lambda done: None, **params):
    recipe, usual = RECIPES[name]
    return recipe.train(data, TrainRequest(type(usual)(**usual.model_dump() | params), tune, 2**30, progress))


@pytest.mark.parametrize("name", RECIPES)
def test_tuned_model_beats_its_baseline_and_its_parameters_repeat_it(name):
    shares = []
    trained = train(name, tune=True, trials=6, progress=shares.append)
    metrics = json.loads(json.dumps(trained.metrics))

    if trained.model.rating_range:
        assert metrics["rmse"] < 0.85 * metrics["baseline"]["rmse"]
    else:
        assert metrics["ndcg"] > 1.5 * metrics["popularity"]["ndcg"]
    assert 1 < len(trained.curves["trials"]) <= 6
    assert len(shares) > len(trained.curves["trials"])
    assert (np.diff([0, *shares, 1]) >= -1e-9).all()
    again = train(name, **json.loads(json.dumps(trained.params)))
    np.testing.assert_array_equal(again.model.item_factors, trained.model.item_factors)


@pytest.mark.parametrize("name", ["grals", "omic", "multi-label"])
def test_a_given_parameter_is_never_tuned(name):
    used = train(name, tune=True, trials=6, rank=3, regularization=77).params
    assert (used["rank"], used["regularization"]) == (3, 77)


def test_a_given_penalty_is_never_tuned():
    assert train("omic", tune=True, trials=12, rank=3, penalties={"item": 9}).params["penalties"]["item"] == 9


@pytest.mark.parametrize("name", RECIPES)
@pytest.mark.parametrize("shape", [(1, 1), (1, 4), (3, 1), (4, 5)])
def test_tiny_data_gives_a_finite_model_without_metrics(name, shape):
    trained = train(name, generate(*shape, share=1), tune=True)
    assert np.isfinite(trained.model.user_factors @ trained.model.item_factors.T).all()
    assert trained.metrics == {}


@pytest.mark.parametrize("name", ["grals", "omic"])
def test_equal_ratings_are_predicted_as_they_are(name):
    model = train(name, replace(DATA, ratings=4 * DATA.ratings.sign()), tune=True, trials=3).model
    np.testing.assert_allclose(model.user_factors @ model.item_factors.T, 4, atol=1e-3)


@pytest.mark.parametrize("name", ["grals", "omic"])
def test_the_rating_scale_changes_nothing_but_the_scale(name):
    plain, hundreds = train(name), train(name, replace(DATA, ratings=100 * DATA.ratings))
    assert hundreds.metrics["rmse"] == pytest.approx(100 * plain.metrics["rmse"], rel=1e-3)


def test_omic_learns_ratings_where_there_are_any_and_positives_otherwise():
    assert train("omic").model.rating_range == (2, 5)
    assert train("omic", replace(DATA, ratings=None)).params["form"] == "one-class"


def test_omic_trains_on_named_groups_and_clusters_the_other_side():
    named = np.arange(USERS) % 5
    trained = train("omic", replace(BARE, users=replace(BARE.users, groups=named)))
    users, items = trained.model.groups
    assert trained.params["variant"] == "bomic+"
    assert (users == named).all()
    assert all(len(set(np.flatnonzero(items == group) % 3)) == 1 for group in set(items))


@pytest.mark.parametrize("switch", ["use_graph", "use_features"])
def test_grals_gains_from_graphs_of_features_unless_told_not_to(switch):
    sparse = generate(share=0.06)
    linked, plain = train("grals", sparse), train("grals", sparse, **{switch: False})
    assert linked.metrics["rmse"] < 0.95 * plain.metrics["rmse"]
    assert plain.params["user_graph_weight"] == 0


@pytest.mark.parametrize(
    ("name", "data", "params", "message"),
    [
        ("grals", replace(DATA, ratings=None), {}, "no interaction has a rating"),
        ("omic", replace(DATA, ratings=None), {"form": "ratings"}, "no interaction has one"),
        ("omic", BARE, {"side": "features"}, "needs attributes"),
        ("multi-label", BARE, {}, "no user with a positive interaction has any"),
        ("multi-label", DATA, {"use_features": False}, "use_features is false"),
    ],
)
def test_unsuitable_data_says_what_is_missing(name, data, params, message):
    with pytest.raises(UnsuitableDataError, match=message):
        train(name, data, **params)


@pytest.mark.parametrize(
    ("kind", "params"),
    [
        (OmicParams, {"variant": "bomic", "side": "groups"}),
        (OmicParams, {"form": "ratings", "unobserved_weight": 0.1}),
        (OneClassParams, {"landmarks": 10}),
        (OneClassParams, {"user_vectors": False, "user_damping": 0.5}),
    ],
)
def test_a_parameter_that_would_be_ignored_is_refused(kind, params):
    with pytest.raises(ValidationError, match=list(params)[-1]):
        kind(**params)


def test_coordinate_search_finds_the_top_and_hands_on_the_best_result():
    starts = []

    def evaluate(point, best, progress):
        starts.append(best)
        return -abs(np.log(point["a"] / 8)) - abs(np.log(point["b"] * 4)), point

    search = CoordinateSearch({"a": 1, "b": 1}, evaluate, 50, lambda done: None)
    search.sweep({"a": geometric_grid(1, 2), "b": geometric_grid(1, 2)})
    assert search.point == starts[-1] == {"a": 8, "b": 0.25}
    assert len(search.scores) < 12


def test_untuned_one_class_omic_ranks_last_fm_well(public_data):
    folder = read_folder(public_data / "lastfm")
    model = train("one-class omic", folder.data, measure=False).model
    users = np.flatnonzero(np.diff(folder.holdout.indptr))
    lists = top_lists(model.user_factors[users], model.item_factors, folder.data.positives[users], 20)
    assert per_user_ndcg(lists, folder.holdout[users]).mean() >= 0.268
