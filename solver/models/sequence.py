"""The `sequence` term: what people had after, and around, each item of the user's history.

One signal reads a table that training counts over all events. The other reads the live counts, so that an item which
is an hour old already has successors.

In the table, C[i, j] counts the users who had j after i, and S[i, j] those who had both close together, in either order
or in one basket. A pair that is d baskets apart weighs 0.75^(d − 1), and each user counts once, at their closest. An
entry holds log(1 + 0.8 C), and the roots of C and of S, each scaled down by its row's and its column's sum.
"""

from typing import Any

import numpy as np
from numba import float64, int32, int64

from solver.models.item_table import ItemTable, TableTerm, keep_strongest, neighbours_per_item
from solver.models.live.lists import SUCCESSOR_FEATURES
from solver.models.signals import KERNELS, Blend, LearnedSignal, SignalData, TermInputs, TrainedModel
from solver.numerics.arrays import Arrays, Indices, Matrix, Vector
from solver.numerics.compiled import inlined, kernel, readonly
from solver.numerics.threads import thread_map

REACH = 20
"""An event is paired with at most this many on either side, however large its basket."""
MAX_STEPS = 10
STEP_DECAY = 0.75
FEATURES = 3
TOGETHER = 2
"""The column of the table that holds S, which is all that data without times has."""
LIVE_SOURCES = 5
_ITEMS_PER_BLOCK = 2_048


class SequenceSignal(LearnedSignal):
    """The signal of the trained table."""

    name = "sequence"

    def __init__(self, trained: TrainedModel) -> None:
        super().__init__(trained)
        if arrays := trained.blend.arrays.get(self.name):
            self._tables = [ItemTable.unpack(arrays)]

    @classmethod
    def fit(cls, data: SignalData) -> Arrays:
        """Count the table. Similar items use it too, so it is counted even without times."""
        events = data.events
        count = len(data.item_counts)
        items = events.items.copy()
        users, steps = _number_baskets(events.starts, items, events.times if data.timed else np.zeros(0))
        starts, by_item = _index_by_item(items, count)
        log = items, users, steps, starts, by_item
        keep = neighbours_per_item(count) // (1 if data.timed else 4)
        blocks = [(first, min(first + _ITEMS_PER_BLOCK, count)) for first in range(0, count, _ITEMS_PER_BLOCK)]
        rows = []
        with thread_map() as run:
            sums = np.vstack(list(run(lambda block: _sums(*log, *block), blocks)))
            scales = (sums + 3) ** np.array([-0.7, -0.2, -0.5, -0.4])
            for done, block in enumerate(run(lambda block: _rows(*log, *block, scales, keep), blocks)):
                rows.append(block)
                data.progress(done / len(blocks))
        lengths, neighbours, values = map(np.concatenate, zip(*rows, strict=True))
        return ItemTable(np.append(0, lengths.cumsum()), neighbours, values).pack()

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


@kernel(readonly(int64), int32[::1], readonly(float64))
def _number_baskets(starts: Any, items: Any, times: Any) -> Any:
    """Return each event's user and basket, and shuffle each basket: its order would otherwise be that of the ids."""
    users = np.empty(len(items), np.int32)
    steps = np.empty(len(items), np.int32)
    state = np.uint64(1)
    for user in range(len(starts) - 1):
        first = starts[user]
        step = 0
        for event in range(starts[user], starts[user + 1]):
            if len(times) and not (np.isnan(times[event]) or times[event] == times[first]):
                step += event > first
                first = event
            users[event] = user
            steps[event] = step
            state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
            other = first + np.int64(state >> np.uint64(33)) % (event - first + 1)
            item = items[event]
            items[event] = items[other]
            items[other] = item
    return users, steps


@kernel(readonly(int32), int64)
def _index_by_item(items: Any, count: int) -> Any:
    starts = np.zeros(count + 1, np.int64)
    for item in items:
        starts[item + 1] += 1
    starts = starts.cumsum()
    cursors = starts[:-1].copy()
    events = np.empty(len(items), np.int64)
    for event, item in enumerate(items):
        events[cursors[item]] = event
        cursors[item] += 1
    return starts, events


@inlined
def _count_row(log: Any, item: int, counts: Any, best: Any, last_users: Any, found: Any) -> int:
    """Add to `counts[j]` the users who had j after the item, before it, and either way. List each j in `found`."""
    items, users, steps, starts, by_item = log
    size = 0
    for event in by_item[starts[item] : starts[item + 1]]:
        user = users[event]
        for direction in (1, -1):
            weight = 1.0
            apart = 1
            for other in range(event + direction, event + direction * (REACH + 1), direction):
                if other < 0 or other >= len(items) or users[other] != user:
                    break
                distance = abs(steps[other] - steps[event])
                if distance > MAX_STEPS:
                    break
                if distance > apart:
                    apart = distance
                    weight *= STEP_DECAY
                neighbour = items[other]
                if neighbour == item:
                    continue
                if counts[neighbour, 2] == 0:
                    found[size] = neighbour
                    size += 1
                if counts[neighbour, 2] == 0 or last_users[neighbour] != user:
                    last_users[neighbour] = user
                    best[neighbour, 0] = best[neighbour, 1] = best[neighbour, 2] = 0
                for column in (2 if distance == 0 else 0 if direction > 0 else 1, 2):
                    if weight > best[neighbour, column]:
                        counts[neighbour, column] += weight - best[neighbour, column]
                        best[neighbour, column] = weight
    return size


_LOG = readonly(int32), readonly(int32), readonly(int32), readonly(int64), readonly(int64)


@kernel(*_LOG, int64, int64)
def _sums(items: Any, users: Any, steps: Any, starts: Any, by_item: Any, first: int, end: int) -> Any:
    """Return for each of these items its row's and its column's sum of C, and then of S."""
    counts = np.zeros((len(starts), 3), np.float32)
    best = np.empty((len(starts), 3), np.float32)
    last_users = np.empty(len(starts), np.int32)
    found = np.empty(len(starts), np.int32)
    sums = np.zeros((end - first, 4))
    for item in range(first, end):
        for neighbour in found[
            : _count_row((items, users, steps, starts, by_item), item, counts, best, last_users, found)
        ]:
            for column in range(3):
                sums[item - first, column] += counts[neighbour, column]
                counts[neighbour, column] = 0
    sums[:, 3] = sums[:, 2]
    return sums


@kernel(*_LOG, int64, int64, readonly(float64, 2), int64)
def _rows(
    items: Any, users: Any, steps: Any, starts: Any, by_item: Any, first: int, end: int, scales: Any, keep: int
) -> Any:
    """Return the lengths, the items and the values of these rows, with the strongest entries of each."""
    counts = np.zeros((len(starts), 3), np.float32)
    best = np.empty((len(starts), 3), np.float32)
    last_users = np.empty(len(starts), np.int32)
    found = np.empty(len(starts), np.int32)
    lengths = np.zeros(end - first, np.int64)
    neighbours = np.empty((end - first) * keep, np.int32)
    values = np.empty((len(neighbours), FEATURES), np.float32)
    size = 0
    for item in range(first, end):
        row = found[: _count_row((items, users, steps, starts, by_item), item, counts, best, last_users, found)]
        after = np.empty(len(row))
        together = np.empty(len(row))
        keys = np.empty(len(row))
        for place, other in enumerate(row):
            after[place] = counts[other, 0] * scales[item, 0] * scales[other, 1]
            together[place] = counts[other, 2] * scales[item, 2] * scales[other, 3]
            keys[place] = after[place] + together[place]
        for place in keep_strongest(keys, keep):
            neighbours[size] = row[place]
            values[size, 0] = np.log1p(0.8 * counts[row[place], 0])
            values[size, 1] = np.sqrt(after[place])
            values[size, TOGETHER] = np.sqrt(together[place])
            size += 1
            lengths[item - first] += 1
        for other in row:
            counts[other, 0] = counts[other, 1] = counts[other, 2] = 0
    return lengths, neighbours[:size].copy(), values[:size].copy()
