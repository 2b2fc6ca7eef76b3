"""Products that touch only the stored entries Ω of a sparse matrix. Each costs O(|Ω|·k).

Every row is summed by one thread in a fixed order, so the number of threads changes nothing.
"""

import numpy as np
from numba import njit, prange

from solver.arrays import Indices, Matrix, Sparse, Vector

FAST_MATH = {"reassoc", "contract"}


def with_values(pattern: Sparse, values: Vector) -> Sparse:
    return Sparse((values, pattern.indices, pattern.indptr), shape=pattern.shape)


def transpose(pattern: Sparse) -> tuple[Sparse, Indices]:
    """Return the transposed pattern with, as its values and on their own, each entry's place in the original."""
    places = np.arange(pattern.nnz, dtype=pattern.indptr.dtype)
    transposed = Sparse(Sparse((places, pattern.indices, pattern.indptr), shape=pattern.shape).T)
    return transposed, transposed.data


def sample(pattern: Sparse, left: Matrix, right: Matrix) -> Vector:
    """Return (left @ rightᵀ) on Ω, in the order of `pattern.data`."""
    values = np.empty(pattern.nnz, left.dtype)
    _sample(pattern.indptr, pattern.indices, np.ascontiguousarray(left), np.ascontiguousarray(right), values)
    return values


def multiply(pattern: Sparse, values: Vector, right: Matrix) -> Matrix:
    """Return S @ right, where S has these values on Ω."""
    product = np.zeros((pattern.shape[0], right.shape[1]), right.dtype)
    values = values.astype(right.dtype, copy=False)
    _multiply(pattern.indptr, pattern.indices, values, np.ascontiguousarray(right), product)
    return product


def curvature_product(pattern: Sparse, weights: Vector, right: Matrix, direction: Matrix) -> Matrix:
    """Return the matrix whose row i is Σ_{j∈Ω_i} weight_ij (direction_i · right_j) right_j."""
    product = np.zeros(direction.shape, right.dtype)
    weights, direction = weights.astype(right.dtype, copy=False), np.ascontiguousarray(direction)
    _curvature_product(pattern.indptr, pattern.indices, weights, np.ascontiguousarray(right), direction, product)
    return product


@njit(parallel=True, fastmath=FAST_MATH, cache=True, nogil=True)
def _sample(ends: Indices, columns: Indices, left: Matrix, right: Matrix, values: Vector) -> None:
    for i in prange(len(ends) - 1):
        for entry in range(ends[i], ends[i + 1]):
            j = np.uint32(columns[entry])
            total = values.dtype.type(0)
            for c in range(right.shape[1]):
                total += left[i, c] * right[j, c]
            values[entry] = total


@njit(parallel=True, fastmath=FAST_MATH, cache=True, nogil=True)
def _multiply(ends: Indices, columns: Indices, values: Vector, right: Matrix, product: Matrix) -> None:
    for i in prange(len(ends) - 1):
        for entry in range(ends[i], ends[i + 1]):
            j, value = np.uint32(columns[entry]), values[entry]
            for c in range(right.shape[1]):
                product[i, c] += value * right[j, c]


@njit(parallel=True, fastmath=FAST_MATH, cache=True, nogil=True)
def _curvature_product(
    ends: Indices, columns: Indices, weights: Vector, right: Matrix, direction: Matrix, product: Matrix
) -> None:
    for i in prange(len(ends) - 1):
        for entry in range(ends[i], ends[i + 1]):
            j = np.uint32(columns[entry])
            total = product.dtype.type(0)
            for c in range(right.shape[1]):
                total += direction[i, c] * right[j, c]
            total *= weights[entry]
            for c in range(right.shape[1]):
                product[i, c] += total * right[j, c]
