"""Kernels for one partition of the users: its share of the sums in each item's row problem.

For the problem of `rows`, with b_i for the users' factors and s = b_i·h_j, item j needs

    Σ_i (−c ℓ′(s)/2 + pq s) b_i        its residual, less the terms that do not sum over its entries
    Σ_i w_ij (b_i·d) b_i               a Hessian-vector product, where w_ij = c ℓ″(s)/2 − pq
"""

from typing import Any

import numpy as np
from numba import boolean, float32, int32, int64

from solver.models.one_class.kernels.gathers import GROUP, add_rows, dot_rows
from solver.models.one_class.kernels.rows import CHUNK, curvature_floor, loss_terms
from solver.models.one_class.kernels.simd import SIMD_WIDTH, larger, load, store, total, zeros
from solver.numerics.compiled import inlined, kernel, readonly
from solver.numerics.pointers import advance, prefetch, start_of

_PREFETCH_DISTANCE = 32


@inlined
def _pick(picked: Any, indices: Any, first: int, size: int) -> None:
    """Copy a chunk's users, and pad them for `dot_rows`."""
    for e in range(size):
        picked[e] = indices[first + e]
    for e in range(GROUP):
        picked[size + e] = indices[first]


@kernel(
    *(readonly(int64), readonly(int32), readonly(float32)),
    *(readonly(float32, 2), readonly(float32, 2), readonly(float32, 2), readonly(float32, 2)),
    *(int64, float32, boolean, float32[:, ::1], float32[::1], float32[:, ::1]),
)
def add_residuals(
    indptr: Any,
    indices: Any,
    data: Any,
    factors: Any,
    weights: Any,
    users: Any,
    user_weights: Any,
    loss: int,
    margin: float,
    is_diagonal: bool,
    out: Any,
    curvatures: Any,
    scratch: Any,
) -> float:
    """Add each item's sum to `out`, write each entry's w to `curvatures`, and return the entries' share of the loss.

    Both weights are confidence and exposure. `curvatures` has room for SIMD_WIDTH more values than there are entries,
    and `scratch` is (3, CHUNK + SIMD_WIDTH) zeros.
    """
    width = factors.shape[1]
    b = start_of(users, 0)
    picked = np.empty(CHUNK + GROUP, np.int32)
    positive = start_of(scratch, 0)
    negative = start_of(scratch, scratch.shape[1])
    scores = start_of(scratch, 2 * scratch.shape[1])
    data_loss = 0.0
    for row in range(len(factors)):
        row_loss = zeros()
        for at in range(indptr[row], indptr[row + 1], CHUNK):
            size = min(CHUNK, indptr[row + 1] - at)
            _pick(picked, indices, at, size)
            for e in range(size):
                positive[e] = weights[row, 0] * data[at + e] * user_weights[picked[e], 0]
                negative[e] = weights[row, 1] * user_weights[picked[e], 1]
            store(positive, size, zeros())
            store(negative, size, zeros())
            dot_rows(scores, b, width, start_of(picked, 0), size, start_of(factors, row * width))
            for e in range(0, size, SIMD_WIDTH):
                s = load(scores, e)
                c = load(positive, e)
                pq = load(negative, e)
                value, slope, second_derivative = loss_terms(loss, s, margin)
                row_loss += c * value - pq * s * s
                store(scores, e, c * slope + pq * s)
                store(start_of(curvatures, at), e, larger(c * second_derivative - pq, curvature_floor(is_diagonal)))
            upcoming = start_of(indices, min(at + size, len(indices) - size))
            add_rows(start_of(out, row * width), b, width, start_of(picked, 0), size, scores, upcoming)
        data_loss += total(row_loss)
    return data_loss


@kernel(
    *(readonly(int64), readonly(int32), readonly(float32), readonly(float32, 2), readonly(float32, 2)),
    *(float32[:, ::1], float32[::1]),
)
def add_curvatures(
    indptr: Any, indices: Any, curvatures: Any, directions: Any, users: Any, products: Any, forms: Any
) -> None:
    """Write each item's Σ w (b·d)² to `forms`, and add its Hessian-vector product to `products` if that has rows.

    This waits for memory and not for arithmetic, so it takes one entry at a time and prefetches at a steady rate.
    """
    width = directions.shape[1]
    b = start_of(users, 0)
    entries = start_of(indices, 0)
    weights = start_of(curvatures, 0)
    for row in range(len(directions)):
        direction = start_of(directions, row * width)
        form = np.float32(0)
        for entry in range(indptr[row], indptr[row + 1]):
            user = advance(b, entries[entry] * width)
            upcoming = advance(b, entries[min(entry + _PREFETCH_DISTANCE, len(indices) - 1)] * width)
            sums = zeros()
            for k in range(0, width, SIMD_WIDTH):
                prefetch(upcoming, k)
                sums += load(direction, k) * load(user, k)
            score = total(sums)
            weighted = score * weights[entry]
            form += weighted * score
            if len(products):
                product = start_of(products, row * width)
                for k in range(0, width, SIMD_WIDTH):
                    store(product, k, load(product, k) + weighted * load(user, k))
        forms[row] = form
