"""Counting the table of the `sequence` term exactly, with the users in partitions.

An item's strongest neighbours cannot be told from each partition's strongest, and all their pairs are too many to send.
So the events travel instead. A partition takes a range of the items, receives every event within reach of one of those,
and counts their rows as one process would.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from numba import int32, int64
from numpy.typing import NDArray

from solver.models.item_table import ItemTable
from solver.models.one_class.partitioned.group import Peers, add_up, exchange, spread
from solver.models.sequence_counts import MAX_STEPS, REACH, BasketLog
from solver.numerics.arrays import Indices, Matrix
from solver.numerics.compiled import inlined, kernel, readonly

SHARES_HELD = 4
MIN_EVENTS_HELD = 2**25
"""A partition receives at once up to `SHARES_HELD` times an average one's events, or this many if that is more."""


def count_rows(
    log: BasketLog, item_count: int, timed: bool, peers: Peers, allocate: Callable[[int, int], Matrix]
) -> dict[int, ItemTable]:
    """Return this partition's parts of the table, by their first items. `allocate` makes room for what it receives."""
    sums = _total(peers, log.sums(item_count))
    ranges = _item_ranges(_total(peers, np.bincount(log.items, minlength=item_count)), peers.count)
    parts = {}
    for first in range(0, len(ranges), peers.count):
        taken = ranges[first : first + peers.count]
        excerpt = log if peers.count == 1 else _gather_excerpt(log, taken, peers, allocate)
        if own := taken[peers.number]:
            parts[own.start] = excerpt.table(own, sums, timed, lambda _: peers.check())
    return parts


def _total(peers: Peers, term: Any) -> Any:
    return spread(peers, [0], add_up(peers, {0: term}))[0]


def _item_ranges(events: Indices, partitions: int) -> list[range]:
    """Cut the items into ranges with equally many events, the same number of ranges for each partition."""
    total = int(events.sum())
    most = max(MIN_EVENTS_HELD, SHARES_HELD * total / partitions)
    rounds = 1 if total <= most else int(np.ceil((2 * REACH + 1) * total / most / partitions))
    cuts = events.cumsum().searchsorted(np.linspace(0, total, rounds * partitions + 1)[1:-1])
    return [range(*bounds) for bounds in pairwise([0, *cuts.tolist(), len(events)])]


def _gather_excerpt(
    log: BasketLog, taken: list[range], peers: Peers, allocate: Callable[[int, int], Matrix]
) -> BasketLog:
    """Send each partition the events around the items that it has `taken`, and return this one's, in order of user."""
    marks = [np.packbits(_within_reach(*log, items.start, items.stop)) for items in taken]
    lengths = dict(exchange(peers, lambda receiver: int(np.bitwise_count(marks[receiver]).sum())))
    starts = np.cumsum([0, *map(lengths.get, range(peers.count))])
    columns = allocate(len(log), int(starts[-1])).view(np.int32)
    for column, own in zip(columns, log, strict=True):
        for sender, values in exchange(peers, partial(_marked, own, marks)):
            column[starts[sender] : starts[sender + 1]] = values
    return BasketLog(*columns)


def _marked(values: Indices, marks: list[NDArray[np.uint8]], receiver: int) -> Indices:
    return values[np.unpackbits(marks[receiver], count=len(values)).view(bool)]


@inlined
def _are_paired(users: Any, steps: Any, earlier: int, later: int) -> bool:
    """Nothing here branches, since whose an event is cannot be predicted."""
    first = np.uint64(max(earlier, 0))
    last = np.uint64(min(later, len(users) - 1))
    return (later - earlier <= REACH) & (users[first] == users[last]) & (steps[last] - steps[first] <= MAX_STEPS)


@kernel(readonly(int32), readonly(int32), readonly(int32), int64, int64)
def _within_reach(items: Any, users: Any, steps: Any, first: int, end: int) -> Any:
    """Mark the events of the items from `first` to `end`, and all that are paired with one of them."""
    is_own = (items >= first) & (items < end)
    marks = np.zeros(len(items), np.bool_)
    nearest = -REACH - 1
    for event in range(len(items)):
        nearest += is_own[event] * (event - nearest)
        marks[event] = _are_paired(users, steps, nearest, event)
    nearest = len(items) + REACH
    for event in range(len(items) - 1, -1, -1):
        nearest += is_own[event] * (event - nearest)
        marks[event] |= _are_paired(users, steps, event, nearest)
    return marks
