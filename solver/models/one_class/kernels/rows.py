"""The training kernel: improve each row of one side while the other side is fixed.

With M = Hᵀdiag(q)H, row i minimises

    Σ_j∈Ω [c_ij ℓ(s_ij) − p_i q_j s_ij²] + bᵀ(p_i M + l2_diagonal_i I)b − 2 prior_rhs_i·b,    s_ij = b·h_j

by one Newton step from where it stands, solved by a few steps of preconditioned conjugate gradients, and
stretched by `relaxation`. The basis makes M diagonal, or nearly so. Its off-diagonal part E enters the gradient, as
`off_diagonal_products` = bE, and is left out of the Hessian.
"""

from typing import Any

import numpy as np
from numba import float32, int32, int64

from solver.models.one_class.kernels.gathers import add_rows, dot_rows
from solver.models.one_class.kernels.simd import SIMD_WIDTH, exceeds, larger, load, smaller, store, total, zeros
from solver.models.one_class.params import LOGISTIC, SQUARED
from solver.numerics.compiled import inlined, kernel, readonly
from solver.numerics.pointers import advance, start_of

CHUNK = 64
"""Entries of a long row are taken this many at a time, so that their factors are still cached for the second use."""
TINY = 1e-20


@inlined
def loss_terms(loss: int, score: Any, margin: float) -> tuple[Any, Any, Any]:
    """Return ℓ, −ℓ′/2 and the curvature that stands for ℓ″/2."""
    if loss == LOGISTIC:
        z = score - margin
        # exp(−|z|) as a Taylor polynomial to the 32nd power, and log(1 + e) by the series of artanh.
        x = smaller(larger(z, 0 - z), 30) * (-1 / 32)
        e = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720))))))
        for _ in range(5):
            e *= e
        t = e / (2 + e)
        u = t * t
        value = larger(0 - z, 0) + t * (2 + u * (2 / 3 + u * (2 / 5 + u * (2 / 7 + u * (2 / 9)))))
        big = 1 / (1 + e)
        miss = big + exceeds(z, 0) * (e - 1) * big
        # Far on the wrong side ℓ″ vanishes and a plain Newton step would overshoot.
        return value, 0.5 * miss, 0.5 * miss * larger(1 - miss, 0.5)
    gap = 1 - score
    if loss == SQUARED:
        return gap * gap, gap, zeros() + 1
    gap = larger(gap, 0)
    return gap * gap, gap, zeros() + 1


@inlined
def curvature_floor(is_diagonal: bool) -> np.float32:
    """Return the least curvature that an entry may have. A negative one is safe only beside the whole of M."""
    return np.float32(-np.inf if is_diagonal else 0)


@kernel(
    *(readonly(int64), readonly(int32), readonly(float32)),
    *(float32[:, ::1], readonly(float32, 2), readonly(float32, 2)),
    *(readonly(float32, 2), readonly(float32, 2), readonly(float32), readonly(float32, 2)),
    *(int64, float32, int64, float32),
    *(float32[:, ::1], float32[:, ::1], int32[::1]),
)
def improve_rows(
    indptr: Any,
    indices: Any,
    data: Any,
    factors: Any,
    weights: Any,
    prior_rhs: Any,
    others: Any,
    other_weights: Any,
    spectrum: Any,
    off_diagonal_products: Any,
    loss: int,
    margin: float,
    steps: int,
    relaxation: float,
    vectors: Any,
    entries: Any,
    columns: Any,
) -> tuple[float, float]:
    """Improve `factors` in place, and return the data loss and the penalty as they were before.

    The arguments are flat because Numba compiles them so; `solve_shard` builds them. The last three are scratch space.
    """
    width = factors.shape[1]
    h = start_of(others, 0)
    m = start_of(spectrum, 0)
    picked = start_of(columns, 0)
    residual = start_of(vectors, 0)
    direction = start_of(vectors, width)
    product = start_of(vectors, 2 * width)
    diagonal = start_of(vectors, 3 * width)
    inverse = start_of(vectors, 4 * width)
    capacity = entries.shape[1]
    positive = start_of(entries, 0)
    negative = start_of(entries, capacity)
    curvature = start_of(entries, 2 * capacity)
    scores = start_of(entries, 3 * capacity)
    least_curvature = curvature_floor(len(off_diagonal_products) == 0)
    data_loss = penalty = 0.0

    for row in range(len(factors)):
        first = indptr[row]
        count = indptr[row + 1] - indptr[row]
        if count == 0:
            continue
        b = start_of(factors, row * width)
        confidence = weights[row, 0]
        exposure = weights[row, 1]
        l2_diagonal = weights[row, 2]
        source = start_of(indices, first)
        values = start_of(data, first)
        pairs = start_of(other_weights, 0)
        for e in range(count):
            j = source[e]
            picked[e] = j
            positive[e] = confidence * values[e] * pairs[2 * j]
            negative[e] = exposure * pairs[2 * j + 1]
        store(positive, count, zeros())
        store(negative, count, zeros())
        for e in range(8):
            picked[count + e] = source[0]

        row_data_loss = row_penalty = zeros()
        for k in range(0, width, SIMD_WIDTH):
            x = load(b, k)
            unobserved = exposure * load(m, k)
            gram_product = unobserved * x
            if len(off_diagonal_products):
                gram_product += exposure * load(start_of(off_diagonal_products, row * width), k)
            row_data_loss += gram_product * x
            store(diagonal, k, unobserved + l2_diagonal)
            rhs = load(start_of(prior_rhs, row * width), k) if len(prior_rhs) else zeros()
            row_penalty += (l2_diagonal * x - rhs) * x
            store(residual, k, rhs - gram_product - l2_diagonal * x)
        for at in range(0, count, CHUNK):
            chunk_size = min(CHUNK, count - at)
            dot_rows(scores, h, width, advance(picked, at), chunk_size, b)
            for e in range(0, chunk_size, SIMD_WIDTH):
                s = load(scores, e)
                c = load(positive, at + e)
                pq = load(negative, at + e)
                value, slope, second_derivative = loss_terms(loss, s, margin)
                row_data_loss += c * value - pq * s * s
                store(scores, e, c * slope + pq * s)
                store(curvature, at + e, larger(c * second_derivative - pq, least_curvature))
            upcoming = start_of(indices, min(first + at + chunk_size, len(indices) - chunk_size))
            add_rows(residual, h, width, advance(picked, at), chunk_size, scores, upcoming)
        data_loss += total(row_data_loss)
        penalty += total(row_penalty)

        residual_norm = zeros()
        for k in range(0, width, SIMD_WIDTH):
            r = load(residual, k)
            scale = 1 / load(diagonal, k)
            store(inverse, k, scale)
            store(direction, k, r * scale)
            residual_norm += r * r * scale
        remaining = total(residual_norm)
        for step in range(steps):
            if not remaining > TINY:
                break
            # The last step needs only dᵀAd, and not Ad itself.
            is_last = step == steps - 1
            quadratic_form = zeros()
            for k in range(0, width, SIMD_WIDTH):
                d = load(direction, k)
                store(product, k, d * load(diagonal, k))
                quadratic_form += d * d * load(diagonal, k)
            for at in range(0, count, CHUNK):
                chunk_size = min(CHUNK, count - at)
                dot_rows(scores, h, width, advance(picked, at), chunk_size, direction)
                for e in range(0, chunk_size, SIMD_WIDTH):
                    s = load(scores, e)
                    weighted = s * load(curvature, at + e)
                    store(scores, e, weighted)
                    quadratic_form += s * weighted
                if not is_last:
                    upcoming = start_of(
                        indices, min(first + min(at + 2 * chunk_size, count + chunk_size), len(indices) - chunk_size)
                    )
                    add_rows(product, h, width, advance(picked, at), chunk_size, scores, upcoming)
            direction_curvature = total(quadratic_form)
            if not direction_curvature > 0:
                break
            length = remaining / direction_curvature
            for k in range(0, width, SIMD_WIDTH):
                store(b, k, load(b, k) + relaxation * length * load(direction, k))
            if is_last:
                break
            residual_norm = zeros()
            for k in range(0, width, SIMD_WIDTH):
                r = load(residual, k) - length * load(product, k)
                store(residual, k, r)
                residual_norm += r * r * load(inverse, k)
            before = remaining
            remaining = total(residual_norm)
            keep = np.float32(remaining / before)
            for k in range(0, width, SIMD_WIDTH):
                store(direction, k, load(residual, k) * load(inverse, k) + keep * load(direction, k))
    return data_loss, penalty
