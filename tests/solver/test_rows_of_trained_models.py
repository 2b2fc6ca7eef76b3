"""What OMIC, GRALS and the multi-label model promise to whoever serves them."""

import json
from dataclasses import replace
from functools import cache
from unittest.mock import Mock

import numpy as np
import pytest

from solver.evaluation.splits import without_rows
from solver.models.data import Side
from solver.models.grals.training import GralsSettings, SideGraph, fit_grals
from solver.models.multilabel.training import MultiLabelSettings, fit_multilabel
from solver.models.omic.params import COMPONENTS
from solver.models.omic.training import OmicTrainer
from solver.numerics import least_squares, threads
from solver.numerics.arrays import Sparse
from solver.numerics.graphs import nearest_neighbour_graph
from solver.scoring.query import FeatureRow, Neighbours

USERS, ITEMS, COLD = 90, 60, 5
PENALTIES = {component: 0.3 for row in COMPONENTS for component in row} | {"global": 0}
NOTHING = FeatureRow(np.zeros(0, np.int32), np.zeros(0, np.float32))


def make_side(rows, random):
    groups = np.arange(rows) % 3
    features = np.column_stack([np.eye(3)[groups], np.eye(12)[random.integers(12, size=rows)]]) / np.sqrt(2)
    return replace(Side.empty(rows), features=Sparse(features, dtype=np.float32), groups=groups)


RANDOM = np.random.default_rng(0)
PLAIN = make_side(USERS, RANDOM), make_side(ITEMS, RANDOM)
LINKED = tuple(replace(side, graph=nearest_neighbour_graph(side.features, 4)) for side in PLAIN)
TRUTH = 3 + 1.5 * np.equal.outer(PLAIN[0].groups, PLAIN[1].groups) + 0.3 * RANDOM.normal(size=(USERS, ITEMS))
SEEN = RANDOM.random((USERS, ITEMS)) < 0.4
SEEN[:COLD] = SEEN[:, :COLD] = False
RATINGS, LIKES = Sparse(TRUTH * SEEN, dtype=np.float32), Sparse(SEEN * (TRUTH > 3.7) * TRUTH / 4, dtype=np.float32)


def omic(matrix, variant, by="groups", rho=0.0):
    trainer = OmicTrainer(matrix, variant, *(getattr(side, by) for side in PLAIN), rho)
    trainer.descend(PENALTIES, 8, 300, tolerance=1e-9)
    return trainer


def grals(sides, **settings):
    return fit_grals(
        RATINGS, *(SideGraph.of(side, 4) for side in sides), GralsSettings(4, 40, 1.0, 0.3, 0.3, **settings)
    )[0]


def multilabel(**settings):
    return fit_multilabel(LIKES, *PLAIN, MultiLabelSettings(4, **settings))[0]


MODELS = {
    "softimpute": (RATINGS, PLAIN, lambda: omic(RATINGS, "softimpute").model()),
    "bomic": (RATINGS, PLAIN, lambda: omic(RATINGS, "bomic").model()),
    "omic+": (RATINGS, PLAIN, lambda: omic(RATINGS, "omic+").model()),
    "bomic+": (RATINGS, PLAIN, lambda: omic(RATINGS, "bomic+").model()),
    "bomic+ on features": (RATINGS, PLAIN, lambda: omic(RATINGS, "bomic+", "features").model()),
    "one-class bomic+": (LIKES, PLAIN, lambda: omic(LIKES, "bomic+", rho=0.2).model()),
    "grals on edges": (RATINGS, LINKED, lambda: grals(LINKED)),
    "grals on features": (RATINGS, PLAIN, lambda: grals(PLAIN)),
    "grals without biases": (RATINGS, PLAIN, lambda: grals(PLAIN, biases=False)),
    "multi-label": (LIKES, PLAIN, multilabel),
    "nystrom": (LIKES, PLAIN, lambda: multilabel(landmarks=20)),
}


@cache
def stored(name):
    model = MODELS[name][2]()
    arrays, values = model.pack()
    arrays = {key: np.array(array) for key, array in arrays.items()}
    for array in arrays.values():
        array.flags.writeable = False
    return type(model).unpack(arrays, json.loads(json.dumps(values)))


def links(matrix, row, factors):
    row = matrix[[row]]
    return Neighbours(factors[row.indices], row.indices, row.data)


def feature_row(side, row):
    return FeatureRow(side.features[[row]].indices, side.features[[row]].data, side.groups[row])


def solve(name, user):
    (matrix, (users, _), _), model = MODELS[name], stored(name)
    history, friends = links(matrix, user, model.item_factors), links(users.graph, user, model.user_factors)
    return model.solve_user(history, friends, feature_row(users, user))


@pytest.mark.parametrize("name", MODELS)
def test_solving_a_trained_user_gives_the_trained_row(name):
    model = stored(name)
    solved = [solve(name, user) for user in range(USERS)]
    vectors = np.array([row.vector if row else 0 * model.user_factors[0] for row in solved])
    np.testing.assert_allclose(vectors @ model.item_factors.T, model.user_factors @ model.item_factors.T, atol=5e-3)


@pytest.mark.parametrize("name", MODELS)
def test_placing_an_item_without_history_gives_the_trained_row(name):
    model, items = stored(name), MODELS[name][1][1]
    placed = [model.place_item(links(items.graph, j, model.item_factors), feature_row(items, j)) for j in range(COLD)]
    np.testing.assert_allclose(placed, model.item_factors[:COLD], atol=5e-3)


@pytest.mark.parametrize("name", [name for name in MODELS if name != "nystrom"])
@pytest.mark.parametrize("user", [COLD, USERS - 1])
def test_evidence_adds_up_to_the_score(name, user):
    solved, items = solve(name, user), stored(name).item_factors
    parts = solved.evidence(items)
    total = parts.history.sum(axis=1) + parts.neighbours.sum(axis=1) + parts.features.sum(axis=1) + parts.baseline
    np.testing.assert_allclose(total, items @ solved.vector, atol=1e-9)
    assert parts.history.shape == (ITEMS, MODELS[name][0][[user]].nnz)
    assert parts.features.shape == (ITEMS, 2)


@pytest.mark.parametrize("name", MODELS)
def test_nothing_known_gives_no_vector(name):
    model, empty = stored(name), Sparse((1, 1))
    assert model.solve_user(links(empty, 0, model.item_factors), links(empty, 0, model.user_factors), NOTHING) is None


@pytest.mark.parametrize("name", [name for name in MODELS if name not in ("softimpute", "bomic")])
def test_side_information_alone_matches_cold_users_and_cold_items_to_their_kind(name):
    model = stored(name)
    scores, alike = model.user_factors @ model.item_factors.T, np.equal.outer(PLAIN[0].groups, PLAIN[1].groups)
    for cold in np.s_[:COLD], np.s_[:, :COLD]:
        assert scores[cold][alike[cold]].mean() > scores[cold][~alike[cold]].mean() + 0.2


@pytest.mark.parametrize(("matrix", "rho"), [(RATINGS, 0), (LIKES, 0.2)])
def test_rows_solved_one_by_one_are_omics_joint_solution(matrix, rho):
    trainer = omic(matrix, "bomic+", rho=rho)
    model, (users, items) = trainer.model(), trainer.problem.factors(trainer.solution)
    served = model.user_factors[np.diff(matrix.indptr) > 0] @ model.item_factors[model.trained_items].T
    np.testing.assert_allclose(served, users @ items.T, atol=5e-3)


@pytest.mark.parametrize("by", ["groups", "features"])
@pytest.mark.parametrize(("matrix", "rho"), [(RATINGS, 0), (LIKES, 0.2)])
def test_omic_reads_the_taste_of_an_undescribed_user_from_their_history(matrix, rho, by):
    user = USERS - 1
    side = without_rows(PLAIN[0].features, np.arange(USERS) == user) if by == "features" else PLAIN[0].groups
    trainer = OmicTrainer(matrix, "bomic+", side, getattr(PLAIN[1], by), rho)
    trainer.descend(PENALTIES | {"personal_match": 1.2, "user_item_group": 1000}, 8, 100)
    model = trainer.model()
    history, nobody = links(matrix, user, model.item_factors), links(Sparse((1, 1)), 0, model.user_factors)
    scores = model.item_factors @ model.solve_user(history, nobody, NOTHING).vector

    alike = PLAIN[1].groups == PLAIN[0].groups[user]
    assert scores[alike].mean() > scores[~alike].mean() + 0.25
    if by == "features":
        np.testing.assert_allclose(scores, model.item_factors @ model.user_factors[user], atol=5e-3)


def test_grals_borrows_for_features_that_no_user_has():
    model, empty = stored("grals on features"), Sparse((1, 1))
    nobody = links(empty, 0, model.item_factors), links(empty, 0, model.user_factors)
    scores = model.item_factors @ model.solve_user(*nobody, FeatureRow(np.array([1]), np.ones(1, np.float32))).vector
    assert scores[PLAIN[1].groups == 1].mean() > scores[PLAIN[1].groups != 1].mean() + 0.15


@pytest.mark.parametrize("name", ["bomic", "grals on features"])
def test_an_item_liked_without_a_rating_counts_as_a_high_one(name):
    model = stored(name)
    liked, no_friends = np.array([9, 12, 15]), links(Sparse((1, 1)), 0, model.user_factors)
    solved = model.solve_user(Neighbours(model.item_factors[liked], liked, np.full(3, np.nan)), no_friends, NOTHING)
    scores = model.item_factors @ solved.vector
    assert scores[PLAIN[1].groups == 0].mean() > scores[PLAIN[1].groups != 0].mean() + 0.3


@pytest.mark.parametrize("name", ["one-class bomic+", "grals on features", "nystrom"])
def test_threads_change_nothing(name, monkeypatch):
    monkeypatch.setattr(least_squares, "BLOCK_WORK", 2000)
    models = []
    pools = Mock(wraps=threads.ThreadPoolExecutor)
    monkeypatch.setattr(threads, "ThreadPoolExecutor", pools)
    for count in 1, 3:
        monkeypatch.setattr(threads, "_chosen", count)
        models.append(MODELS[name][2]())
    assert pools.called, "The second fit must have run on threads."
    np.testing.assert_array_equal(models[0].user_factors, models[1].user_factors)
    np.testing.assert_array_equal(models[0].item_factors, models[1].item_factors)
