"""Two optimisers for one side's objective: trust-region Newton, and gradient descent with a line search."""

from collections.abc import Callable
from math import inf, sqrt

import numpy as np

from solver.models.multilabel.objective import EvaluatedWeights, Objective
from solver.numerics.arrays import Matrix
from solver.numerics.least_squares import inner

ACCEPT = 1e-4
POOR = 0.25
GOOD = 0.75
"""Bounds on the share of the predicted fall that a step achieves."""
FORCING = 0.1
"""Conjugate gradient stops at this share of the gradient."""
INNER_STEPS = 10
SUFFICIENT_FALL = 0.01
MAX_HALVINGS = 50


def trust_region_newton(objective: Objective, start: Matrix, steps: int) -> EvaluatedWeights:
    """Take up to `steps` Newton steps, each within a radius measured by the Hessian's diagonal."""
    point = objective.at(start)
    radius = inf
    for _ in range(steps):
        gradient = objective.gradient(point)
        product, diagonal = objective.hessian(point)
        while True:
            move, residual = _bounded_newton_step(product, gradient, diagonal, radius)
            predicted = (inner(residual, move) - inner(gradient, move)) / 2
            if not predicted > np.finfo(start.dtype).eps * abs(point.value):
                return point
            trial = objective.at(point.weights + move)
            achieved = (point.value - trial.value) / predicted
            length = sqrt(inner(move, diagonal * move))
            if achieved > GOOD:
                radius = max(radius, 4 * length)
            elif not achieved > POOR:
                radius = length / 4
            if achieved > ACCEPT:
                point = trial
                break
    return point


def _bounded_newton_step(
    product: Callable[[Matrix], Matrix], gradient: Matrix, diagonal: Matrix, radius: float
) -> tuple[Matrix, Matrix]:
    """Steihaug's conjugate gradient. Return the step S and the residual R = −gradient − product(S)."""
    move = np.zeros_like(gradient)
    residual = -gradient
    direction = residual / diagonal
    size = first = inner(residual, direction)
    # ⟨S, S⟩, ⟨S, direction⟩ and ⟨direction, direction⟩ under the diagonal, which conjugacy lets us carry along.
    move_norm = 0.0
    cross = 0.0
    direction_norm = size
    for _ in range(INNER_STEPS):
        if size <= FORCING**2 * first:
            break
        image = product(direction)
        curvature = inner(direction, image)
        if curvature <= 0:
            break
        step = size / curvature
        extended = move_norm + step * (2 * cross + step * direction_norm)
        if extended > radius**2:
            step = (sqrt(cross**2 + direction_norm * (radius**2 - move_norm)) - cross) / direction_norm
            return move + step * direction, residual - step * image
        move += step * direction
        residual -= step * image
        scaled = residual / diagonal
        previous = size
        size = inner(residual, scaled)
        beta = size / previous
        move_norm = extended
        cross = beta * (cross + step * direction_norm)
        direction_norm = size + beta**2 * direction_norm
        direction *= beta
        direction += scaled
    return move, residual


def gradient_descent(objective: Objective, start: Matrix, steps: int) -> EvaluatedWeights:
    """Take up to `steps` steps against the gradient, halving each until the objective falls enough."""
    point = objective.at(start)
    step = 1.0
    for _ in range(steps):
        direction = -objective.gradient(point)
        slope = inner(direction, direction)
        value = objective.along(point, direction)
        for _ in range(MAX_HALVINGS):
            if value(step) < point.value - SUFFICIENT_FALL * step * slope:
                break
            step /= 2
        else:
            break
        point = objective.at(point.weights + step * direction)
        step = 2 * step
    return point
