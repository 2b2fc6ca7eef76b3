"""Kernels for one partition of the users: its share of the sums in each item's row problem.

For the problem of `kernels.rows`, with b_i for the users' factors and s = b_i·h_j, item j needs

    Σ_i (−c ℓ′(s)/2 + pq s) b_i        its residual, less the terms that do not sum over its entries
    Σ_i w_ij (b_i·d) b_i               a Hessian-vector product, where w_ij = c ℓ″(s)/2 − pq

Both wait for memory and not for arithmetic, and an item has few entries in one partition. So they go by entries, across
the ends of rows, and prefetch at a steady rate.
"""

from typing import Any

import numpy as np
from numba import boolean, float32, int32, int64

from solver.models.one_class.kernels.rows import curvature_floor, loss_terms
from solver.models.one_class.kernels.simd import SIMD_WIDTH, larger, load, store, total, zeros
from solver.numerics.compiled import inlined, kernel, readonly
from solver.numerics.pointers import advance, prefetch, start_of

_PREFETCH_DISTANCE = 32


@inlined
def _upcoming(indices: Any, entry: int) -> int:
    return start_of(indices, 0)[min(entry + _PREFETCH_DISTANCE, len(indices) - 1)]


@kernel(
    *(readonly(int64), readonly(int32), readonly(float32)),
    *(readonly(float32, 2), readonly(float32, 2), readonly(float32, 2), readonly(float32, 2)),
    *(int64, float32, boolean, float32[:, ::1], float32[::1]),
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
) -> float:
    """Add each item's sum to `out`, write each entry's w to `curvatures`, and return the entries' share of the loss.

    Both weights are confidence and exposure. `curvatures` has room for SIMD_WIDTH more values than there are entries.
    """
    width = factors.shape[1]
    b = start_of(users, 0)
    entries = start_of(indices, 0)
    pairs = start_of(user_weights, 0)
    rows = np.empty(SIMD_WIDTH, np.int64)
    positive = np.empty(SIMD_WIDTH, np.float32)
    negative = np.empty(SIMD_WIDTH, np.float32)
    scores = np.empty(SIMD_WIDTH, np.float32)
    data_loss = 0.0
    row = 0
    for at in range(0, len(indices), SIMD_WIDTH):
        size = min(SIMD_WIDTH, len(indices) - at)
        for lanes in (positive, negative, scores):
            store(start_of(lanes, 0), 0, zeros())
        for e in range(size):
            while indptr[row + 1] <= at + e:
                row += 1
            rows[e] = row
            user = entries[at + e]
            positive[e] = weights[row, 0] * data[at + e] * pairs[2 * user]
            negative[e] = weights[row, 1] * pairs[2 * user + 1]
            upcoming = _upcoming(indices, at + e)
            prefetch(pairs, 2 * upcoming)
            item = start_of(factors, row * width)
            sums = zeros()
            for k in range(0, width, SIMD_WIDTH):
                prefetch(b, upcoming * width + k)
                sums += load(item, k) * load(b, user * width + k)
            scores[e] = total(sums)
        s = load(start_of(scores, 0), 0)
        c = load(start_of(positive, 0), 0)
        pq = load(start_of(negative, 0), 0)
        value, slope, second_derivative = loss_terms(loss, s, margin)
        data_loss += total(c * value - pq * s * s)
        store(start_of(scores, 0), 0, c * slope + pq * s)
        store(start_of(curvatures, at), 0, larger(c * second_derivative - pq, curvature_floor(is_diagonal)))
        for e in range(size):
            own = advance(b, entries[at + e] * width)
            residual = start_of(out, rows[e] * width)
            weight = scores[e]
            for k in range(0, width, SIMD_WIDTH):
                store(residual, k, load(residual, k) + weight * load(own, k))
    return data_loss


@kernel(
    *(readonly(int64), readonly(int32), readonly(float32), readonly(float32, 2), readonly(float32, 2)),
    *(float32[:, ::1], float32[::1]),
)
def add_curvatures(
    indptr: Any, indices: Any, curvatures: Any, directions: Any, users: Any, products: Any, forms: Any
) -> None:
    """Write each item's Σ w (b·d)² to `forms`, and add its Hessian-vector product to `products` if that has rows."""
    width = directions.shape[1]
    b = start_of(users, 0)
    entries = start_of(indices, 0)
    weights = start_of(curvatures, 0)
    for row in range(len(directions)):
        direction = start_of(directions, row * width)
        form = np.float32(0)
        for entry in range(indptr[row], indptr[row + 1]):
            user = advance(b, entries[entry] * width)
            upcoming = advance(b, _upcoming(indices, entry) * width)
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
