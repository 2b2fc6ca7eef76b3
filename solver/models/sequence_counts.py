"""Counting the table of the `sequence` term, from one partition of the users or from several.

C[i, j] counts the users who had j after i, and S[i, j] those who had both close together, in either order or in one
basket. A pair that is d baskets apart weighs 0.75^(d − 1), and each user counts once, at their closest. An entry of the
table holds log(1 + 0.8 C), and the roots of C and of S, each scaled down by its row's and its column's sum.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numba import float32, float64, int32, int64

from solver.models.data import PositiveEvents, Progress
from solver.models.item_table import ItemTable, keep_strongest, neighbours_per_item
from solver.numerics.arrays import Indices, Matrix
from solver.numerics.compiled import inlined, kernel, readonly
from solver.numerics.partitions import Partitions
from solver.numerics.threads import thread_map

REACH = 20
"""An event is paired with at most this many on either side, however large its basket."""
MAX_STEPS = 10
STEP_DECAY = 0.75
FEATURES = 3
TOGETHER = 2
"""The column of the table that holds S, which is all that data without times has."""
SPARE = 2
"""One of several partitions reports this many times the pairs that the table keeps. It counts as zero for the rest."""
_ITEMS_PER_BLOCK = 2_048
_ITEMS_PER_CALL = 4 * _ITEMS_PER_BLOCK
"""Shared among the counters, which bounds the pairs that are gathered at once."""


class Pairs(NamedTuple):
    """Some pairs of consecutive items, row by row."""

    lengths: Indices
    neighbours: Indices
    counts: Matrix
    """(pairs, 2) C and S."""


class PairCounter:
    """The events of the users from `first_user` on, indexed by item."""

    def __init__(self, events: PositiveEvents, first_user: int, item_count: int, timed: bool) -> None:
        items = events.items.copy()
        users, steps = _number_baskets(events.starts, items, events.times if timed else np.zeros(0), first_user)
        self._log = items, users, steps, *_index_by_item(items, item_count)
        self._item_count = item_count
        self._scales: Matrix = np.zeros((0, 4))
        self._timed_events = events if timed else events._replace(times=np.zeros(0))

    def repeats(self) -> Indices:
        """Return these users' counts for the `repeat` term."""
        return self._timed_events.repeats(self._item_count)

    def sums(self) -> Matrix:
        """Return (n, 4): each item's row and column sum of C, and then of S."""
        with thread_map() as run:
            return np.vstack(list(run(lambda block: _sums(*self._log, *block), _blocks(0, self._item_count))))

    def set_scales(self, scales: Matrix) -> None:
        self._scales = scales

    def strongest(self, first: int, end: int, keep: int) -> Pairs:
        with thread_map() as run:
            blocks = run(lambda block: _strongest(*self._log, *block, self._scales, keep), _blocks(first, end))
            return Pairs(*map(np.concatenate, zip(*blocks, strict=True)))


def count_table(counters: Partitions[PairCounter], item_count: int, timed: bool, progress: Progress) -> ItemTable:
    """Return each item's strongest neighbours. Only sums by item, and each counter's strongest pairs, are gathered."""
    keep = neighbours_per_item(item_count) // (1 if timed else 4)
    scales = (sum(counters.call(PairCounter.sums)) + 3) ** np.array([-0.7, -0.2, -0.5, -0.4])
    counters.call(PairCounter.set_scales, scales)
    rows = []
    for first, end in _blocks(0, item_count, max(_ITEMS_PER_BLOCK, _ITEMS_PER_CALL // len(counters))):
        found = counters.call(PairCounter.strongest, first, end, keep if len(counters) == 1 else SPARE * keep)
        lengths, neighbours, counts = map(np.concatenate, zip(*found, strict=True))
        rows.append(_merge(np.append(0, lengths.cumsum()), neighbours, counts, first, end, scales, keep))
        progress(end / item_count)
    lengths, neighbours, values = map(np.concatenate, zip(*rows, strict=True))
    return ItemTable(np.append(0, lengths.cumsum()), neighbours, values)


def _blocks(first: int, end: int, size: int = _ITEMS_PER_BLOCK) -> list[tuple[int, int]]:
    return list(pairwise([*range(first, end, size), end]))


@kernel(readonly(int64), int32[::1], readonly(float64), int64)
def _number_baskets(starts: Any, items: Any, times: Any, first_user: int) -> Any:
    """Return each event's user and basket, and shuffle each basket: its order would otherwise be that of the ids."""
    users = np.empty(len(items), np.int32)
    steps = np.empty(len(items), np.int32)
    for user in range(len(starts) - 1):
        state = np.uint64(first_user + user + 1) * np.uint64(0x9E3779B97F4A7C15)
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


@inlined
def _strongest_of(item: int, row: Any, counts: Any, scales: Any, keep: int) -> Any:
    """Return those of the items in `row` whose scaled counts are the highest."""
    keys = np.empty(len(row))
    for place, other in enumerate(row):
        after = counts[other, 0] * scales[item, 0] * scales[other, 1]
        keys[place] = after + counts[other, 2] * scales[item, 2] * scales[other, 3]
    return row[keep_strongest(keys, keep)]


@kernel(*_LOG, int64, int64, readonly(float64, 2), int64)
def _strongest(
    items: Any, users: Any, steps: Any, starts: Any, by_item: Any, first: int, end: int, scales: Any, keep: int
) -> Any:
    """Return the fields of `Pairs` for these items."""
    counts = np.zeros((len(starts), 3), np.float32)
    best = np.empty((len(starts), 3), np.float32)
    last_users = np.empty(len(starts), np.int32)
    found = np.empty(len(starts), np.int32)
    lengths = np.zeros(end - first, np.int64)
    neighbours = np.empty((end - first) * keep, np.int32)
    values = np.empty((len(neighbours), 2), np.float32)
    size = 0
    for item in range(first, end):
        row = found[: _count_row((items, users, steps, starts, by_item), item, counts, best, last_users, found)]
        for other in _strongest_of(item, row, counts, scales, keep):
            neighbours[size] = other
            values[size, 0] = counts[other, 0]
            values[size, 1] = counts[other, 2]
            size += 1
            lengths[item - first] += 1
        for other in row:
            counts[other, 0] = counts[other, 1] = counts[other, 2] = 0
    return lengths, neighbours[:size].copy(), values[:size].copy()


@kernel(readonly(int64), readonly(int32), readonly(float32, 2), int64, int64, readonly(float64, 2), int64)
def _merge(starts: Any, others: Any, shares: Any, first: int, end: int, scales: Any, keep: int) -> Any:
    """Add up the counters' `Pairs`, which are given end to end. Return the table's lengths, items and values."""
    counts = np.zeros((len(scales), 3), np.float32)
    found = np.empty(len(scales), np.int32)
    lengths = np.zeros(end - first, np.int64)
    neighbours = np.empty((end - first) * keep, np.int32)
    values = np.empty((len(neighbours), FEATURES), np.float32)
    size = 0
    for item in range(first, end):
        distinct = 0
        for share in range(item - first, len(starts) - 1, end - first):
            for entry in range(starts[share], starts[share + 1]):
                other = others[entry]
                if counts[other, 2] == 0:
                    found[distinct] = other
                    distinct += 1
                counts[other, 0] += shares[entry, 0]
                counts[other, 2] += shares[entry, 1]
        for other in _strongest_of(item, found[:distinct], counts, scales, keep):
            neighbours[size] = other
            values[size, 0] = np.log1p(0.8 * counts[other, 0])
            values[size, 1] = np.sqrt(counts[other, 0] * scales[item, 0] * scales[other, 1])
            values[size, TOGETHER] = np.sqrt(counts[other, 2] * scales[item, 2] * scales[other, 3])
            size += 1
            lengths[item - first] += 1
        for other in found[:distinct]:
            counts[other, 0] = counts[other, 2] = 0
    return lengths, neighbours[:size].copy(), values[:size].copy()
