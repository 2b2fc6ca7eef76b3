"""Conjugate gradient for a positive definite system whose unknown is a matrix."""

from collections.abc import Callable

import numpy as np

from solver.arrays import Matrix


def inner(left: Matrix, right: Matrix) -> float:
    """Return ⟨left, right⟩. Rows are added up in float64: float32 drifts over millions of them."""
    return float(np.einsum("ij,ij->i", left, right).sum(dtype=np.float64))


def conjugate_gradient(
    product: Callable[[Matrix], Matrix], target: Matrix, diagonal: Matrix, start: Matrix, steps: int, tolerance: float
) -> Matrix:
    """Solve product(X) = target, preconditioned by the system's diagonal.

    Stops after `steps`, or once the residual is under `tolerance` times the target.
    """
    solution = start.copy()
    residual = target - product(solution)
    direction = residual / diagonal
    size, enough = inner(residual, direction), tolerance**2 * inner(target, target / diagonal)
    for _ in range(steps):
        if size <= enough:
            break
        image = product(direction)
        curvature = inner(direction, image)
        if curvature <= 0:
            break
        solution += size / curvature * direction
        residual -= size / curvature * image
        scaled = residual / diagonal
        previous, size = size, inner(residual, scaled)
        direction *= size / previous
        direction += scaled
    return solution
