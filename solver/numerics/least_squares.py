"""Products that touch only the stored entries Ω of a sparse matrix. Each costs O(|Ω|·k), in float32 or float64."""

from collections.abc import Callable
from functools import cache, reduce
from itertools import pairwise
from operator import iadd
from typing import Any

import numpy as np
from numba import from_dtype, int32, int64

from solver.numerics.arrays import Matrix, Sparse, Vector
from solver.numerics.compiled import inlined, kernel, readonly
from solver.numerics.pointers import prefetch, start_of
from solver.numerics.threads import thread_map

BLOCK_WORK = 2**23
"""Entries times columns in one thread's block of rows."""
MOST_SUMS = 4
CACHED_BYTES = 2**21
"""A matrix that is larger may not stay in the cache, so its rows are prefetched."""
ENTRIES_AHEAD = 8
CACHE_LINE_BYTES = 64


def owners(pattern: Sparse, by_row: Vector) -> Vector:
    """Return, for each entry, its row's value."""
    return np.repeat(by_row, np.diff(pattern.indptr))


def sample(pattern: Sparse, left: Matrix, right: Matrix) -> Vector:
    """Return left @ rightᵀ on Ω, in the order of `pattern.data`."""
    return _run(_sample, pattern, np.empty(pattern.nnz, right.dtype), left, right)


def multiply(pattern: Sparse, values: Vector, right: Matrix) -> Matrix:
    """Return S @ right, where S has these values on Ω."""
    return _run(_multiply, pattern, np.zeros((pattern.shape[0], right.shape[1]), right.dtype), values, right)


def multiply_transposed(pattern: Sparse, values: Vector, left: Matrix) -> Matrix:
    """Return Sᵀ @ left. It reads the values and `left` in order, so only the result has to stay in the cache."""
    arrays = [np.ascontiguousarray(array, left.dtype) for array in (values, left)]
    compiled = _compile(_multiply_transposed, left.dtype, 2, 1, 2)
    ends = pattern.indptr.astype(np.int64)
    columns = pattern.indices.astype(np.int32, copy=False)
    # Each block has a result of its own, which must cost little beside its entries.
    blocks = min(pattern.nnz * left.shape[1] // BLOCK_WORK, pattern.nnz // (16 * pattern.shape[1]), MOST_SUMS)
    cuts = [0, *np.searchsorted(ends, np.linspace(0, pattern.nnz, max(blocks, 1) + 1)[1:-1]), pattern.shape[0]]

    def share(rows: tuple[int, int]) -> Matrix:
        product = np.zeros((pattern.shape[1], left.shape[1]), left.dtype)
        compiled(*rows, ends, columns, product, *arrays)
        return product

    if len(cuts) == 2:
        return share((0, pattern.shape[0]))
    with thread_map() as run:
        return reduce(iadd, run(share, pairwise(cuts)))


def curvature_product(pattern: Sparse, weights: Vector, right: Matrix, direction: Matrix) -> Matrix:
    """Return the matrix whose row i is Σ_{j∈Ω_i} weight_ij (direction_i · right_j) right_j."""
    return _run(_curvature_product, pattern, np.zeros(direction.shape, right.dtype), weights, direction, right)


def _run(function: Callable[..., None], pattern: Sparse, result: Matrix, *inputs: Matrix) -> Matrix:
    arrays = [np.ascontiguousarray(array, result.dtype) for array in inputs]
    compiled = _compile(function, result.dtype, result.ndim, *(array.ndim for array in arrays))
    ends = pattern.indptr.astype(np.int64)
    columns = pattern.indices.astype(np.int32, copy=False)
    step = max(1, BLOCK_WORK // max(1, arrays[-1].shape[1]))
    cuts = [0, *np.searchsorted(ends, range(step, pattern.nnz, step)), pattern.shape[0]]
    if len(cuts) == 2:
        compiled(*cuts, ends, columns, result, *arrays)
    else:
        with thread_map() as run:
            list(run(lambda rows: compiled(*rows, ends, columns, result, *arrays), pairwise(cuts)))
    return result


@cache
def _compile(function: Callable[..., None], dtype: np.dtype[Any], result: int, *inputs: int) -> Any:
    real = from_dtype(dtype)
    written = real[::1] if result == 1 else real[:, ::1]
    return kernel(int64, int64, readonly(int64), readonly(int32), written, *(readonly(real, axes) for axes in inputs))(
        function
    )


@inlined
def _prefetch_row(matrix: Any, columns: Any, entry: int) -> None:
    """Begin to fetch the row that a later entry needs."""
    if matrix.size * matrix.itemsize > CACHED_BYTES and entry + ENTRIES_AHEAD < len(columns):
        row = start_of(matrix, columns[entry + ENTRIES_AHEAD] * matrix.shape[1])
        for c in range(0, matrix.shape[1], CACHE_LINE_BYTES // matrix.itemsize):
            prefetch(row, c)


def _sample(first: int, last: int, ends: Any, columns: Any, values: Any, left: Any, right: Any) -> None:
    for i in range(first, last):
        row = left[i]
        final = ends[i + 1] - 1
        # Four at a time, so that the row is read a quarter as often. The last entry makes up a short four.
        for entry in range(ends[i], final + 1, 4):
            for each in range(entry, entry + 4):
                _prefetch_row(right, columns, each)
            places = entry, min(entry + 1, final), min(entry + 2, final), min(entry + 3, final)
            p = np.uint32(columns[places[0]])
            q = np.uint32(columns[places[1]])
            r = np.uint32(columns[places[2]])
            s = np.uint32(columns[places[3]])
            w = x = y = z = values.dtype.type(0)
            for c in range(len(row)):
                w = w + row[c] * right[p, c]
                x = x + row[c] * right[q, c]
                y = y + row[c] * right[r, c]
                z = z + row[c] * right[s, c]
            values[places[0]] = w
            values[places[1]] = x
            values[places[2]] = y
            values[places[3]] = z


def _multiply(first: int, last: int, ends: Any, columns: Any, product: Any, values: Any, right: Any) -> None:
    for i in range(first, last):
        row = product[i]
        entry = ends[i]
        end = ends[i + 1]
        # Four at a time, so that the row is read and written a quarter as often.
        while entry + 4 <= end:
            for each in range(entry, entry + 4):
                _prefetch_row(right, columns, each)
            p = columns[entry]
            q = columns[entry + 1]
            r = columns[entry + 2]
            s = columns[entry + 3]
            w = values[entry]
            x = values[entry + 1]
            y = values[entry + 2]
            z = values[entry + 3]
            for c in range(len(row)):
                row[c] += w * right[p, c] + x * right[q, c] + y * right[r, c] + z * right[s, c]
            entry += 4
        for rest in range(entry, end):
            p = columns[rest]
            w = values[rest]
            for c in range(len(row)):
                row[c] += w * right[p, c]


def _multiply_transposed(first: int, last: int, ends: Any, columns: Any, product: Any, values: Any, left: Any) -> None:
    for i in range(first, last):
        row = left[i]
        for entry in range(ends[i], ends[i + 1]):
            _prefetch_row(product, columns, entry)
            j = np.uint32(columns[entry])
            w = values[entry]
            for c in range(len(row)):
                product[j, c] += w * row[c]


def _curvature_product(
    first: int, last: int, ends: Any, columns: Any, product: Any, weights: Any, direction: Any, right: Any
) -> None:
    for i in range(first, last):
        row = product[i]
        along = direction[i]
        for entry in range(ends[i], ends[i + 1]):
            _prefetch_row(right, columns, entry)
            j = np.uint32(columns[entry])
            total = product.dtype.type(0)
            for c in range(len(row)):
                total += along[c] * right[j, c]
            total *= weights[entry]
            for c in range(len(row)):
                row[c] += total * right[j, c]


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
    size = inner(residual, direction)
    enough = tolerance**2 * inner(target, target / diagonal)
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
        previous = size
        size = inner(residual, scaled)
        direction *= size / previous
        direction += scaled
    return solution
