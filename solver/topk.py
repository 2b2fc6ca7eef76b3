"""The exact k best items for one vector, without reading most of the factors.

Items are visited in falling order of length, so the search stops once ‖q‖‖h‖ cannot reach the k-th score. Each is
first scored from 8-bit codes, a quarter of the memory to read. With h = sc + e and q = td + f,

    |q·h − st (d·c)| ≤ ‖q‖‖e‖ + ‖f‖(‖h‖ + ‖e‖)

and only an item that this bound cannot rule out is scored in full.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import boolean, float32, float64, int8, int32, int64

from solver.arrays import Indices, Mask, Matrix, Vector
from solver.compiled import given, kernel, part

# 127 × 8191 × 2064 is the most that an int32 holds, and no rank is that high.
_QUERY_STEPS = 8191
_ROUNDING = 1e-6
"""Relative to ‖q‖‖h‖, this covers the rounding of the stored lengths and scales."""


@dataclass(frozen=True)
class Codes:
    """All in falling order of length."""

    rows: Indices
    codes: Indices
    """(n, k) c"""
    measures: Matrix
    """(n, 3) ‖h‖, s and ‖e‖"""

    @classmethod
    def of(cls, factors: Matrix) -> "Codes":
        rows = np.argsort(-lengths(factors), kind="stable").astype(np.int32)
        made = cls(rows, np.empty(factors.shape, np.int8), np.empty((len(factors), 3), np.float32))
        _encode(factors, made.rows, made.codes, made.measures)
        return made

    def best(self, factors: Matrix, query: Vector, k: int, allowed: Mask, blocked: Indices) -> Indices:
        """Return up to k `allowed` rows, best first, without the sorted `blocked` ones. Ties go to low rows."""
        return _best(factors, self.rows, self.codes, self.measures, query, k, allowed, blocked)


@part
def _dot(factors: Any, row: int, query: Any) -> float:
    total = 0.0
    for place in range(len(query)):
        total += factors[row, place] * query[place]
    return total


@kernel(given(float32, 2), given(int64), given(float64))
def exact_scores(factors: Any, rows: Any, query: Any) -> Any:
    """Return factors[rows] @ query in float64. Equal vectors get equal scores, which BLAS does not promise."""
    scores = np.empty(len(rows))
    for place in range(len(rows)):
        scores[place] = _dot(factors, rows[place], query)
    return scores


@kernel(given(float32, 2))
def lengths(factors: Any) -> Any:
    found = np.empty(len(factors))
    for row in range(len(factors)):
        total = 0.0
        for place in range(factors.shape[1]):
            total += np.float64(factors[row, place]) ** 2
        found[row] = np.sqrt(total)
    return found


@kernel(given(float32, 2), given(int32), int8[:, ::1], float32[:, ::1])
def _encode(factors: Any, rows: Any, codes: Any, measures: Any) -> None:
    for at, row in enumerate(rows):
        largest = np.float32(1e-30)
        for place in range(factors.shape[1]):
            largest = max(largest, abs(factors[row, place]))
        scale, length, error = np.float64(np.float32(largest / 127)), 0.0, 0.0
        for place in range(factors.shape[1]):
            value = np.float64(factors[row, place])
            code = np.rint(value / scale)
            codes[at, place] = np.int8(code)
            length += value**2
            error += (value - scale * code) ** 2
        measures[at, 0], measures[at, 1], measures[at, 2] = np.sqrt(length), scale, np.sqrt(error)


@kernel(
    given(float32, 2),
    given(int32),
    given(int8, 2),
    given(float32, 2),
    given(float64),
    int64,
    given(boolean),
    given(int64),
)
def _best(factors: Any, rows: Any, codes: Any, measures: Any, query: Any, k: int, allowed: Any, blocked: Any) -> Any:
    step = max(np.abs(query).max(), 1e-300) / _QUERY_STEPS
    steps = np.rint(query / step).astype(np.int16)
    length = np.sqrt(np.sum(query**2))
    residue = np.sqrt(np.sum((query - step * steps) ** 2)) + _ROUNDING * length
    scores, best = np.full(k, -np.inf), np.full(k, -1, np.int64)
    for at in range(len(rows)):
        size, bar = measures[at, 0], scores[k - 1]
        if length * size * (1 + _ROUNDING) < bar:
            break
        row = rows[at]
        if not allowed[row]:
            continue
        rough = np.int32(0)
        for place in range(len(steps)):
            rough = np.int32(rough + np.int32(codes[at, place]) * np.int32(steps[place]))
        if step * measures[at, 1] * rough + length * measures[at, 2] + residue * (size + measures[at, 2]) < bar:
            continue
        found = np.searchsorted(blocked, row)
        if found < len(blocked) and blocked[found] == row:
            continue
        score, place = _dot(factors, row, query), k
        while place and (score > scores[place - 1] or (score == scores[place - 1] and row < best[place - 1])):
            place -= 1
            if place + 1 < k:
                scores[place + 1], best[place + 1] = scores[place], best[place]
        if place < k:
            scores[place], best[place] = score, row
    return best[best >= 0]
