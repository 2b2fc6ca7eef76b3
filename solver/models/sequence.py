"""The `sequence` term: what people had after, and around, each item of the user's history.

One signal reads a table that training counts over all events. The other reads the live counts, so that an item which
is an hour old already has successors.
"""

import numpy as np

from solver.models.item_table import ItemTable, TableTerm
from solver.models.live.lists import SUCCESSOR_FEATURES
from solver.models.sequence_counts import FEATURES, count_table
from solver.models.signals import KERNELS, Blend, LearnedSignal, SignalData, TermInputs, TrainedModel
from solver.numerics.arrays import Arrays, Indices, Matrix, Vector

LIVE_SOURCES = 5


class SequenceSignal(LearnedSignal):
    """The signal of the trained table."""

    name = "sequence"

    def __init__(self, trained: TrainedModel) -> None:
        super().__init__(trained)
        if arrays := trained.blend.arrays.get(self.name):
            self._tables = [ItemTable.unpack(arrays, trained.binding)]

    @classmethod
    def fit(cls, data: SignalData) -> Arrays:
        """Count the table. Similar items use it too, so it is counted even without times."""
        return count_table(data.events, len(data.item_counts), data.timed, data.progress).pack()

    @classmethod
    def default_weights(cls, blend: Blend) -> Vector | None:
        return np.array([[0.5, 1, 1], [0, 0.5, 1], [0, 0, 0]]).ravel() if blend.timed else None

    def features(self, inputs: TermInputs, items: Indices) -> Matrix:
        return self._tables[0].features(inputs.recent.items, inputs.recent.kernels, items, FEATURES)

    def term(self, inputs: TermInputs) -> TableTerm | None:
        recent = inputs.recent
        if self.weights is None or not len(recent.items):
            return None
        coefficients = recent.kernels @ self.weights[recent.context].reshape(KERNELS, FEATURES)
        return TableTerm.of("sequence", self._tables, recent.items, recent.items, coefficients)


class LiveSequenceSignal(LearnedSignal):
    """The signal of what the latest users of the history's last few items had around them."""

    name = "live_sequence"

    @classmethod
    def default_weights(cls, blend: Blend) -> Vector | None:
        return np.array([[0.5, 0.1, 1, 0], [0, 0, 0, 0]]).ravel() if blend.timed else None

    def features(self, inputs: TermInputs, items: Indices) -> Matrix:
        if not len(inputs.recent.items):
            return np.zeros((len(items), 2 * SUCCESSOR_FEATURES))
        sources, kernels, table = _live_rows(inputs)
        return table.features(np.arange(len(sources)), kernels, items, SUCCESSOR_FEATURES)

    def term(self, inputs: TermInputs) -> TableTerm | None:
        if self.weights is None or not len(inputs.recent.items):
            return None
        sources, kernels, table = _live_rows(inputs)
        coefficients = kernels @ self.weights[inputs.recent.context].reshape(-1, SUCCESSOR_FEATURES)
        return TableTerm.of("sequence", [table], np.arange(len(sources)), sources, coefficients)


def _live_rows(inputs: TermInputs) -> tuple[Indices, Matrix, ItemTable]:
    assert inputs.items.live
    sources = inputs.recent.items[:LIVE_SOURCES]
    kernels = np.ascontiguousarray(inputs.recent.kernels[:LIVE_SOURCES, :2])
    return sources, kernels, inputs.items.live.successors(sources, inputs.user.at, inputs.user.is_now)
