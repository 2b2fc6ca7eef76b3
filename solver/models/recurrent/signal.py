"""The part of the `sequence` term that reads a long history as a whole, through the recurrent network.

Its feature is an item's lift: the log of how much likelier it is to come next than its popularity says, or zero if it
is no likelier, or is one of the user's own. So the term is a short list.

An item that is rare, or newer than the model, has no row in the network. For a pair with such an item on either side,
the live counts stand in: where a people had j just after one of the user's last items, j is lifted by log(1 + a).
"""

from typing import Any, NamedTuple

import numpy as np
from numba import float32, float64, int32, int64

from solver.meanings import Goal
from solver.models.item_table import TableTerm
from solver.models.recurrent.stored import Prediction, StoredNetwork
from solver.models.signals import Blend, LearnedSignal, TermInputs, TrainedModel
from solver.numerics.arrays import Indices, Matrix, Vector
from solver.numerics.compiled import kernel, readonly
from solver.numerics.ordering import first_at_least
from solver.scoring.binding import translated
from solver.scoring.terms import Causes, ShortList, sums_by_segment

STAND_IN_SOURCES = 2


class RecurrentTerm(NamedTuple):
    """The weighted lifts of the network, and then those of the live counts."""

    scores: ShortList
    weight: float
    network: StoredNetwork
    row_of_item: Indices
    prediction: Prediction
    stand_in: TableTerm | None
    signal: str = "sequence"

    def causes(self, items: Indices) -> Causes:
        sources = self.prediction.sources
        by_item = self.network.shares(self.prediction, items, self.row_of_item)
        if self.stand_in is None:
            return Causes(sources, self.weight * by_item)
        both = np.union1d(sources, self.stand_in.sources)
        by_both = np.zeros((len(items), len(both)))
        by_both[:, both.searchsorted(sources)] = by_item
        by_source = sums_by_segment(*self.stand_in.scores, self.stand_in.ends, items)
        by_both[:, both.searchsorted(self.stand_in.sources)] += by_source
        return Causes(both, self.weight * by_both)


class RecurrentSignal(LearnedSignal):
    """The signal of the network. It takes long to train, so a recipe does that apart, with `fitting.fit_network`."""

    name = "recurrent"
    least_evidence = 30

    def __init__(self, trained: TrainedModel) -> None:
        super().__init__(trained)
        if self.weights is not None:
            stored = StoredNetwork(**trained.blend.arrays[self.name])
            rows = np.full(len(trained.item_counts), -1, np.int32)
            rows[stored.items] = np.arange(len(stored.items))
            self._row_of_item = trained.binding.by_item(rows, -1)
            self._network = stored._replace(items=trained.binding.items_of(stored.items).astype(np.int32))

    @classmethod
    def default_weights(cls, blend: Blend) -> Vector | None:
        return np.array([0.5]) if cls.name in blend.arrays and blend.goal is Goal.ENGAGEMENT else None

    def features(self, inputs: TermInputs, items: Indices) -> Matrix:
        term = self._term(inputs, 1.0)
        return term.scores.of(items, inputs.items.vectors)[:, None] if term else np.zeros((len(items), 1))

    def term(self, inputs: TermInputs) -> RecurrentTerm | None:
        return None if self.weights is None else self._term(inputs, self.weights[inputs.recent.context, 0])

    def _term(self, inputs: TermInputs, weight: float) -> RecurrentTerm | None:
        if not len(inputs.recent.items):
            return None
        prediction = self._network.predict(inputs.user, self._row_of_item)
        items, lifts = prediction.items, prediction.lifts
        if stand_in := self._stand_in(inputs):
            items = np.concatenate((items, stand_in.scores.items))
            lifts = np.concatenate((lifts, stand_in.scores.values))
        if not len(items):
            return None
        return RecurrentTerm(
            ShortList(items, weight * lifts), weight, self._network, self._row_of_item, prediction, stand_in
        )

    def _stand_in(self, inputs: TermInputs) -> TableTerm | None:
        state, user, recent, _ = inputs
        if state.live is None:
            return None
        sources = recent.items[:STAND_IN_SOURCES]
        table = state.live.successors(sources, user.at, user.is_now)
        items, lifts, ends = _live_lifts(*table[:3], sources, recent.kernels, self._row_of_item, user.feedback.items)
        return TableTerm("sequence", ShortList(items, lifts), sources, ends) if len(items) else None


@kernel(
    readonly(int64),
    readonly(int32),
    readonly(float32, 2),
    readonly(int64),
    readonly(float64, 2),
    readonly(int32),
    readonly(int64),
)
def _live_lifts(starts: Any, items: Any, values: Any, sources: Any, kernels: Any, row_of_item: Any, own: Any) -> Any:
    """Return log(1 + a) under the quickest kernel for the pairs that the network lacks, source by source."""
    listed = np.empty(len(items), np.int64)
    lifts = np.empty(len(items))
    ends = np.empty(len(sources), np.int64)
    count = 0
    for place, source in enumerate(sources):
        has_row = translated(row_of_item, source) >= 0
        for entry in range(starts[place], starts[place + 1]):
            item = items[entry]
            if (has_row and translated(row_of_item, item) >= 0) or not values[entry, 0]:
                continue
            found = first_at_least(own, item)
            if found == len(own) or own[found] != item:
                listed[count] = item
                lifts[count] = kernels[place, 0] * values[entry, 0]
                count += 1
        ends[place] = count
    return listed[:count], lifts[:count], ends
