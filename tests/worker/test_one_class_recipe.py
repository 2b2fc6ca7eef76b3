import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from solver.evaluation.splits import without_columns
from solver.models.data import Side, TrainingData, UnsuitableDataError
from solver.models.one_class.params import OneClassParams
from solver.models.one_class.settings import SIDE_WEIGHTS, default_settings
from solver.numerics.arrays import Sparse
from solver.numerics.threads import set_threads
from solver.scoring.batch import top_lists
from tests.solver.one_class.dense import LOSSES, example, request
from worker.recipes.contract import TrainRequest, WarmStart
from worker.recipes.one_class import estimate_bytes, train
from worker.tuning.one_class.trials import Trial, run_trial
from worker.tuning.validation import Validation

MEASURES = {"ndcg", "recall", "precision", "map", "coverage", "novelty"}


def shop(users=300, items=400, kinds=20):
    """Users take a few items, mostly of their own kind. Items say their kind, and friends share theirs."""
    random = np.random.default_rng(0)
    user_kinds, item_kinds = np.arange(users) % kinds, np.arange(items) % kinds
    positives = random.random((users, items)) < np.where(user_kinds[:, None] == item_kinds, 0.15, 0.004)
    edges = np.triu((user_kinds[:, None] == user_kinds) & (random.random((users, users)) < 0.3), 1)
    return TrainingData(
        Sparse(positives, dtype=np.float32),
        replace(Side.empty(users), graph=Sparse(edges | edges.T, dtype=np.float32)),
        replace(Side.empty(items), features=Sparse(np.eye(kinds, dtype=np.float32)[item_kinds])),
    )


SHOP = shop()


def run(data=SHOP, tune=False, progress=lambda done: None, start=None, budget=2**30, **params):
    return train(data, TrainRequest(OneClassParams(**params), tune, budget, progress, start))


def bits(trained):
    arrays, values = trained.model.pack()
    return {name: array.tobytes() for name, array in arrays.items()}, values


@pytest.fixture(scope="module")
def tuned():
    seen = []
    trained = run(tune=True, progress=seen.append)
    assert seen == sorted(seen)
    assert seen[-1] == 1
    return trained


def test_metrics_set_the_model_beside_popularity_and_cold_rows_apart(tuned):
    metrics = json.loads(json.dumps(tuned.metrics, allow_nan=False))
    assert metrics.keys() == MEASURES | {"k", "split", "users", "popularity", "cold_users", "cold_items", "gains"}
    assert metrics["popularity"].keys() == MEASURES
    assert metrics["ndcg"] > 5 * metrics["popularity"]["ndcg"]
    assert metrics["cold_users"]["ndcg"] > 5 * metrics["cold_users"]["popularity"]["ndcg"]
    assert metrics["cold_items"]["recall"] > 1.5 * metrics["cold_items"]["chance"]["recall"]
    assert metrics["gains"]["features"] > 0.02
    assert metrics["gains"]["graph"] > 0.02


def test_submitting_the_tuned_parameters_repeats_the_fit(tuned):
    assert bits(run(**json.loads(json.dumps(tuned.params)))) == bits(tuned)


def test_tuning_repeats_on_another_number_of_threads(tuned):
    set_threads(3)
    try:
        again = run(tune=True)
    finally:
        set_threads(None)
    assert (again.curves, again.metrics, bits(again)) == (tuned.curves, tuned.metrics, bits(tuned))


def test_optuna_recovers_from_a_start_that_is_far_off():
    # With so much weight on unobserved pairs, the usual values of the other settings are far from the best.
    given = {"unobserved_weight": 1.0, "rank": 16, "use_features": False, "use_graph": False}
    assert run(tune=True, trials=60, **given).metrics["ndcg"] > 1.03 * run(**given).metrics["ndcg"]


@pytest.mark.parametrize("trials", [1, 2, 7, 40])
def test_given_parameters_stay_and_the_budget_holds(trials):
    given = {"rank": 130, "iterations": 2, "loss": "squared", "regularization": 0.7, "item_feature_weight": 0.11}
    given |= {"cold_item_scale": 0.9, "cold_user_blend": 2.0}
    trained = run(tune=True, trials=trials, **given)
    assert trained.params.items() >= given.items()
    assert trained.model.item_factors.shape[1] == 130
    tried = len(trained.curves.get("trials", []))
    assert tried == 0 if trials == 1 else 2 <= tried <= trials


def test_rank_stays_within_the_memory_budget():
    budget = estimate_bytes(300, 400, SHOP.positives.nnz, OneClassParams(rank=32))
    assert run(budget=budget, use_features=False, use_graph=False).params["rank"] == 32
    assert run(budget=budget).params["rank"] == 16
    assert run(tune=True, trials=12, budget=budget).params["rank"] <= 32


def test_side_information_that_is_switched_off_leaves_no_trace():
    bare = TrainingData(SHOP.positives, Side.empty(300), Side.empty(400))
    assert bits(run(use_features=False, use_graph=False, neighbours=5)) == bits(run(bare, use_graph=False))


def test_graph_that_does_harm_is_dropped_even_untuned_unless_its_weight_is_given(monkeypatch):
    monkeypatch.setitem(SIDE_WEIGHTS, "user_graph_weight", 10.0)
    data = shop(users=1000, items=200, kinds=10)
    rivals = np.random.default_rng(0).permutation(1000)
    edges = Sparse((np.ones(500, np.float32), (rivals[:500], rivals[500:])), shape=(1000, 1000))
    misled = replace(data, users=replace(data.users, graph=Sparse(edges + edges.T)))
    params = {"rank": 16, "use_features": False}
    forced, free = run(misled, user_graph_weight=10, **params), run(misled, **params)
    assert forced.metrics["gains"]["graph"] < 0
    assert (free.params["user_graph_weight"], free.params["user_influence_weight"]) == (0, 0)
    assert free.metrics["ndcg"] > forced.metrics["ndcg"]


def test_neighbours_carry_features_to_a_side_without_edges():
    trained = run(replace(SHOP, users=Side.empty(300)), neighbours=5, item_feature_weight=0, item_graph_weight=2)
    assert trained.metrics["gains"]["graph"] > 0.02


def test_new_items_surface_in_the_lists_of_those_who_would_like_them(tuned):
    is_new = np.arange(400) < 20
    data = replace(SHOP, positives=without_columns(SHOP.positives, is_new))
    model = run(data, **tuned.params).model
    lists = top_lists(model.user_factors, model.item_factors, data.positives, 20)
    own_kind, other_kind = ((lists == (np.arange(300)[:, None] + step) % 20).any(axis=1).mean() for step in (0, 1))
    # The search ends elsewhere on another processor, so the bounds are wide. Chance is 0.05.
    assert own_kind > 0.3
    assert other_kind < own_kind / 5


def test_warm_start_gets_as_far_in_half_the_sweeps_unless_it_knows_too_few_rows():
    cold = run(measure=False)
    users, items = np.arange(300), np.arange(400)
    warm = run(start=WarmStart(cold.model, np.where(users < 290, users, -1), items), **cold.params)
    assert len(warm.curves["objective"]) == len(cold.curves["objective"]) // 2
    assert warm.curves["objective"][-1] < 1.001 * cold.curves["objective"][-1]
    assert warm.params == cold.params
    assert bits(run(start=WarmStart(cold.model, np.where(users < 99, users, -1), items), **cold.params)) == bits(cold)


def test_a_trial_that_is_clearly_worse_on_some_users_is_pruned():
    validation = Validation.hold_out(shop(users=2000))
    good = default_settings(validation.data.positives).updated({"rank": 24, "iterations": 4})
    full = run_trial([validation], Trial(good))
    assert run_trial([validation], Trial(good.updated({"rank": 1}), baseline_ndcg=full.ndcg)).lists is None
    np.testing.assert_array_equal(run_trial([validation], Trial(good, baseline_ndcg=full.ndcg)).lists, full.lists)


@settings(derandomize=True, deadline=None, max_examples=50)
@given(
    users=st.sampled_from([1, 2, 3, 40]),
    items=st.sampled_from([1, 2, 3, 40]),
    density=st.sampled_from([0.02, 0.5, 1]),
    weight=st.sampled_from([1e-3, 1, 1e4]),
    loss=st.sampled_from(list(LOSSES)),
    rank=st.sampled_from([None, 1, 50]),
    tune=st.booleans(),
)
def test_tiny_and_extreme_data_give_a_finite_model(users, items, density, weight, loss, rank, tune):
    positives = np.random.default_rng(0).random((users, items)) < density
    positives[0, 0] = True
    data = replace(example(users, items), positives=Sparse(weight * positives, dtype=np.float32))
    trained = run(data, tune, loss=loss, rank=rank, trials=4)
    assert all(np.isfinite(array).all() for array in trained.model.pack()[0].values())
    assert np.isfinite(trained.model.solve_user(*request(trained.model, data, 0)).vector).all()
    json.dumps(trained.metrics, allow_nan=False)
    OneClassParams(**trained.params)


def test_no_positives_is_a_clear_error():
    with pytest.raises(UnsuitableDataError, match="no positive interaction"):
        run(replace(SHOP, positives=Sparse((300, 400), dtype=np.float32)), tune=True)
