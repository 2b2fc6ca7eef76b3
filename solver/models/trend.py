"""The `trend` term, which is the same for every user: live shares of the events, or plain popularity.

An item's share at each half-life is smoothed towards its share at the next longer one,

    share = (decayed count + κ · longer share) / (decayed total + κ),

so that a quiet hour falls back on the day before. A trend needs evidence: what a count has beyond its longer share of
the total, x, counts as x⁷ / (x⁶ + d⁶). The doubt d grows with the bestseller's count. It fades where the total is large
beside κ, since a few events cannot lift an item far there.

The term is a weighted sum of log(1 + 1000 share) and
log(1 + 30000 share), less that of a typical item. The clock and the totals are rounded, so that an event usually
changes the score of its own item alone.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numba import float32, float64, int32, int64

from solver.models.live.counts import HALF_LIVES, DecayedCounts
from solver.models.signals import CONTEXTS, NO_HISTORY, Blend, LearnedSignal, SignalData, TermInputs, TrainedModel
from solver.numerics.arrays import Arrays, Indices, Mask, Matrix, Vector
from solver.numerics.compiled import inlined, kernel, readonly
from solver.scoring.terms import BaselineTerm, Causes, ItemScores
from solver.scoring.vectors import ItemVectors

SCALES = np.array([1_000.0, 30_000.0])
FEATURES = len(HALF_LIVES) * len(SCALES)
CLOCK_STEP = 60
TOTAL_STEPS = 8
"""A total is rounded to one of this many values in each doubling."""
TREND_SECONDS = 3600
"""Events that span less than this have no trend."""
MAX_DOUBT = 10
_BLOCK = 256
_SCORED_AT_ONCE = 8_192
_NEGLIGIBLE = 1e-60
RISING = 1.5
"""An item is called trending when a recent share of it is this many times its share of all time."""


def weights_of(by_hours: Mapping[float, float]) -> Vector:
    """Return weights for the first scale alone, from those of some half-lives. Infinity is all time."""
    return np.array([[by_hours.get(seconds / 3600, 0), 0] for seconds in HALF_LIVES], float).ravel()


_DEFAULT = weights_of({1: 0.2, 4: 0.2, 64: 0.4, 1024: 0.2})
_HALF_LIVES = HALF_LIVES.tolist()
_TRENDING = CONTEXTS
"""The row of weights, after those of the contexts, for a list of trending items."""
_TRENDING_SMOOTHING = 0.2
"""Such a list takes this share of κ, or on a quiet site it would be that of all time."""


class TrendTerm(NamedTuple):
    """Every item's trend at the time of a request."""

    scores: ItemScores
    vectors: ItemVectors
    source: "TrendSignal"
    inputs: TermInputs
    signal: str = "trend"

    def causes(self, items: Indices) -> Causes:
        return Causes(baseline=self.scores.of(items, self.vectors))

    def rising(self, items: Indices) -> Mask:
        """Mark the items that have clearly more of the recent events than of all."""
        return self.source.rising(self.inputs, items)


class _Scale(NamedTuple):
    """What turns counts into shares. While it stays the same, so do the scores of the items with no new event."""

    epoch: float
    clock: float
    totals: tuple[float, ...]
    smoothing: float


class _Cached(NamedTuple):
    counts: DecayedCounts
    version: int
    scale: _Scale
    scores: ItemScores


class TrendSignal(LearnedSignal):
    """The signal of the live counts. Without learned weights, it serves only users who have no vector."""

    name = "trend"
    is_personal = False
    least_evidence = -math.inf

    def __init__(self, trained: TrainedModel) -> None:
        super().__init__(trained)
        self._trained = trained
        # A model that ignores time does not say which of its counts are of timed events.
        unsaid = trained.item_counts[: 0 if trained.blend.live else None].astype(np.int32)
        untimed = trained.blend.arrays.get(self.name, {}).get("untimed_counts", unsaid)
        self._untimed = trained.binding.by_item(untimed)
        self._spread = float(untimed.sum()) + 0.5 * max(len(trained.item_counts), 1)
        counts = trained.item_counts[trained.item_counts > 0]
        shares = counts / counts.sum() if len(counts) else np.ones(1)
        # One user's event then adds half as much as the most popular item has.
        self._smoothing = float(np.clip(2 / shares.max(), 30, 300))
        self._doubt = min(0.7 * math.sqrt(counts.max(initial=0)), MAX_DOUBT) * trained.blend.doubts_few
        self._typical = np.tile(np.log1p(SCALES * np.exp(shares @ np.log(shares))), len(HALF_LIVES))
        weights = np.tile(_DEFAULT, (CONTEXTS, 1)) if self.weights is None else self.weights
        self._weights = np.vstack([weights, _rising_only(weights[NO_HISTORY])])
        self._cached: dict[int, _Cached] = {}

    @classmethod
    def fit(cls, data: SignalData) -> Arrays:
        """Store the counts that the live ones lack: those of the pairs that have no timed event."""
        return {"untimed_counts": (data.item_counts - data.events.timed_pairs(len(data.item_counts))).astype(np.int32)}

    @classmethod
    def default_weights(cls, blend: Blend) -> Vector | None:
        return _DEFAULT if blend.timed else None

    def features(self, inputs: TermInputs, items: Indices) -> Matrix:
        return np.log1p(self._shares(inputs, items)[:, :, None] * SCALES).reshape(len(items), -1) - self._typical

    def term(self, inputs: TermInputs) -> TrendTerm | None:
        if inputs.items.live is None or not follows_trends(self._trained, inputs):
            return None
        return self._term(inputs, inputs.recent.context if self._trained.blend.timed else NO_HISTORY)

    def trending(self, inputs: TermInputs) -> TrendTerm:
        """Return the term by which a list of trending items is ranked."""
        return self._term(inputs, _TRENDING)

    def _term(self, inputs: TermInputs, context: int) -> TrendTerm:
        live = inputs.items.live
        assert live
        size = len(inputs.items.vectors)
        with live.lock:
            counts = live.counts_at(inputs.user.at, inputs.user.is_now)
            scale = self._scale(counts, inputs.user.at, _TRENDING_SMOOTHING if context == _TRENDING else 1)
            last = self._cached.get(context)
            if last and last.counts is counts and last.scale == scale:
                scores = self._updated(last, context, size)
            else:
                scores = ItemScores(self._scores(counts, scale, context, np.arange(size)))
            self._cached[context] = _Cached(counts, counts.version, scale, scores)
        return TrendTerm(scores, inputs.items.vectors, self, inputs)

    def rising(self, inputs: TermInputs, items: Indices) -> Mask:
        shares = self._shares(inputs, items)
        return shares[:, 2:-1].max(axis=1) >= RISING * shares[:, -1]

    def _shares(self, inputs: TermInputs, items: Indices) -> Matrix:
        assert inputs.items.live
        with inputs.items.live.lock:
            counts = inputs.items.live.counts_at(inputs.user.at, inputs.user.is_now)
            return self._shares_of(counts, self._scale(counts, inputs.user.at), items).T

    def _shares_of(self, counts: DecayedCounts, scale: _Scale, items: Indices) -> Matrix:
        decays = np.array(_decays(scale.epoch, scale.clock))
        totals = np.array(scale.totals)
        doubts = self._doubt * self._smoothing / (totals - scale.smoothing + self._smoothing).clip(self._smoothing)
        return _shares(counts.counts, self._untimed, decays, totals, doubts, scale.smoothing, items)

    def _scale(self, counts: DecayedCounts, at: float, smoothing_share: float = 1) -> _Scale:
        smoothing = smoothing_share * self._smoothing
        clock = math.ceil(max(at, counts.newest) / CLOCK_STEP) * CLOCK_STEP
        for last in self._cached.values():
            is_current = last.counts is counts and last.version == counts.version and last.scale.clock == clock
            if is_current and last.scale.smoothing == smoothing:
                return last.scale
        added = [smoothing] * (len(HALF_LIVES) - 1) + [self._spread]
        parts = zip(counts.totals.tolist(), _decays(counts.epoch, clock), added, strict=True)
        steps = [round(TOTAL_STEPS * math.log2(max(total * decay, 0) + more)) for total, decay, more in parts]
        return _Scale(counts.epoch, clock, tuple([2 ** (step / TOTAL_STEPS) for step in steps]), smoothing)

    def _updated(self, last: _Cached, context: int, size: int) -> ItemScores:
        values = last.scores.values
        if last.version == last.counts.version and size <= len(values):
            return last.scores
        changed = last.counts.changed_since(last.version)
        size = max(size, len(values))
        items = np.arange(size) if changed is None else np.append(changed[changed < size], np.arange(len(values), size))
        values = np.resize(values, size) if size > len(values) else values.copy()
        values[items] = self._scores(last.counts, last.scale, context, items)
        return ItemScores(values)

    def _scores(self, counts: DecayedCounts, scale: _Scale, context: int, items: Indices) -> Vector:
        weights = self._weights[context]
        features = np.flatnonzero(weights)
        half_lives, scales = np.divmod(features, len(SCALES))
        factors = SCALES[scales, None].astype(np.float32)
        scores = np.full(len(items), -(weights @ self._typical))
        for first in range(0, len(items), _SCORED_AT_ONCE):
            part = slice(first, first + _SCORED_AT_ONCE)
            # NumPy's logarithm is quickest in float32.
            logarithms = self._shares_of(counts, scale, items[part])[half_lives]
            logarithms *= factors
            logarithms += 1
            _add_multiples(scores[part], weights[features], np.log(logarithms, out=logarithms))
        return scores


class PopularitySignal(LearnedSignal):
    """The signal of each item's count of users at training, for a blend without times.

    For a user who has no vector, the score is simply the share of users who have the item.
    """

    name = "popularity"
    is_personal = False
    least_evidence = -math.inf

    def __init__(self, trained: TrainedModel) -> None:
        super().__init__(trained)
        self._trained = trained
        self._counts = trained.binding.by_item(trained.item_counts)
        shares = (self._counts / max(trained.users, 1)).astype(np.float32)
        self._shares = ItemScores(shares.astype(np.float64))
        self._weighted = None if self.weights is None else ItemScores(self.weights[-1, 0] * np.log1p(self._counts))

    @classmethod
    def default_weights(cls, blend: Blend) -> Vector | None:
        return None if blend.timed else np.zeros(1)

    def features(self, inputs: TermInputs, items: Indices) -> Matrix:
        return np.log1p(self._counts[items])[:, None]

    def term(self, inputs: TermInputs) -> BaselineTerm | None:
        if follows_trends(self._trained, inputs):
            return None
        if inputs.folded_in is None:
            return BaselineTerm("trend", self._shares, inputs.items.vectors)
        if self._weighted is None or inputs.recent.context == NO_HISTORY:
            return None
        return BaselineTerm("trend", self._weighted, inputs.items.vectors)


def follows_trends(trained: TrainedModel, inputs: TermInputs) -> bool:
    """Say whether the live counts take the place of popularity at training."""
    live = inputs.items.live
    if trained.blend.timed or live is None or inputs.folded_in is not None:
        return trained.blend.timed
    with live.lock:
        counts = live.counts_at(inputs.user.at, inputs.user.is_now)
        return counts.newest > trained.trained_at or counts.newest - counts.oldest >= TREND_SECONDS


def _rising_only(weights: Vector) -> Vector:
    """Keep the weights by which a recent event raises its item, and scale them so that the score is a log share."""
    recent = np.where(np.isfinite(HALF_LIVES).repeat(len(SCALES)), weights.clip(0), 0)
    return recent / recent.sum() if recent.any() else _DEFAULT


def _decays(epoch: float, clock: float) -> list[float]:
    if epoch == -math.inf:
        return [1.0] * len(_HALF_LIVES)
    return [2 ** ((epoch - clock) / half_life) for half_life in _HALF_LIVES]


@inlined
def _doubted(count: float, expected: float, doubt: float) -> float:
    """Return a count with its excess discounted. There is no branch, so that a loop over items vectorises."""
    excess = max(count - expected, 0.0)
    evident = excess if 20 * excess > doubt else 0.0
    return count - excess + evident**7 / (evident**6 + doubt**6 + _NEGLIGIBLE)


@kernel(readonly(float64, 2), readonly(int32), *[readonly(float64)] * 3, float64, readonly(int64))
def _shares(counts: Any, untimed: Any, decays: Any, totals: Any, doubts: Any, smoothing: float, items: Any) -> Any:
    """Return (half-lives, items)."""
    last = len(totals) - 1
    shares = np.empty((len(totals), len(items)), np.float32)
    recent = np.empty((len(totals), _BLOCK))
    longer = np.empty(_BLOCK)
    for first in range(0, len(items), _BLOCK):
        block = items[first : first + _BLOCK]
        for place, item in enumerate(block):
            for column in range(len(totals)):
                count = counts[item, column] if item < len(counts) else 0
                recent[column, place] = count * decays[column] if count > _NEGLIGIBLE else 0
            longer[place] = (recent[last, place] + 0.5 + (untimed[item] if item < len(untimed) else 0)) / totals[last]
            shares[last, first + place] = longer[place]
        for column in range(last - 1, -1, -1):
            total, doubt, own, found = totals[column], doubts[column], recent[column], shares[column, first:]
            for place in range(len(block)):
                count = _doubted(own[place], longer[place] * (total - smoothing), doubt)
                found[place] = longer[place] = (count + smoothing * longer[place]) / total
    return shares


@kernel(float64[::1], readonly(float64), readonly(float32, 2))
def _add_multiples(totals: Any, weights: Any, rows: Any) -> None:
    for row, weight in enumerate(weights):
        for place in range(len(totals)):
            totals[place] += weight * rows[row, place]
