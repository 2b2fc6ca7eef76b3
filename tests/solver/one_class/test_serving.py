import json
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from solver.models.one_class.cold_start import build_model
from solver.models.one_class.model import OneClassModel
from solver.models.one_class.training import fit_factors
from solver.scoring.query import FeatureRow, Neighbours
from tests.solver.one_class.dense import LOSSES, SETTINGS, Problem, example, request

DATA = example()
NO_FEATURES = FeatureRow(np.zeros(0, np.int32), np.zeros(0, np.float32))


@cache
def trained(**changes):
    chosen = SETTINGS.updated(changes)
    return build_model(fit_factors(DATA, chosen), DATA, chosen)


def links(factors, rows, values=None):
    rows = np.array(rows, np.int32)
    return Neighbours(factors[rows], rows, np.ones(len(rows), np.float32) if values is None else np.array(values))


def total(evidence):
    return evidence.history.sum(1) + evidence.neighbours.sum(1) + evidence.features.sum(1) + evidence.baseline


@pytest.mark.parametrize("loss", LOSSES)
def test_served_vector_minimises_the_dense_objective(loss):
    model, problem = trained(loss=loss), Problem(DATA, SETTINGS.updated({"loss": loss}))
    for user in 1, 2, 3:
        expected = problem.best_user(user, model.user_factors, model.item_factors)
        np.testing.assert_allclose(model.solve_user(*request(model, DATA, user)).vector, expected, atol=1e-3)


def test_stored_vectors_are_the_served_ones_for_warm_and_cold_users():
    model = trained(history_weight=2.0, history_popularity=0.2, user_graph_weight=0.0)
    served = [model.solve_user(*request(model, DATA, user)).vector for user in range(len(model.user_factors))]
    np.testing.assert_allclose(served, model.user_factors, atol=0.02)
    assert model.user_factors[0].any()


def test_new_item_is_placed_like_a_stored_item_without_history():
    model, edges, features = trained(), DATA.items.graph[[0]], DATA.items.features[[0]]
    neighbours = links(model.item_factors, edges.indices, edges.data)
    placed = model.place_item(neighbours, FeatureRow(features.indices, features.data))
    np.testing.assert_allclose(placed, model.item_factors[0], atol=1e-6)
    assert placed.any()
    assert not model.place_item(links(model.item_factors, []), NO_FEATURES).any()


def test_each_history_term_is_that_items_share_of_the_dense_solution():
    model = trained(loss="squared", user_graph_weight=0.0, user_feature_weight=0.0, user_influence_weight=0.0)
    problem, user = Problem(DATA, SETTINGS), 5
    (confidence, p, strength), (item_confidence, q, _) = problem.weights["user"], problem.weights["item"]
    items = model.item_factors.astype(np.float64)
    liked = problem.positives[user] * confidence[user] * item_confidence
    matrix = items.T * np.where(liked > 0, liked, p[user] * q) @ items + strength[user] * np.eye(3)
    expected = (items @ np.linalg.solve(matrix, items.T) * liked)[:, liked > 0]
    evidence = model.solve_user(*request(model, DATA, user)).evidence(model.item_factors)
    np.testing.assert_allclose(evidence.history, expected, atol=1e-4)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    loss=st.sampled_from(list(LOSSES)),
    history=st.dictionaries(st.integers(0, 17), st.floats(0.01, 1000)),
    friends=st.sets(st.integers(1, 23), min_size=1),
)
def test_evidence_sums_to_the_score(loss, history, friends):
    model = trained(loss=loss, rank=9, iterations=8)
    solved = model.solve_user(
        links(model.item_factors, list(history), list(history.values())),
        links(model.user_factors, sorted(friends)),
        request(model, DATA, 2)[2],
    )
    evidence = solved.evidence(model.item_factors)
    np.testing.assert_allclose(total(evidence), model.item_factors @ solved.vector, atol=1e-9)
    assert evidence.history.shape == (18, len(history))


def test_nothing_known_gives_no_vector_and_an_unknown_item_changes_none():
    model = trained()
    nobody = links(model.user_factors, [])
    unknown = Neighbours(np.zeros((1, 3), np.float32), np.array([-1]), np.ones(1))
    assert model.solve_user(unknown, nobody, NO_FEATURES) is None

    known = links(model.item_factors, [4, 7])
    both = Neighbours(np.vstack([known.factors, unknown.factors]), np.array([4, 7, -1]), np.ones(3))
    vectors = [model.solve_user(history, nobody, NO_FEATURES).vector for history in (known, both)]
    np.testing.assert_allclose(*vectors, atol=1e-6)


def test_unpacked_model_serves_the_same_from_read_only_arrays():
    model = trained()
    arrays, values = model.pack()
    arrays = {name: np.frombuffer(each.tobytes(), each.dtype).reshape(each.shape) for name, each in arrays.items()}
    restored = OneClassModel.unpack(arrays, json.loads(json.dumps(values)))
    for user in 0, 1:
        before, after = (each.solve_user(*request(each, DATA, user)) for each in (model, restored))
        np.testing.assert_array_equal(after.vector, before.vector)
        np.testing.assert_allclose(total(after.evidence(restored.item_factors)), model.item_factors @ before.vector)
