"""The exact k best items under a dot product, plus a number for each item, plus a short list.

Items are visited in runs. A run is skipped if ‖q‖‖g‖ and its highest offset (the two other parts together) cannot
reach the k-th score. Otherwise it is first scored from the 4-bit codes of `solver.scoring.vectors`, an eighth of the
memory to read. With Rq = td + f for integers d,

    |q·g − st d·(c − 7.5)| ≤ ‖q‖‖e‖ + ‖f‖(‖g‖ + ‖e‖)

and only an item that this bound cannot rule out is scored in full.
"""

import threading
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numba import boolean, float32, float64, int32, int64, uint16
from numba.types import Tuple

from solver.numerics.arrays import Indices, Mask, Vector
from solver.numerics.compiled import inlined, kernel, readonly
from solver.numerics.ordering import ascending_order, first_at_least
from solver.scoring.int4 import BLOCK, GROUP, block_products, largest_step
from solver.scoring.terms import ItemScores, ShortList
from solver.scoring.vectors import MIDDLE, RUN, ItemVectors, item_dot, rotate

NARROW = 32
"""When fewer than one item in this many is eligible, scoring them all is quicker than a search."""
_KEPT_SUMS = 8
_ROUNDING = 1e-6
"""Relative to ‖q‖(‖g‖ + ‖e‖ + ‖m‖), this covers all rounding, that of the stored measures too."""
_OFFSET_ROUNDING = 1e-13
"""Relative to the largest offset, this covers the rounding of a sum."""
_TINY_SCORE = 1e-300
"""Covers what underflows in float64."""
_NO_MASK = np.zeros(0, bool)
_scratch = threading.local()


@dataclass(frozen=True)
class Selection:
    """A set of items that may be listed, prepared once for many searches."""

    allowed: Mask
    indexed: Mask
    """Those that the index finds. It is empty if all are to be scored one by one."""
    direct: Indices
    """The others."""

    @classmethod
    def of(cls, allowed: Mask, vectors: ItemVectors) -> "Selection":
        if np.count_nonzero(allowed) * NARROW < len(allowed):
            return cls(allowed, _NO_MASK, np.flatnonzero(allowed))
        trained = vectors.sources >= 0
        return cls(allowed, allowed & trained, np.flatnonzero(allowed & ~trained))

    def without(self, items: Indices) -> "Selection":
        """Return the selection less some items."""
        allowed = self.allowed.copy()
        allowed[items] = False
        indexed = self.indexed & allowed if len(self.indexed) else _NO_MASK
        return Selection(allowed, indexed, self.direct[allowed[self.direct]])


class Eligible(NamedTuple):
    """The items that one list may hold: a selection, or the `candidates` in it, less the sorted `blocked` ones."""

    selection: Selection
    blocked: Indices
    candidates: Indices | None = None

    def marks(self) -> Mask:
        allowed = self.selection.allowed.copy()
        if self.candidates is not None:
            allowed &= np.bincount(self.candidates, minlength=len(allowed)) > 0
        allowed[self.blocked] = False
        return allowed


class Ranked(NamedTuple):
    """Items with their scores, in the order in which they are listed."""

    items: Indices
    scores: Vector

    def at(self, places: Indices | list[int] | slice) -> "Ranked":
        return Ranked(self.items[places], self.scores[places])


def top_k(
    vectors: ItemVectors, query: Vector, per_item: Sequence[ItemScores], listed: ShortList, eligible: Eligible, k: int
) -> Ranked:
    """Return up to k eligible items, best first. `query` is empty where the score has no dot product."""
    if not (k := min(k, len(vectors))):
        return Ranked(np.zeros(0, np.int64), np.zeros(0))
    selection = eligible.selection
    indexed = selection.indexed
    direct = selection.direct
    if eligible.candidates is not None:
        indexed = _NO_MASK
        direct = np.unique(eligible.candidates[selection.allowed[eligible.candidates]]).astype(np.int64)
    offsets, ceilings, largest = _arranged(vectors, tuple(per_item))
    index = vectors.index
    codes = index.quantized
    order = vectors.order
    found = _search(
        (index.factors, vectors.cold, vectors.sources, index.usual_length, vectors.id_ranks, order.positions),
        (codes.mean, order.items, codes.blocks, codes.measures),
        (query, offsets, ceilings, largest, listed.items, listed.values),
        (indexed, direct, eligible.blocked.astype(np.int64, copy=False)),
        _zeros(order.length + RUN if len(listed.items) else 0),
        k,
    )
    return Ranked(*found)


def _arranged(vectors: ItemVectors, per_item: tuple[ItemScores, ...]) -> tuple[Vector, Vector, float]:
    """Return the sum of the per-item scores in the search order, each run's highest, and the largest in size."""
    if (found := vectors.arranged.get(per_item)) is None:
        if len(vectors.arranged) >= _KEPT_SUMS:
            vectors.arranged.clear()
        offsets = np.zeros(vectors.order.length + RUN if per_item else 0)
        for scores in per_item:
            _add_by_position(offsets, scores.values[: len(vectors)], vectors.order.positions)
        runs = len(vectors.index.quantized.measures)
        ceilings = offsets[: runs * RUN].reshape(runs, RUN).max(axis=1) if per_item else np.zeros(runs)
        found = vectors.arranged[per_item] = offsets, ceilings, max(offsets.max(initial=0), -offsets.min(initial=0))
    return found


def _zeros(size: int) -> Vector:
    """Return this thread's scratch array. The search leaves it as it found it."""
    zeros = getattr(_scratch, "zeros", None)
    if zeros is None or len(zeros) < size:
        zeros = _scratch.zeros = np.zeros(size + size // 8)
    return zeros


@kernel(float64[::1], readonly(float64), readonly(int32))
def _add_by_position(offsets: Any, values: Any, positions: Any) -> None:
    for item in range(len(values)):
        offsets[positions[item]] += values[item]


@inlined
def _holds(ordered: Any, item: int) -> Any:
    place = first_at_least(ordered, item)
    return place < len(ordered) and ordered[place] == item


@inlined
def _beats(score: float, item: int, other_score: float, other: int, id_ranks: Any) -> Any:
    return score > other_score or (score == other_score and id_ranks[item] < id_ranks[other])


@inlined
def _replace_worst(scores: Any, items: Any, size: int, score: float, item: int, id_ranks: Any) -> None:
    """Put an item in a heap, in place of the worst, which is the first."""
    place = 0
    while 2 * place + 1 < size:
        child = 2 * place + 1
        if child + 1 < size and _beats(scores[child], items[child], scores[child + 1], items[child + 1], id_ranks):
            child += 1
        if not _beats(score, item, scores[child], items[child], id_ranks):
            break
        scores[place] = scores[child]
        items[place] = items[child]
        place = child
    scores[place] = score
    items[place] = item


@inlined
def _quantize(query: Any, mean: Any, groups: int, largest_offset: float) -> Any:
    """Return d, then 1/t, q·m, and in units of t: ‖q‖, ‖f‖, 7.5 Σd and what rounding may add to any score."""
    steps = np.zeros(groups * GROUP, np.int16)
    unit = max(1e-20 * largest_offset, _TINY_SCORE)
    for value in query:
        unit = max(unit, abs(value))
    turned = query / unit
    shared = peak = mean_squares = 0.0
    for value in mean:
        mean_squares += value**2
    for place in range(len(query)):
        shared += turned[place] * mean[place]
    if len(query):
        rotate(turned)
    for value in turned:
        peak = max(peak, abs(value))
    stretch = largest_step(groups) / max(peak, 1e-3)
    length = residue = middle = 0.0
    for place in range(len(query)):
        value = turned[place] * stretch
        steps[place] = np.int16(np.rint(value))
        length += value**2
        residue += (value - steps[place]) ** 2
        middle += MIDDLE * steps[place]
    length = np.sqrt(length) * (1 + _ROUNDING)
    residue = np.sqrt(residue) + _ROUNDING * length
    slack = _ROUNDING * length * np.sqrt(mean_squares)
    slack += (_TINY_SCORE + _OFFSET_ROUNDING * largest_offset) / unit * stretch
    return steps, stretch / unit, shared * unit, length, residue, middle, slack


@inlined
def _add_scaled(totals: Any, scale: float, values: Any) -> None:
    for place in range(len(values)):
        totals[place] += scale * values[place]


@inlined
def _scan(codes: Any, score_parts: Any, masks: Any, id_ranks: Any, bounds: Any, k: int, known: float) -> Any:
    """Return the k items of highest lower bound, and all whose upper bound reaches those or the `known` k-th score.

    The former are in rising order, after a -1 for each that is missing.
    """
    items, blocks, measures = codes
    has_query, offsets, ceilings, extras, extra_ceilings = score_parts
    indexed, blocked = masks
    steps, gain, shared, length, residue, middle, slack = bounds
    floors = np.full(k, -np.inf)
    likely = np.full(k, -1, np.int64)
    bar = (known - shared) * gain - slack
    kept = np.empty(len(items), np.int32)
    uppers = np.empty(len(items))
    count = 0
    rough = np.zeros(RUN, np.int32)
    estimate = np.empty(RUN)
    upper = np.empty(RUN)
    for run in range(len(measures)):
        if length * measures[run, 0, 0] + gain * (ceilings[run] + extra_ceilings[run]) < bar:
            continue
        start = run * RUN
        if has_query:
            for first in range(0, RUN, BLOCK):
                block_products(blocks, (start + first) // BLOCK, steps, rough, first)
        for lane in range(measures.shape[2]):
            estimate[lane] = measures[run, 1, lane] * (rough[lane] - middle)
        _add_scaled(estimate, gain, offsets[start : start + RUN])
        _add_scaled(estimate, gain, extras[start : start + RUN])
        ruled_out = 0
        for lane in range(measures.shape[2]):
            doubt = residue * measures[run, 0, lane] + (length + residue) * measures[run, 2, lane]
            upper[lane] = estimate[lane] + doubt
            ruled_out += upper[lane] < bar
        if ruled_out == RUN:
            continue
        for lane in range(min(RUN, len(items) - start)):
            item = items[start + lane]
            if upper[lane] < bar or item < 0 or not indexed[item]:
                continue
            kept[count] = item
            uppers[count] = upper[lane]
            count += 1
            lower = 2 * estimate[lane] - upper[lane]
            if lower > floors[0] and not _holds(blocked, item):
                _replace_worst(floors, likely, k, lower, item, id_ranks)
                bar = max(bar, floors[0] - 2 * slack)
    return likely[ascending_order(likely)], kept[:count], uppers[:count]


@kernel(
    Tuple((readonly(float32, 2), readonly(float32, 2), readonly(int32), float64, readonly(int64), readonly(int32))),
    Tuple((readonly(float64), readonly(int32), readonly(uint16, 4), readonly(float32, 3))),
    Tuple((readonly(float64), readonly(float64), readonly(float64), float64, readonly(int64), readonly(float64))),
    Tuple((readonly(boolean), readonly(int64), readonly(int64))),
    float64[::1],
    int64,
)
def _search(vectors: Any, codes: Any, score_parts: Any, eligible: Any, scratch: Any, k: int) -> Any:
    factors, cold, sources, usual_length, id_ranks, positions = vectors
    mean, items, blocks, measures = codes
    query, offsets, ceilings, largest, listed, values = score_parts
    indexed, direct, blocked = eligible

    # The short list is laid out in the search order, like the per-item scores.
    extras = scratch[: len(scratch) if len(listed) else 0]
    extra_ceilings = np.zeros(max(len(measures), len(extras) // RUN + 1))
    largest_extra = 0.0
    for entry, item in enumerate(listed):
        if item < len(sources):
            # Numba checks every signed index for a negative value.
            position = np.uint32(positions[np.uint64(item)])
            extra = extras[position] + values[entry]
            extras[position] = extra
            run = position // np.uint32(RUN)
            if extra > extra_ceilings[run]:
                extra_ceilings[run] = extra
            if abs(extra) > largest_extra:
                largest_extra = abs(extra)

    scores = np.full(k, -np.inf)
    best = np.full(k, -1, np.int64)

    def consider(item: int) -> None:
        score = item_dot(factors, cold, sources, usual_length, item, query)
        if len(offsets):
            score += offsets[positions[item]]
        if len(extras):
            score += extras[positions[item]]
        if _beats(score, item, scores[0], best[0], id_ranks) and not _holds(blocked, item):
            _replace_worst(scores, best, k, score, item, id_ranks)

    for item in direct:
        consider(item)
    if len(indexed):
        bounds = _quantize(query, mean, blocks.shape[1], largest + largest_extra)
        parts = len(query) > 0, offsets, ceilings, extras, extra_ceilings
        likely, kept, uppers = _scan(
            (items, blocks, measures), parts, (indexed, blocked), id_ranks, bounds, k, scores[0]
        )
        # Scoring the likely ones first raises the bar to nearly where it ends.
        for item in likely[first_at_least(likely, 0) :]:
            consider(item)
        _, gain, shared, _, _, _, slack = bounds
        for place, item in enumerate(kept):
            if not (uppers[place] < (scores[0] - shared) * gain - slack or _holds(likely, item)):
                consider(item)

    for item in listed:
        if item < len(sources):
            extras[np.uint32(positions[np.uint64(item)])] = 0
    for last in range(k - 1, 0, -1):
        worst_score, worst = scores[0], best[0]
        _replace_worst(scores, best, last, scores[last], best[last], id_ranks)
        scores[last], best[last] = worst_score, worst
    found = 0
    while found < k and best[found] >= 0:
        found += 1
    return best[:found], scores[:found]
