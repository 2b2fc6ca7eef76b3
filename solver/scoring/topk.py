"""The exact k best items for one vector, without reading most of the factors.

Items are measured from their mean m, as h = m + g, and visited in falling order of ‖g‖, so the search stops once
q·m + ‖q‖‖g‖ cannot reach the k-th score. Each is first scored from 4-bit codes c, an eighth of the memory to read.
A rotation R spreads every vector evenly over the dimensions, which halves the codes' error. With Rg = s(c − 7.5) + e,
and Rq = td + f for integers d,

    |q·g − st d·(c − 7.5)| ≤ ‖q‖‖e‖ + ‖f‖(‖g‖ + ‖e‖)

and only an item that this bound cannot rule out is scored in full.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import boolean, float32, float64, int32, int64, uint16

from solver.numerics.arrays import Indices, Mask, Matrix, Vector
from solver.numerics.compiled import inlined, kernel, readonly
from solver.scoring.int4 import BLOCK, GROUP, TOP, block_products, empty_blocks, largest_step, put_codes

_MIDDLE = TOP / 2
_SPACING = 0.335
"""Sixteen levels fit normally distributed values best when they are this many deviations apart."""
_RUN = 8 * BLOCK
"""Items whose bounds are worked out together."""
_ROUNDING = 1e-6
"""Relative to ‖q‖(‖g‖ + ‖e‖ + ‖m‖), this covers all rounding, that of the stored measures too."""
_TINY = 1e-30
_TINY_SCORE = 1e-300
"""These cover what underflows in float32 and in float64."""


@dataclass(frozen=True)
class QuantizedFactors:
    """The items are in falling order of ‖g‖."""

    mean: Vector
    rows: Indices
    blocks: Indices
    """c, as `solver.scoring.int4` lays it out."""
    measures: Matrix
    """(runs, 3, items in a run) ‖g‖, s and ‖e‖"""

    @classmethod
    def of(cls, factors: Matrix) -> "QuantizedFactors":
        mean = factors.sum(axis=0, dtype=np.float64) / max(len(factors), 1)
        rows = np.argsort(-distances(factors, mean), kind="stable").astype(np.int32)
        measures = np.zeros((-(-len(rows) // _RUN), 3, _RUN), np.float32)
        blocks = empty_blocks(len(measures) * _RUN, len(mean))
        _encode(factors, mean, rows, blocks, measures)
        return cls(mean, rows, blocks, measures)

    @property
    def size(self) -> int:
        return sum(array.nbytes for array in vars(self).values())

    def best(self, factors: Matrix, query: Vector, k: int, allowed: Mask, blocked: Indices) -> Indices:
        """Return up to k `allowed` rows, best first, without the sorted `blocked` ones. Ties go to low rows."""
        return _best(factors, self.mean, self.rows, self.blocks, self.measures, query, k, allowed, blocked)


@inlined
def _dot(factors: Any, row: int, query: Any) -> float:
    total = 0.0
    for place in range(len(query)):
        total += factors[row, place] * query[place]
    return total


@kernel(readonly(float32, 2), readonly(int64), readonly(float64))
def exact_scores(factors: Any, rows: Any, query: Any) -> Any:
    """Return factors[rows] @ query in float64. Equal vectors get equal scores, which BLAS does not promise."""
    scores = np.empty(len(rows))
    for place in range(len(rows)):
        scores[place] = _dot(factors, rows[place], query)
    return scores


@kernel(readonly(float32, 2), readonly(float64))
def distances(factors: Any, origin: Any) -> Any:
    found = np.empty(len(factors))
    for row in range(len(factors)):
        total = 0.0
        for place in range(len(origin)):
            total += (factors[row, place] - origin[place]) ** 2
        found[row] = np.sqrt(total)
    return found


@inlined
def _rotate(values: Any) -> None:
    """Apply a Walsh-Hadamard transform to as many leading values as it can take, and then to as many trailing ones."""
    size = 1
    while 2 * size <= len(values):
        size *= 2
    for first in range(0, len(values) - size + 1, max(len(values) - size, 1)):
        span = values[first : first + size]
        for place in range(size):
            # Scrambled signs keep the second transform from undoing the first.
            span[place] *= size**-0.5 * (1 - (place * place * 2654435761 >> 15 & 2))
        half = 1
        while half < size:
            for start in range(0, size, 2 * half):
                for low in range(np.uint64(start), np.uint64(start + half)):
                    high = low + np.uint64(half)
                    span[low], span[high] = span[low] + span[high], span[low] - span[high]
            half *= 2


@kernel(readonly(float32, 2), readonly(float64), readonly(int32), uint16[:, :, :, ::1], float32[:, :, ::1])
def _encode(factors: Any, mean: Any, rows: Any, blocks: Any, measures: Any) -> None:
    values = np.empty(len(mean))
    codes = np.zeros(blocks.shape[1] * GROUP, np.int32)
    for at, row in enumerate(rows):
        for place in range(len(mean)):
            values[place] = factors[row, place] - mean[place]
        _rotate(values)
        largest = squares = error = 0.0
        for place in range(len(mean)):
            largest = max(largest, abs(values[place]))
            squares = squares + values[place] ** 2
        scale = np.float64(np.float32(min(largest / _MIDDLE, _SPACING * np.sqrt(squares / len(mean))) + _TINY))
        for place in range(len(mean)):
            code = min(max(np.rint(values[place] / scale + _MIDDLE), 0.0), float(TOP))
            codes[place] = np.int32(code)
            error += (values[place] - scale * (code - _MIDDLE)) ** 2
        put_codes(blocks, at, codes)
        measures[at // _RUN, :, at % _RUN] = np.sqrt(squares) + _TINY, scale, np.sqrt(error) + _TINY


@inlined
def _holds(ordered: Any, row: int) -> Any:
    place = np.searchsorted(ordered, row)
    return place < len(ordered) and ordered[place] == row


@inlined
def _insert(scores: Any, best: Any, score: float, row: int) -> None:
    place = len(best)
    while place and (score > scores[place - 1] or (score == scores[place - 1] and row < best[place - 1])):
        place -= 1
        if place + 1 < len(best):
            scores[place + 1] = scores[place]
            best[place + 1] = best[place]
    if place < len(best):
        scores[place] = score
        best[place] = row


@kernel(
    readonly(float32, 2),
    readonly(float64),
    readonly(int32),
    readonly(uint16, 4),
    readonly(float32, 3),
    readonly(float64),
    int64,
    readonly(boolean),
    readonly(int64),
)
def _best(
    factors: Any, mean: Any, rows: Any, blocks: Any, measures: Any, query: Any, k: int, allowed: Any, blocked: Any
) -> Any:
    # The bounds are on q·g, in units of t, in which nothing overflows or underflows.
    unit = max(np.abs(query).max(), _TINY_SCORE)
    turned = query / unit
    steps = np.zeros(blocks.shape[1] * GROUP, np.int16)
    shared = np.sum(turned * mean)
    mean_length = np.sqrt(np.sum(mean**2))
    _rotate(turned)
    stretch = largest_step(blocks.shape[1]) / max(np.abs(turned).max(), _TINY)
    length = residue = middle = 0.0
    for place in range(len(query)):
        value = turned[place] * stretch
        steps[place] = np.int16(np.rint(value))
        length = length + value**2
        residue = residue + (value - steps[place]) ** 2
        middle += _MIDDLE * steps[place]
    length = np.sqrt(length) * (1 + _ROUNDING)
    residue = np.sqrt(residue) + _ROUNDING * length
    slack = _ROUNDING * length * mean_length + _TINY_SCORE / unit * stretch

    # The k highest lower bounds set a bar, and the items whose upper bounds reach it are kept.
    floors = np.full(k, -np.inf)
    likely = np.full(k, -1, np.int64)
    bar = -np.inf
    kept = np.empty(len(rows), np.int32)
    ceilings = np.empty(len(rows))
    count = 0
    rough = np.empty(_RUN, np.int32)
    upper = np.empty(_RUN)
    for run in range(len(measures)):
        if length * measures[run, 0, 0] < bar:
            break
        for first in range(0, _RUN, BLOCK):
            block_products(blocks, (run * _RUN + first) // BLOCK, steps, rough, first)
        ruled_out = 0
        for lane in range(measures.shape[2]):
            doubt = residue * measures[run, 0, lane] + (length + residue) * measures[run, 2, lane]
            upper[lane] = measures[run, 1, lane] * (rough[lane] - middle) + doubt
            ruled_out += upper[lane] < bar
        if ruled_out == _RUN:
            continue
        for lane in range(min(_RUN, len(rows) - run * _RUN)):
            row = rows[run * _RUN + lane]
            if upper[lane] < bar or not allowed[row]:
                continue
            kept[count] = row
            ceilings[count] = upper[lane]
            count = count + 1
            lower = 2 * np.float64(measures[run, 1, lane]) * (rough[lane] - middle) - upper[lane]
            if lower > floors[k - 1] and not _holds(blocked, row):
                _insert(floors, likely, lower, row)
                bar = floors[k - 1] - 2 * slack

    # Scoring the likely ones first raises the bar to nearly where it ends.
    scores = np.full(k, -np.inf)
    best = np.full(k, -1, np.int64)
    likely = np.sort(likely[likely >= 0])
    for row in likely:
        _insert(scores, best, _dot(factors, row, query), row)
    for at in range(count):
        bar = (scores[k - 1] / unit - shared) * stretch - slack
        if not (ceilings[at] < bar or _holds(likely, kept[at]) or _holds(blocked, kept[at])):
            _insert(scores, best, _dot(factors, kept[at], query), kept[at])
    return best[best >= 0]
