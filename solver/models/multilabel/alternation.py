"""Alternating between the users' and the items' weights."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from solver.models.multilabel.objective import EvaluatedWeights, Loss, Objective, ObjectiveSide
from solver.models.multilabel.optimisers import gradient_descent, trust_region_newton
from solver.numerics.arrays import Matrix, Sparse

OPTIMISERS: dict[str, Callable[[Objective, Matrix], EvaluatedWeights]] = {
    "newton": partial(trust_region_newton, steps=1),
    "gradient": partial(gradient_descent, steps=15),
}
"""What one half of a sweep does. The other side is about to move, so solving to the end would be wasted."""


@dataclass(frozen=True)
class MultiLabelSweep:
    """The weights, the factors and the objective after one sweep."""

    user_weights: Matrix
    user_factors: Matrix
    item_weights: Matrix
    item_factors: Matrix
    objective: float


class MultiLabelProblem(NamedTuple):
    """The whole objective, in the weights of both sides. The arithmetic is in the type of `observed`."""

    observed: Sparse
    """(m, n) the weights c."""
    users: ObjectiveSide
    items: ObjectiveSide
    loss: Loss
    target: float
    """ā, the score that unobserved pairs aim at."""


def alternate(problem: MultiLabelProblem, rank: int, seed: int, optimiser: str = "newton") -> Iterator[MultiLabelSweep]:
    """Yield the state after each sweep, without end."""
    observed, users, items, loss, target = problem
    improve = OPTIMISERS[optimiser]
    by_item = Sparse(observed.T)
    user_weights = np.zeros((users.width, rank), observed.dtype)
    item_weights = (np.random.default_rng(seed).normal(size=(items.width, rank)) / np.sqrt(rank)).astype(observed.dtype)
    item_factors = items.expand(item_weights)
    while True:
        rotation = _principal_axes(item_factors, items)
        objective = Objective(observed, users, item_factors @ rotation, items.unobserved_weights, loss, target)
        user = improve(objective, user_weights @ rotation)

        item_weights = item_weights @ rotation
        rotation = _principal_axes(user.factors, users)
        user_weights = user.weights @ rotation
        user_factors = user.factors @ rotation
        objective = Objective(by_item, items, user_factors, users.unobserved_weights, loss, target)
        item = improve(objective, item_weights @ rotation)
        item_weights = item.weights
        item_factors = item.factors
        total = item.value + users.penalty(user_weights, user_factors)
        yield MultiLabelSweep(user_weights, user_factors, item_weights, item_factors, total)


def _principal_axes(factors: Matrix, rows: ObjectiveSide) -> Matrix:
    """Return the rotation that makes M diagonal, which helps the preconditioner. It changes no score."""
    return np.linalg.eigh(factors.T @ (rows.unobserved_weights[:, None] * factors))[1]
