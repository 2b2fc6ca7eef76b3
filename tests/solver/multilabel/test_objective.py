from itertools import islice

import numpy as np
import pytest

from solver.models.multilabel.alternation import MultiLabelProblem, alternate
from solver.models.multilabel.nystrom import Landmarks
from solver.models.multilabel.objective import LOSSES, Loss, Objective, ObjectiveSide
from solver.models.multilabel.optimisers import gradient_descent, trust_region_newton
from solver.numerics.arrays import Sparse
from solver.numerics.graphs import laplacian, nearest_neighbour_graph

USERS, ITEMS, FEATURES, RANK, TARGET = 14, 9, 6, 3, -0.7
EXPONENTIAL = Loss(lambda s: np.exp(-s), lambda s: -np.exp(-s), lambda s: np.exp(-s))
ALL_LOSSES = LOSSES | {"plug-in": EXPONENTIAL}


class Case:
    def __init__(self, loss, features="sparse"):
        self.random = random = np.random.default_rng(0)
        self.weights = random.uniform(0.5, 2, (USERS, ITEMS)) * (random.random((USERS, ITEMS)) < 0.3)
        self.weights[0] *= -1
        dense = random.normal(size=(USERS, FEATURES)) * (random.random((USERS, FEATURES)) < 0.6)
        self.x = np.eye(USERS) if features == "identity" else dense
        self.p, self.q = random.uniform(0.1, 1, USERS), random.uniform(0.1, 1, ITEMS)
        self.graph = 0.6 * laplacian(nearest_neighbour_graph(random.random((USERS, 3)), 2)).astype(np.float64)
        self.rows = ObjectiveSide(
            {"sparse": Sparse(dense), "dense": dense, "identity": None}[features], self.p, 0.8, self.graph
        )
        self.loss, self.items = ALL_LOSSES[loss], random.normal(size=(ITEMS, RANK))
        self.objective = Objective(Sparse(self.weights), self.rows, self.items, self.q, self.loss, TARGET)

    def draw(self):
        return 0.5 * self.random.normal(size=(self.rows.width, RANK))

    def pair_by_pair(self, weights, items):
        factors = self.x @ weights
        scores = factors @ items.T
        observed = np.abs(self.weights) * self.loss.value(np.sign(self.weights) * scores)
        costs = np.where(self.weights != 0, observed, np.outer(self.p, self.q) * (TARGET - scores) ** 2)
        return costs.sum() + 0.8 * (np.square(weights).sum() + np.trace(factors.T @ self.graph @ factors))


@pytest.fixture(params=[(loss, kind) for loss in ALL_LOSSES for kind in ("sparse", "dense", "identity")], ids=str)
def case(request):
    return Case(*request.param)


def test_value_and_line_are_the_sum_over_every_pair(case):
    weights, direction = case.draw(), case.draw()
    point = case.objective.at(weights)
    line = case.objective.along(point, direction)

    assert point.value == pytest.approx(case.pair_by_pair(weights, case.items))
    for step in 0.3, -1.2:
        assert line(step) == pytest.approx(case.pair_by_pair(weights + step * direction, case.items))


def test_gradient_and_hessian_product_match_finite_differences(case):
    objective, weights, direction = case.objective, case.draw(), case.draw()
    below, here, above = (objective.at(weights + step * direction) for step in (-1e-6, 0, 1e-6))
    product, diagonal = objective.hessian(here)

    assert np.vdot(objective.gradient(here), direction) == pytest.approx((above.value - below.value) / 2e-6, rel=1e-5)
    change = (objective.gradient(above) - objective.gradient(below)) / 2e-6
    np.testing.assert_allclose(product(direction), change, atol=1e-5)
    assert (diagonal > 0).all()


def test_newton_and_gradient_descent_meet_where_the_gradient_vanishes(case):
    start = case.draw()
    newton, descent = trust_region_newton(case.objective, start, 50), gradient_descent(case.objective, start, 1500)
    assert np.abs(case.objective.gradient(newton)).max() < 1e-5
    assert descent.value == pytest.approx(newton.value, rel=1e-6)


def test_trust_region_tames_a_newton_step_that_overshoots():
    rows = ObjectiveSide(None, np.zeros(1), 1e-6)
    objective = Objective(Sparse([[1.0, -1.0]]), rows, np.ones((2, 1)), np.ones(2), LOSSES["logistic"], 0)
    assert trust_region_newton(objective, np.array([[9.0]]), 30).weights[0, 0] == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize("optimiser", ["newton", "gradient"])
def test_sweeps_report_the_whole_objective_and_lower_it(optimiser):
    case = Case("logistic")
    sweeps = alternate(
        MultiLabelProblem(Sparse(case.weights), case.rows, ObjectiveSide(None, case.q, 0.2), case.loss, TARGET),
        RANK,
        0,
        optimiser,
    )
    objectives = []
    for sweep in islice(sweeps, 5):
        expected = case.pair_by_pair(sweep.user_weights, sweep.item_factors) + 0.2 * np.square(sweep.item_weights).sum()
        assert sweep.objective == pytest.approx(expected)
        objectives.append(sweep.objective)
    assert (np.diff(objectives) < 0).all()


def test_nystrom_features_approach_the_gaussian_kernel():
    points = np.random.default_rng(0).normal(size=(300, 2))
    errors = []
    for count in 5, 80:
        landmarks = Landmarks.fit(Sparse(points), count, 1.0, seed=0)
        features = landmarks.similarities(Sparse(points)) @ landmarks.whitening()
        kernel = np.exp(-landmarks.gamma * np.square(points[:, None] - points).sum(axis=2))
        errors.append(np.abs(features @ features.T - kernel).mean())
    assert errors[1] < 1e-3 < errors[0]
