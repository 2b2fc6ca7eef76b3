"""Alternating between the users' and the items' weights."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from solver.models.multilabel.losses import Loss
from solver.models.multilabel.objective import Objective, Point, Rows
from solver.models.multilabel.optimisers import gradient_descent, trust_region_newton
from solver.numerics.arrays import Matrix, Sparse

OPTIMISERS: dict[str, Callable[[Objective, Matrix], Point]] = {
    "newton": partial(trust_region_newton, steps=1),
    "gradient": partial(gradient_descent, steps=15),
}
"""What one half of a sweep does. The other side is about to move, so solving to the end would be wasted."""


@dataclass(frozen=True)
class Sweep:
    user_weights: Matrix
    user_factors: Matrix
    item_weights: Matrix
    item_factors: Matrix
    objective: float


def alternate(
    observed: Sparse,
    users: Rows,
    items: Rows,
    loss: Loss,
    target: float,
    rank: int,
    seed: int,
    optimiser: str = "newton",
) -> Iterator[Sweep]:
    """Yield the state after each sweep, without end. The arithmetic is in the type of `observed`."""
    improve = OPTIMISERS[optimiser]
    by_item = Sparse(observed.T)
    user_weights = np.zeros((users.width, rank), observed.dtype)
    item_weights = (np.random.default_rng(seed).normal(size=(items.width, rank)) / np.sqrt(rank)).astype(observed.dtype)
    item_factors = items.expand(item_weights)
    while True:
        turn = _principal_axes(item_factors, items)
        objective = Objective(observed, users, item_factors @ turn, items.unobserved_weights, loss, target)
        user = improve(objective, user_weights @ turn)

        item_weights = item_weights @ turn
        turn = _principal_axes(user.factors, users)
        user_weights = user.weights @ turn
        user_factors = user.factors @ turn
        objective = Objective(by_item, items, user_factors, users.unobserved_weights, loss, target)
        item = improve(objective, item_weights @ turn)
        item_weights = item.weights
        item_factors = item.factors
        total = item.value + users.penalty(user_weights, user_factors)
        yield Sweep(user_weights, user_factors, item_weights, item_factors, total)


def _principal_axes(factors: Matrix, rows: Rows) -> Matrix:
    """Turning both sides by these changes no score, and makes M diagonal, which is what the preconditioner sees."""
    return np.linalg.eigh(factors.T @ (rows.unobserved_weights[:, None] * factors))[1]
