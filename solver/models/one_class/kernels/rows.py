"""The training kernel: improve each row of one side while the other side stands still.

In a basis where M = Hᵀdiag(q)H is diagonal, row i minimises

    Σ_j∈Ω [c_ij ℓ(s_ij) − p_i q_j s_ij²] + bᵀ(p_i M + stiffness_i I)b − 2 pull_i·b,    s_ij = b·h_j

by one Newton step from where it stands, solved by a few steps of preconditioned conjugate gradients, and
stretched by `relaxation`.
"""

from typing import Any

import numpy as np
from numba import float32, int32, int64

from solver.models.one_class.kernels.gathers import add_rows, dot_rows
from solver.models.one_class.kernels.lanes import (
    LANES,
    advance,
    exceeds,
    larger,
    load,
    smaller,
    start_of,
    store,
    total,
    zeros,
)
from solver.models.one_class.losses import LOGISTIC, SQUARED
from solver.numerics.compiled import given, kernel, part

CHUNK = 64
"""Entries of a long row are taken this many at a time, so that their factors are still cached for the second use."""
TINY = 1e-20


@part
def _loss_terms(loss: int, score: Any, margin: float) -> tuple[Any, Any, Any]:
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


@kernel(
    *(given(int64), given(int32), given(float32)),
    *(float32[:, ::1], given(float32, 2), given(float32, 2)),
    *(given(float32, 2), given(float32, 2), given(float32)),
    *(int64, float32, int64, float32),
    *(float32[:, ::1], float32[:, ::1], int32[::1]),
)
def improve_rows(
    indptr: Any,
    indices: Any,
    data: Any,
    factors: Any,
    weights: Any,
    pulls: Any,
    others: Any,
    other_weights: Any,
    spectrum: Any,
    loss: int,
    margin: float,
    steps: int,
    relaxation: float,
    vectors: Any,
    entries: Any,
    columns: Any,
) -> tuple[float, float]:
    width = factors.shape[1]
    h = start_of(others, 0)
    m = start_of(spectrum, 0)
    picked = start_of(columns, 0)
    residual = start_of(vectors, 0)
    direction = start_of(vectors, width)
    product = start_of(vectors, 2 * width)
    diagonal = start_of(vectors, 3 * width)
    inverse = start_of(vectors, 4 * width)
    room = entries.shape[1]
    positive = start_of(entries, 0)
    negative = start_of(entries, room)
    curvature = start_of(entries, 2 * room)
    scores = start_of(entries, 3 * room)
    misfit = size = 0.0

    for row in range(len(factors)):
        first = indptr[row]
        count = indptr[row + 1] - indptr[row]
        if count == 0:
            continue
        b = start_of(factors, row * width)
        confidence = weights[row, 0]
        exposure = weights[row, 1]
        stiffness = weights[row, 2]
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

        row_misfit = row_size = zeros()
        for k in range(0, width, LANES):
            x = load(b, k)
            unobserved = exposure * load(m, k)
            row_misfit += unobserved * x * x
            store(diagonal, k, unobserved + stiffness)
            pull = load(start_of(pulls, row * width), k) if len(pulls) else zeros()
            row_size += (stiffness * x - pull) * x
            store(residual, k, pull - (unobserved + stiffness) * x)
        for at in range(0, count, CHUNK):
            some = min(CHUNK, count - at)
            dot_rows(scores, h, width, advance(picked, at), some, b)
            for e in range(0, some, LANES):
                s = load(scores, e)
                c = load(positive, at + e)
                pq = load(negative, at + e)
                value, slope, bend = _loss_terms(loss, s, margin)
                row_misfit += c * value - pq * s * s
                store(scores, e, c * slope + pq * s)
                store(curvature, at + e, c * bend - pq)
            coming = start_of(indices, min(first + at + some, len(indices) - some))
            add_rows(residual, h, width, advance(picked, at), some, scores, coming)
        misfit += total(row_misfit)
        size += total(row_size)

        progress = zeros()
        for k in range(0, width, LANES):
            r = load(residual, k)
            scale = 1 / load(diagonal, k)
            store(inverse, k, scale)
            store(direction, k, r * scale)
            progress += r * r * scale
        remaining = total(progress)
        for step in range(steps):
            if not remaining > TINY:
                break
            # The last step needs only dᵀAd, and not Ad itself.
            is_last = step == steps - 1
            bent = zeros()
            for k in range(0, width, LANES):
                d = load(direction, k)
                store(product, k, d * load(diagonal, k))
                bent += d * d * load(diagonal, k)
            for at in range(0, count, CHUNK):
                some = min(CHUNK, count - at)
                dot_rows(scores, h, width, advance(picked, at), some, direction)
                for e in range(0, some, LANES):
                    s = load(scores, e)
                    weighted = s * load(curvature, at + e)
                    store(scores, e, weighted)
                    bent += s * weighted
                if not is_last:
                    coming = start_of(indices, min(first + min(at + 2 * some, count + some), len(indices) - some))
                    add_rows(product, h, width, advance(picked, at), some, scores, coming)
            steepness = total(bent)
            if not steepness > 0:
                break
            length = remaining / steepness
            for k in range(0, width, LANES):
                store(b, k, load(b, k) + relaxation * length * load(direction, k))
            if is_last:
                break
            progress = zeros()
            for k in range(0, width, LANES):
                r = load(residual, k) - length * load(product, k)
                store(residual, k, r)
                progress += r * r * load(inverse, k)
            before = remaining
            remaining = total(progress)
            keep = np.float32(remaining / before)
            for k in range(0, width, LANES):
                store(direction, k, load(residual, k) * load(inverse, k) + keep * load(direction, k))
    return misfit, size
