"""The conjugate-gradient steps of `improve_rows`, for a block of items whose sums over users come from elsewhere."""

from typing import Any

import numpy as np
from numba import float32

from solver.models.one_class.fitting.sweeps import FixedSide, ObjectiveValue
from solver.models.one_class.kernels.rows import TINY
from solver.models.one_class.kernels.simd import SIMD_WIDTH, load, store, total, zeros
from solver.numerics.arrays import Matrix, Vector
from solver.numerics.compiled import kernel, readonly
from solver.numerics.pointers import start_of

_MATRIX = readonly(float32, 2)
_VECTOR = readonly(float32)


class ItemSteps:
    """The state of one block between its steps. It says how far to go along each `direction`, and moves nothing."""

    def __init__(self, factors: Matrix, weights: Matrix, prior_rhs: Matrix, fixed: FixedSide, sums: Matrix) -> None:
        """`sums` are those of `add_residuals` over all users, and are overwritten."""
        self._diagonal = weights, fixed.spectrum
        self._residual = sums
        self._remaining = np.zeros(len(factors), np.float32)
        self.direction = np.zeros_like(factors) if fixed.off_diagonal is None else factors @ fixed.off_diagonal
        costs = _begin(*self._diagonal, factors, prior_rhs, self._residual, self.direction, self._remaining)
        self.cost = ObjectiveValue(*costs)
        """The items' terms of the objective, without those that sum over their entries."""

    def step(self, products: Matrix) -> Vector:
        """Return the lengths of a step, and turn to the next direction. `products` are those of `add_curvatures`."""
        lengths = self.last_step(np.vecdot(products, self.direction))
        _turn(*self._diagonal, self.direction, lengths, products, self._residual, self._remaining)
        self.direction = products
        return lengths

    def last_step(self, forms: Vector) -> Vector:
        """Return the lengths of the last step, which needs only the `forms` of `add_curvatures`."""
        return _lengths(*self._diagonal, self.direction, forms, self._remaining)


@kernel(float32[:, ::1], _MATRIX, _VECTOR)
def move(factors: Any, directions: Any, lengths: Any) -> None:
    width = factors.shape[1]
    for row in range(len(factors)):
        own = start_of(factors, row * width)
        for k in range(0, width, SIMD_WIDTH):
            store(own, k, load(own, k) + lengths[row] * load(start_of(directions, row * width), k))


@kernel(_MATRIX, _VECTOR, _MATRIX, _MATRIX, float32[:, ::1], float32[:, ::1], float32[::1])
def _begin(
    weights: Any, spectrum: Any, factors: Any, prior_rhs: Any, residuals: Any, directions: Any, remaining: Any
) -> tuple[float, float]:
    """Complete the residuals, and return the data loss and the penalty.

    `directions` arrives with the factors' products with the Gram matrix's off-diagonal part.
    """
    width = factors.shape[1]
    data_loss = penalty = 0.0
    for row in range(len(factors)):
        exposure = weights[row, 1]
        l2_diagonal = weights[row, 2]
        # An item with no positives has no weights and no residual, and stays at zero.
        if not exposure + l2_diagonal > 0:
            continue
        residual = start_of(residuals, row * width)
        direction = start_of(directions, row * width)
        row_data_loss = row_penalty = norm = zeros()
        for k in range(0, width, SIMD_WIDTH):
            x = load(start_of(factors, row * width), k)
            unobserved = exposure * load(start_of(spectrum, 0), k)
            gram_product = unobserved * x + exposure * load(direction, k)
            rhs = load(start_of(prior_rhs, row * width), k) if len(prior_rhs) else zeros()
            row_data_loss += gram_product * x
            row_penalty += (l2_diagonal * x - rhs) * x
            r = load(residual, k) + rhs - gram_product - l2_diagonal * x
            store(residual, k, r)
            store(direction, k, r / (unobserved + l2_diagonal))
            norm += r * load(direction, k)
        data_loss += total(row_data_loss)
        penalty += total(row_penalty)
        remaining[row] = total(norm)
    return data_loss, penalty


@kernel(_MATRIX, _VECTOR, _MATRIX, _VECTOR, _VECTOR)
def _lengths(weights: Any, spectrum: Any, directions: Any, forms: Any, remaining: Any) -> Any:
    """A row that has converged, or whose direction has no curvature, gets zero."""
    width = directions.shape[1]
    lengths = np.zeros(len(directions), np.float32)
    for row in range(len(directions)):
        sums = zeros()
        for k in range(0, width, SIMD_WIDTH):
            d = load(start_of(directions, row * width), k)
            sums += d * d * (weights[row, 1] * load(start_of(spectrum, 0), k) + weights[row, 2])
        form = forms[row] + total(sums)
        if remaining[row] > TINY and form > 0:
            lengths[row] = remaining[row] / form
    return lengths


@kernel(_MATRIX, _VECTOR, _MATRIX, _VECTOR, float32[:, ::1], float32[:, ::1], float32[::1])
def _turn(
    weights: Any, spectrum: Any, directions: Any, lengths: Any, products: Any, residuals: Any, remaining: Any
) -> None:
    """Update the residuals for a step of these lengths, and overwrite `products` with the next directions."""
    width = directions.shape[1]
    for row in range(len(directions)):
        if not lengths[row]:
            remaining[row] = 0
            continue
        direction = start_of(directions, row * width)
        product = start_of(products, row * width)
        residual = start_of(residuals, row * width)
        norm = zeros()
        for k in range(0, width, SIMD_WIDTH):
            diagonal = weights[row, 1] * load(start_of(spectrum, 0), k) + weights[row, 2]
            r = load(residual, k) - lengths[row] * (load(product, k) + diagonal * load(direction, k))
            store(residual, k, r)
            store(product, k, r / diagonal)
            norm += r * load(product, k)
        keep = total(norm) / remaining[row]
        remaining[row] = total(norm)
        for k in range(0, width, SIMD_WIDTH):
            store(product, k, load(product, k) + keep * load(direction, k))
