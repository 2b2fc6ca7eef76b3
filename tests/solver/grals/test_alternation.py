from itertools import islice

import numpy as np
import pytest
from scipy.linalg import solve_sylvester

from solver.models.grals.alternation import Subproblem, alternate, regulariser
from solver.numerics.arrays import Sparse
from solver.numerics.graphs import nearest_neighbour_graph

USERS, ITEMS, RANK = 20, 15, 3


def example(density):
    random = np.random.default_rng(0)
    ratings = Sparse(random.normal(size=(USERS, ITEMS)) * (random.random((USERS, ITEMS)) < density))
    graphs = [nearest_neighbour_graph(random.random((rows, 4)), 3).astype(np.float64) for rows in (USERS, ITEMS)]
    return ratings, *(regulariser(graph, 0.4, 0.3) for graph in graphs), random


@pytest.mark.parametrize("density", [0.4, 1])
@pytest.mark.parametrize("biases", [False, True])
def test_gradient_and_hessian_product_match_finite_differences(density, biases):
    ratings, smoothing, _, random = example(density)
    subproblem = Subproblem.against(ratings, smoothing, random.normal(size=(ITEMS, RANK)), biases)
    point, direction = random.normal(size=(2, USERS, RANK))
    below, here, above = (subproblem.value(point + step * direction) for step in (-1e-3, 0, 1e-3))

    assert (subproblem.gram is not None) == (density == 1)
    gradient = subproblem.hessian_product(point) - subproblem.linear_term()
    assert np.vdot(gradient, direction) == pytest.approx((above - below) / 2e-3, rel=1e-6)
    assert np.vdot(subproblem.hessian_product(direction), direction) == pytest.approx(
        (above - 2 * here + below) / 1e-6, 1e-5
    )


def test_fully_observed_half_solves_the_sylvester_equation():
    ratings, smoothing, _, random = example(1)
    items = random.normal(size=(ITEMS, RANK))
    solved = Subproblem.against(ratings, smoothing, items, False).solve(np.zeros((USERS, RANK)), steps=100)
    np.testing.assert_allclose(
        solved, solve_sylvester(smoothing.toarray(), items.T @ items, ratings @ items), atol=1e-3
    )


@pytest.mark.parametrize("density", [0.4, 1])
@pytest.mark.parametrize("biases", [False, True])
def test_objective_is_the_papers_and_falls(density, biases):
    ratings, user_smoothing, item_smoothing, _ = example(density)
    dense, objectives = ratings.toarray(), []
    for users, items, objective in islice(alternate(ratings, user_smoothing, item_smoothing, RANK, biases, 0), 6):
        predicted = users[:, :RANK] @ items[:, :RANK].T + (users[:, RANK:] + items[:, RANK:].T if biases else 0)
        penalty = np.trace(users.T @ user_smoothing @ users) + np.trace(items.T @ item_smoothing @ items)
        assert objective == pytest.approx((np.square(dense - predicted)[dense != 0].sum() + penalty) / 2)
        objectives.append(objective)
    assert (np.diff(objectives) < 0).all()
