"""The serving kernels: one row solved to convergence in float64, and its score split by cause.

The row minimises Σ_j [c_j ℓ(b·h_j) − n_j (b·h_j)²] + bᵀdiag(d)b − 2 prior_rhs·b, where n_j = p q_j. Its matrix is
A = diag(d) + Hᵀdiag(e)H with e_j = c_j ℓ″/2 − n_j: a diagonal plus the rank of the history. Conjugate gradients
therefore need few steps, each linear in the history and in the rank, and nothing of size rank² is ever formed.
"""

import math
from typing import Any

import numpy as np
from numba import float32, float64, int64

from solver.models.one_class.params import LOGISTIC, SQUARED
from solver.numerics.compiled import inlined, kernel, readonly

TOLERANCE = 1e-6
EVIDENCE_TOLERANCE = 1e-4
"""This bounds the error of each term. Their sum is exact whatever it is."""
NEWTON_STEPS = 60
CG_STEPS = 400


@inlined
def _loss_terms(loss: int, score: float, margin: float) -> tuple[float, float, float]:
    """Return ℓ, −ℓ′/2 and ℓ″/2."""
    if loss == LOGISTIC:
        z = score - margin
        e = math.exp(-abs(z))
        miss = (e if z > 0 else 1.0) / (1 + e)
        return max(-z, 0.0) + math.log1p(e), miss / 2, e / (1 + e) ** 2 / 2
    if loss == SQUARED or score < 1:
        return (1 - score) ** 2, 1 - score, 1.0
    return 0.0, 0.0, 0.0


@inlined
def _dot(a: Any, b: Any) -> float:
    result = 0.0
    for k in range(len(a)):
        result += a[k] * b[k]
    return result


@inlined
def _through_history(out: Any, scores: Any, h: Any, x: Any, slopes: Any, offsets: Any) -> None:
    """scores = Hx, and out += Hᵀ(slopes ∘ scores + offsets), in one pass over H."""
    whole = len(h) - len(h) % 4
    for j in range(0, whole, 4):
        s0 = s1 = s2 = s3 = 0.0
        for k in range(len(x)):
            s0 = s0 + h[j, k] * x[k]
            s1 = s1 + h[j + 1, k] * x[k]
            s2 = s2 + h[j + 2, k] * x[k]
            s3 = s3 + h[j + 3, k] * x[k]
        scores[j] = s0
        scores[j + 1] = s1
        scores[j + 2] = s2
        scores[j + 3] = s3
        s0 = slopes[j] * s0 + offsets[j]
        s1 = slopes[j + 1] * s1 + offsets[j + 1]
        s2 = slopes[j + 2] * s2 + offsets[j + 2]
        s3 = slopes[j + 3] * s3 + offsets[j + 3]
        for k in range(len(x)):
            out[k] += s0 * h[j, k] + s1 * h[j + 1, k] + s2 * h[j + 2, k] + s3 * h[j + 3, k]
    for j in range(whole, len(h)):
        scores[j] = _dot(h[j], x)
        s0 = slopes[j] * scores[j] + offsets[j]
        for k in range(len(x)):
            out[k] += s0 * h[j, k]


@kernel(readonly(float32, 2), readonly(float64), readonly(float64), float64[::1], float64, float64[::1], float64[::1])
def _solve_linear(h: Any, diagonal: Any, curvatures: Any, residual: Any, tolerance: float, x: Any, scores: Any) -> None:
    """Set x to A⁻¹residual and scores to Hx, to a relative tolerance. The residual is used up."""
    rank = len(x)
    length = len(h)
    direction = np.empty(rank)
    product = np.empty(rank)
    inverse = np.empty(rank)
    moves = np.empty(length)
    zero = np.empty(length)
    for j in range(length):
        scores[j] = zero[j] = 0
    for k in range(rank):
        x[k] = 0
        inverse[k] = 1 / diagonal[k]
        direction[k] = residual[k] * inverse[k]
    remaining = _dot(residual, direction)
    enough = remaining * tolerance**2
    for _ in range(CG_STEPS):
        if not remaining > enough:
            break
        for k in range(rank):
            product[k] = diagonal[k] * direction[k]
        _through_history(product, moves, h, direction, curvatures, zero)
        direction_curvature = _dot(direction, product)
        if not direction_curvature > 0:
            break
        step = remaining / direction_curvature
        before = remaining
        remaining = 0.0
        for j in range(length):
            scores[j] += step * moves[j]
        for k in range(rank):
            x[k] += step * direction[k]
            residual[k] -= step * product[k]
            remaining += residual[k] * residual[k] * inverse[k]
        for k in range(rank):
            direction[k] = residual[k] * inverse[k] + remaining / before * direction[k]


@kernel(readonly(float32, 2), *[readonly(float64)] * 4, int64, float64, readonly(float64))
def solve_row(
    h: Any, positive: Any, negative: Any, diagonal: Any, prior_rhs: Any, loss: int, margin: float, start: Any
) -> tuple[Any, Any, Any]:
    """Return b, e and t, for which A b = Hᵀt + prior_rhs, by Newton's method with backtracking.

    It begins at `start`, or at zero if that is empty. The tolerance is relative to the gradient at zero either way.
    """
    length, rank = h.shape
    b = np.zeros(rank)
    move = np.empty(rank)
    residual = np.empty(rank)
    scores = np.zeros(length)
    moves = np.empty(length)
    curvatures = np.empty(length)
    slopes = np.empty(length)
    zero = np.zeros(length)
    first = 0.0
    for newton in range(NEWTON_STEPS + 1):
        value = 0.0
        for j in range(length):
            # Worked out from b and not added up step by step, so that a start at the solution gives the same bits.
            scores[j] = _dot(h[j], b) if newton else 0.0
            term, slope, curvature = _loss_terms(loss, scores[j], margin)
            value += positive[j] * term - negative[j] * scores[j] ** 2
            slopes[j] = positive[j] * slope + negative[j] * scores[j]
            curvatures[j] = positive[j] * curvature - negative[j]
        for k in range(rank):
            residual[k] = prior_rhs[k] - diagonal[k] * b[k]
        _through_history(residual, moves, h, b, zero, slopes)
        size = 0.0
        for k in range(rank):
            size += residual[k] ** 2 / diagonal[k]
        size = math.sqrt(size)
        first = first or size
        if not size > TOLERANCE * first or newton == NEWTON_STEPS:
            break
        if newton == 0 and len(start):
            for k in range(rank):
                b[k] = start[k]
            continue
        # Far from the solution a rough Newton step is as good as an exact one.
        needed = 0.5 * TOLERANCE * first / size
        tolerance = needed if loss == SQUARED else max(needed, min(0.1, size / first))
        _solve_linear(h, diagonal, curvatures, residual, tolerance, move, moves)

        linear = square = 0.0
        for k in range(rank):
            linear += 2 * (diagonal[k] * b[k] - prior_rhs[k]) * move[k]
            square += diagonal[k] * move[k] ** 2
        step = 1.0
        while step > 1e-6:
            tried = step * (linear + step * square)
            for j in range(length):
                score = scores[j] + step * moves[j]
                tried += positive[j] * _loss_terms(loss, score, margin)[0] - negative[j] * score**2
            if tried <= value + 1e-12 * (abs(value) + abs(linear)):
                break
            step /= 2
        for k in range(rank):
            b[k] += step * move[k]
    for j in range(length):
        slopes[j] += curvatures[j] * scores[j]
    return b, curvatures, slopes


@kernel(readonly(float32, 2), *[readonly(float64)] * 5, readonly(float64, 2))
def split_scores(
    h: Any, diagonal: Any, prior_rhs: Any, b: Any, curvatures: Any, targets: Any, items: Any
) -> tuple[Any, Any]:
    """Return v = A⁻¹item (t, rank) and the history's terms t_j v·h_j (t, l); with v·prior_rhs they sum to b·item."""
    length, rank = h.shape
    adjoints = np.empty((len(items), rank))
    terms = np.empty((len(items), length))
    residual = np.empty(rank)
    own = np.empty(length)
    for j in range(length):
        own[j] = _dot(h[j], b)
    energy = _dot(targets, own) + _dot(prior_rhs, b)
    for t in range(len(items)):
        for k in range(rank):
            residual[k] = items[t, k]
        _solve_linear(h, diagonal, curvatures, residual, EVIDENCE_TOLERANCE, adjoints[t], terms[t])
        # One exact step along b leaves v no error in the only direction that the sum depends on.
        gap = _dot(items[t], b) - _dot(targets, terms[t]) - _dot(prior_rhs, adjoints[t])
        step = gap / energy if energy > 0 else 0.0
        for k in range(rank):
            adjoints[t, k] += step * b[k]
        for j in range(length):
            terms[t, j] = (terms[t, j] + step * own[j]) * targets[j]
    return adjoints, terms
