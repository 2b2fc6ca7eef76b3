"""The `repeat` term: how likely a user is to come back to each item that they have had. Its cause is that item."""

from typing import Any, NamedTuple

import numpy as np
from numba import float32, float64, int64

from solver.meanings import Standing
from solver.models import standing
from solver.models.comebacks import Comebacks
from solver.models.signals import Blend, LearnedSignal, SignalData, TermInputs, TrainedModel
from solver.models.taste import cosine_scale
from solver.numerics.arrays import Arrays, Indices, Matrix, Vector
from solver.numerics.compiled import kernel, readonly
from solver.numerics.ordering import first_at_least
from solver.scoring.query import History
from solver.scoring.terms import Causes, ShortList

HALF_LIVES = np.array([1 / 24, 1, 30, 300]) * 86_400
MIN_REPEATS = 0.01
"""The signal is kept if there is a repeat for this share of the pairs."""
MAX_EVENTS = 2_000
"""Only this many of a user's newest events are read."""
_HAD, _STEPS, _LAST, _FREQUENCY, _USER_RATE, _ITEM_RATE, _ITEM_POPULARITY, _COUNTS = range(8)
_LATER = standing.FEATURES + 1
_TYPES = _COUNTS + len(HALF_LIVES)
"""The features of an item that the user has had:

one; Σ 0.7^(baskets back); whether it is in the last basket; the root of the share of their baskets that hold it; the
logs of the user's and of the item's rate of repeats, and of its popularity; log(1 + their decayed count of it) at each
half-life; and for each type with weights of its own, whether their last event on it is of that type, and how lately.
Those of `solver.models.standing` follow. The last is its cosine with the user's vector, which the item is itself a part
of: taste would otherwise overrate it.
"""


class RepeatTerm(NamedTuple):
    """A score for each item of the user's own."""

    scores: ShortList
    signal: str = "repeat"

    def causes(self, items: Indices) -> Causes:
        own = np.isin(self.scores.items, items)
        listed = self.scores.items[own]
        return Causes(listed, (items[:, None] == listed) * self.scores.values[own])


class OwnItemsSignal(LearnedSignal):
    """A signal whose features are zero for every item but the user's own."""

    def features(self, inputs: TermInputs, items: Indices) -> Matrix:
        own, values = self._own(inputs)
        features = np.zeros((len(items), values.shape[1]))
        _, wanted, found = np.intersect1d(items, own, assume_unique=True, return_indices=True)
        features[wanted] = values[found]
        return features

    def term(self, inputs: TermInputs) -> RepeatTerm | None:
        if self.weights is None or not inputs.recent.events:
            return None
        own, values = self._own(inputs)
        return RepeatTerm(ShortList(own, values @ self.weights[inputs.recent.context]))

    def _own(self, inputs: TermInputs) -> tuple[Indices, Matrix]:
        """Return distinct items of the user's history, and their features."""
        raise NotImplementedError


class RepeatSignal(OwnItemsSignal):
    """The signal of the user's own items. It is left out where people do not come back to an item."""

    name = "repeat"

    def __init__(self, trained: TrainedModel) -> None:
        super().__init__(trained)
        self._types = {name: code for code, name in enumerate(trained.blend.type_names)}
        self._comebacks = trained.comebacks or Comebacks.unknown(True)
        if arrays := trained.blend.arrays.get(self.name):
            counts = trained.item_counts
            usual = (arrays["repeats"].sum() + 1) / (arrays["repeats"].sum() + counts.sum() + 1)
            # The last row is for the items that arrived after training.
            repeats = np.append(arrays["repeats"], 0)
            counts = np.append(counts, 0)
            rates = np.log((repeats + 5 * usual) / (repeats + counts + 5) / usual)
            by_row = np.column_stack([rates, np.log1p(1000 * counts / max(counts.sum(), 1))]).astype(np.float32)
            self._of_items = trained.binding.by_item(by_row[:-1], by_row[-1])

    @classmethod
    def fit(cls, data: SignalData) -> Arrays:
        """Store each item's count of the times that a user came back to it."""
        return cls.from_counts(data.events.repeats(len(data.item_counts)), data.item_counts) if data.timed else {}

    @staticmethod
    def from_counts(repeats: Indices, item_counts: Indices) -> Arrays:
        return {"repeats": repeats.astype(np.int32)} if repeats.sum() >= MIN_REPEATS * item_counts.sum() > 0 else {}

    @classmethod
    def default_weights(cls, blend: Blend) -> Vector | None:
        if cls.name not in blend.arrays:
            return None
        weights = np.zeros(_width(blend))
        weights[[_COUNTS + 2, _FREQUENCY]] = 1
        return weights

    @classmethod
    def own_items_first(cls, blend: Blend) -> Vector:
        """Return weights that put a user's own items before all others, by their count in the last months."""
        weights = np.zeros(_width(blend))
        weights[[_HAD, _COUNTS + 2]] = 20, 100
        return weights

    def _own(self, inputs: TermInputs) -> tuple[Indices, Matrix]:
        user = inputs.user
        history = History(*(column[-MAX_EVENTS:] for column in user.history))  # type: ignore[arg-type]
        codes = np.array([self._types.get(name, -1) for name in history.types] if self._types else (), np.int64)
        events = history.items, history.times, history.strengths, codes
        own = user.feedback.items, user.feedback.standings
        items, features = _own_features(*events, len(self._types), *own, self._of_items, user.at)
        standing.fill_features(features[:, -_LATER:-1], items, history, user, self._comebacks)
        if inputs.folded_in is not None:
            vector = np.asarray(inputs.folded_in.vector, np.float64)
            features[:, -1] = inputs.items.vectors.dot(items, vector) * cosine_scale(inputs)
        return items, features


def _width(blend: Blend) -> int:
    return _TYPES + 2 * len(blend.type_names) + _LATER


def decayed_counts(items: Indices, times: Vector, at: float) -> Vector:
    """Count the events of each of the items 0, 1, …, with the last months' for most. One with no time counts half."""
    months = np.maximum(at - times, 0) / HALF_LIVES[2]
    return np.bincount(items, np.nan_to_num(1 / (1 + months), nan=0.5)).astype(np.float64)


@kernel(
    readonly(int64),
    readonly(float64),
    readonly(float64),
    readonly(int64),
    int64,
    readonly(int64),
    readonly(int64),
    readonly(float32, 2),
    float64,
)
def _own_features(
    items: Any, times: Any, strengths: Any, codes: Any, types: int, own: Any, standings: Any, of_items: Any, at: float
) -> Any:
    features = np.zeros((min(len(own), len(items)), _TYPES + 2 * types + _LATER))
    listed = np.empty(len(features), np.int64)
    rows = np.full(len(own), -1)
    last_steps = np.empty(len(features), np.int64)
    decays = np.zeros(len(HALF_LIVES))
    count = visits = 0
    step = -1
    basket = np.inf
    fading = 1 / 0.7
    for event in range(len(items) - 1, -1, -1):
        if strengths[event] <= 0 or times[event] > at:
            continue
        time = -np.inf if np.isnan(times[event]) else times[event]
        if time != basket:
            basket = time
            step += 1
            fading *= 0.7
            for column in range(len(HALF_LIVES)):
                decays[column] = np.exp2((time - at) / HALF_LIVES[column])
        place = first_at_least(own, items[event])
        row = rows[place]
        if row < 0:
            row = rows[place] = count
            listed[row] = items[event]
            count += 1
            features[row, _LAST] = step == 0
            if types and codes[event] >= 0:
                features[row, _TYPES + 2 * codes[event]] = 1
                features[row, _TYPES + 2 * codes[event] + 1] = decays[1]
        elif last_steps[row] == step:
            continue
        last_steps[row] = step
        visits += 1
        features[row, _STEPS] += fading
        features[row, _FREQUENCY] += 1
        for column in range(len(HALF_LIVES)):
            features[row, _COUNTS + column] += decays[column]
    user_rate = np.log((visits - count + 1) / (visits + 5) * 5)
    for row in range(count):
        # However lately they looked at an item that they gave back, that is no sign that they want it.
        if standings[first_at_least(own, listed[row])] == Standing.GAVE_BACK.value:
            features[row] = 0
        features[row, _HAD] = 1
        features[row, _FREQUENCY] = np.sqrt(features[row, _FREQUENCY] / (step + 2))
        features[row, _USER_RATE] = user_rate
        features[row, _ITEM_RATE], features[row, _ITEM_POPULARITY] = of_items[min(listed[row], len(of_items) - 1)]
        for column in range(_COUNTS, _TYPES):
            features[row, column] = np.log(np.float32(1 + features[row, column])) if features[row, column] > 1e-6 else 0
    return listed[:count], features[:count]
