"""Counting the table of the `sequence` term.

C[i, j] counts the users who had j after i, and S[i, j] those who had both close together, in either order or in one
basket. A pair that is d baskets apart weighs 0.75^(d − 1), and each user counts once, at their closest. An entry of the
table holds log(1 + 0.8 C), and the roots of C and of S, each scaled down by its row's and its column's sum.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numba import float64, int32, int64

from solver.models.data import PositiveEvents, Progress
from solver.models.item_table import ItemTable, neighbours_per_item
from solver.numerics.arrays import Indices, Matrix
from solver.numerics.compiled import inlined, kernel, readonly
from solver.numerics.ordering import keep_strongest
from solver.numerics.pointers import prefetch, start_of
from solver.numerics.threads import thread_map

REACH = 20
"""An event is paired with at most this many on either side, however large its basket."""
MAX_STEPS = 10
STEP_DECAY = 0.75
FEATURES = 3
TOGETHER = 2
"""The column of the table that holds S, which is all that data without times has."""
_STEP_WEIGHTS = (STEP_DECAY ** np.maximum(np.arange(MAX_STEPS + 1) - 1, 0)).astype(np.float32)
_AFTER = 0
_BEFORE = 1
_EITHER = 2
_GIVEN = 3
_LAST_USER = 6
_COLUMNS = 8
"""The columns of the scratch space in which a row is counted."""
_PREFETCH_DISTANCE = 3
_EVENTS_PER_BLOCK = 2**17
_ITEMS_PER_BLOCK = 2_048


class BasketLog(NamedTuple):
    """Positive events user by user, oldest first, and shuffled within each basket. All are in int32."""

    items: Indices
    users: Indices
    steps: Indices
    """The number of each event's basket among its user's."""

    @classmethod
    def of(cls, events: PositiveEvents, timed: bool, first_user: int = 0) -> "BasketLog":
        items = events.items.copy()
        return cls(items, *_number_baskets(events.starts, items, events.times if timed else np.zeros(0), first_user))

    def sums(self, item_count: int) -> Matrix:
        """Return (n, 4): each item's row and column sum of C, and then of S. Those of different users add up."""
        starts = self.users.searchsorted(self.users[:: max(_EVENTS_PER_BLOCK, 2 * item_count)])
        bounds = np.unique([*starts, len(self.users)]).tolist()
        with thread_map() as run:
            shares = run(lambda block: _sums(*self, *block, item_count), pairwise(bounds))
            return sum(shares, np.zeros((item_count, 4)))

    def table(self, items: range, sums: Matrix, timed: bool, progress: Progress) -> ItemTable:
        """Return the strongest neighbours of one or more consecutive items. `sums` are those of all users."""
        keep = neighbours_per_item(len(sums)) // (1 if timed else 4)
        scales = (sums + 3) ** np.array([-0.7, -0.2, -0.5, -0.4])
        by_item = _index_by_item(self.items, items.start, items.stop)
        blocks = list(pairwise([*items[::_ITEMS_PER_BLOCK], items.stop]))
        parts = []
        with thread_map() as run:
            for part in run(lambda block: _strongest(*self, *by_item, *block, scales, keep), blocks):
                parts.append(ItemTable(*part))
                progress(len(parts) / len(blocks))
        return stacked(parts)


def count_table(events: PositiveEvents, item_count: int, timed: bool, progress: Progress) -> ItemTable:
    """Return each item's strongest neighbours."""
    log = BasketLog.of(events, timed)
    return log.table(range(item_count), log.sums(item_count), timed, progress)


def stacked(parts: Sequence[ItemTable]) -> ItemTable:
    """Join tables of consecutive items."""
    lengths = np.concatenate([np.diff(part.starts) for part in parts])
    items = np.concatenate([part.items for part in parts])
    return ItemTable(np.append(0, lengths.cumsum()), items, np.concatenate([part.values for part in parts]))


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
            users[event] = first_user + user
            steps[event] = step
            state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
            other = first + np.int64(state >> np.uint64(33)) % (event - first + 1)
            item = items[event]
            items[event] = items[other]
            items[other] = item
    return users, steps


@kernel(readonly(int32), int64, int64)
def _index_by_item(items: Any, first: int, end: int) -> Any:
    """Return where each item's events start, and the events. Only the items from `first` to `end` have any."""
    starts = np.zeros(end + 1, np.int64)
    for item in items:
        if first <= item < end:
            starts[item + 1] += 1
    starts = starts.cumsum()
    cursors = starts[:-1].copy()
    events = np.empty(starts[-1], np.int64)
    for event, item in enumerate(items):
        if first <= item < end:
            events[cursors[item]] = event
            cursors[item] += 1
    return starts, events


@inlined
def _count_row(items: Any, users: Any, steps: Any, events: Any, counts: Any, found: Any) -> int:
    """Count the pairs of some events of one item, which are grouped by user. List each neighbour j in `found`.

    `counts[j]` is zero beforehand. It gains the users who had j after the item, before it, and either way. Its other
    columns hold the latest user's number and the weights that they gave, so that a pair reads one cache line.
    """
    last_users = counts.view(np.int32)
    size = 0
    for place, event in enumerate(events):
        upcoming = events[min(place + _PREFETCH_DISTANCE, len(events) - 1)]
        for offset in (-8, 8):
            prefetch(start_of(items, upcoming), offset)
            prefetch(start_of(users, upcoming), offset)
            prefetch(start_of(steps, upcoming), offset)
        user = users[event]
        item = items[event]
        for direction in (1, -1):
            column = _AFTER if direction > 0 else _BEFORE
            for other in range(event + direction, event + direction * (REACH + 1), direction):
                if other < 0 or other >= len(items) or users[np.uint64(other)] != user:
                    break
                distance = abs(steps[np.uint64(other)] - steps[event])
                if distance > MAX_STEPS:
                    break
                # Numba checks every signed index for a negative value.
                neighbour = np.uint32(items[np.uint64(other)])
                if neighbour == item:
                    continue
                is_new = counts[neighbour, _EITHER] == 0
                found[np.uint64(size)] = neighbour
                size += is_new
                if is_new | (last_users[neighbour, _LAST_USER] != user):
                    last_users[neighbour, _LAST_USER] = user
                    counts[neighbour, _GIVEN + _AFTER] = 0
                    counts[neighbour, _GIVEN + _BEFORE] = 0
                    counts[neighbour, _GIVEN + _EITHER] = 0
                weight = _STEP_WEIGHTS[np.uint64(distance)]
                _raise_weight(counts, neighbour, column, weight if distance else np.float32(0))
                _raise_weight(counts, neighbour, _EITHER, weight)
    return size


@inlined
def _raise_weight(counts: Any, neighbour: int, column: int, weight: float) -> None:
    """Count the latest user at this weight, unless they have already given a higher one."""
    given = counts[neighbour, _GIVEN + column]
    counts[neighbour, column] += max(weight, given) - given
    counts[neighbour, _GIVEN + column] = max(weight, given)


_LOG = readonly(int32), readonly(int32), readonly(int32)


@kernel(*_LOG, int64, int64, int64)
def _sums(items: Any, users: Any, steps: Any, first: int, end: int, item_count: int) -> Any:
    """Return the sums of `BasketLog.sums` for the users who own these events. Going by user stays in the cache."""
    counts = np.zeros((item_count, _COLUMNS), np.float32)
    found = np.empty(item_count + 1, np.int32)
    sums = np.zeros((item_count, 4))
    latest = np.full(item_count, -1, np.int64)
    earlier = np.empty(end - first, np.int64)
    own = np.empty(end - first, np.int64)
    for event in range(first, end):
        earlier[event - first] = latest[items[event]]
        latest[items[event]] = event
        if event + 1 < end and users[event + 1] == users[event]:
            continue
        last = event
        while last >= first and users[last] == users[event]:
            item = items[last]
            size = 0
            while latest[item] >= 0:
                own[size] = latest[item]
                latest[item] = earlier[own[size] - first]
                size += 1
            for neighbour in found[: _count_row(items, users, steps, own[:size], counts, found)]:
                for column in (_AFTER, _BEFORE, _EITHER):
                    sums[item, column] += counts[neighbour, column]
                    counts[neighbour, column] = 0
            sums[item, 3] = sums[item, _EITHER]
            last -= 1
    return sums


@inlined
def _strongest_of(item: int, row: Any, counts: Any, scales: Any, keep: int) -> Any:
    """Return those of the items in `row` whose scaled counts are the highest."""
    keys = np.empty(len(row))
    for place, other in enumerate(row):
        after = counts[other, _AFTER] * scales[item, 0] * scales[other, 1]
        keys[place] = after + counts[other, _EITHER] * scales[item, 2] * scales[other, 3]
    return row[keep_strongest(keys, keep)]


@kernel(*_LOG, readonly(int64), readonly(int64), int64, int64, readonly(float64, 2), int64)
def _strongest(
    items: Any, users: Any, steps: Any, starts: Any, by_item: Any, first: int, end: int, scales: Any, keep: int
) -> Any:
    """Return the fields of an `ItemTable` of these items alone."""
    counts = np.zeros((len(scales), _COLUMNS), np.float32)
    found = np.empty(len(scales) + 1, np.int32)
    bounds = np.zeros(end - first + 1, np.int64)
    neighbours = np.empty((end - first) * keep, np.int32)
    values = np.empty((len(neighbours), FEATURES), np.float32)
    size = 0
    for item in range(first, end):
        row = found[: _count_row(items, users, steps, by_item[starts[item] : starts[item + 1]], counts, found)]
        for other in _strongest_of(item, row, counts, scales, keep):
            neighbours[size] = other
            values[size, 0] = np.log1p(0.8 * counts[other, _AFTER])
            values[size, 1] = np.sqrt(counts[other, _AFTER] * scales[item, 0] * scales[other, 1])
            values[size, TOGETHER] = np.sqrt(counts[other, _EITHER] * scales[item, 2] * scales[other, 3])
            size += 1
        bounds[item - first + 1] = size
        for other in row:
            counts[other, _AFTER] = counts[other, _BEFORE] = counts[other, _EITHER] = 0
    return bounds, neighbours[:size].copy(), values[:size].copy()
