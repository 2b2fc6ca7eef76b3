"""Live counts: the newest events of a dataset, and each item's decayed count of users.

A user counts once for an item, at their latest event on it, so nobody can make a trend alone. The counts are kept
against a fixed epoch, and an event changes one number for each half-life.
"""

from dataclasses import dataclass, field
from itertools import accumulate
from threading import RLock, local
from typing import Any

import numpy as np
from numba import float64, int32, int64

from solver.models.item_table import ItemTable
from solver.models.live.events import CLOCK_SKEW_SECONDS, MAX_EVENTS, LiveEvents, dataset_clock, present_until
from solver.models.live.lists import (
    ITEM,
    LINKS,
    STEPS,
    USER,
    grown,
    items_around,
    link_events,
    openers,
    successors,
    unlink_events,
)
from solver.numerics.arrays import Indices, Matrix, Vector
from solver.numerics.compiled import kernel, readonly

HALF_LIVES = np.array([0.25, 1, 4, 16, 64, 256, 1024, np.inf]) * 3600
"""From a quarter of an hour to six weeks, and then for ever. Training learns how much each one matters."""
_EPOCH_SECONDS = 200 * HALF_LIVES[0]
"""The epoch moves when the clock is this far from it, long before a count could overflow."""
_KEPT_CHANGES = 4_096
_KEPT_SUCCESSORS = 2_000_000


@dataclass(eq=False)
class DecayedCounts:
    """The counts of the events up to one time."""

    counts: Matrix
    """(items, half-lives) Σ 2^((time − epoch) / half-life) over the users of each item."""
    totals: Vector
    epoch: float
    newest: float = -np.inf
    oldest: float = np.inf
    changed: list[int] = field(default_factory=list)
    """The items whose counts have changed, in turn, after the first `forgotten` changes."""
    forgotten: int = 0

    @property
    def version(self) -> int:
        return self.forgotten + len(self.changed)

    def changed_since(self, version: int) -> Indices | None:
        """Return None if that is no longer known."""
        return np.array(self.changed[version - self.forgotten :], np.int64) if version >= self.forgotten else None

    def note_changes(self, items: Indices) -> None:
        if len(self.changed) + len(items) > _KEPT_CHANGES:
            self.forgotten = self.version + len(items)
            self.changed = []
        else:
            self.changed += items.tolist()


class LiveCounts:
    """A dataset's newest positive events. Hold `lock` while reading what `counts_at` returns."""

    def __init__(self, events: LiveEvents) -> None:
        self.lock = RLock()
        self._prepared = local()
        self._removals = 0
        self._start(events)

    def _start(self, events: LiveEvents) -> None:
        self._size = 0
        self._links: Indices = np.zeros((0, LINKS), np.int32)
        self._times: Vector = np.zeros(0)
        self._previous: Vector = np.zeros(0)
        self._ties: Indices = np.zeros(0, np.int64)
        self._of_users = np.zeros(0, np.int32)
        self._of_items = np.zeros(0, np.int32)
        self._places = np.zeros(0, np.int32)
        self._pending: Indices = np.zeros(0, np.int64)
        """The events that are not counted yet, as those dated in the future are not."""
        self._next_pending: float = np.inf
        self._present = self._counts_of(self._pending)
        self._newest_is_gone = False
        self._oldest_is_gone = False
        """Finding an end again takes a pass over the events, unless one that is added takes its place."""
        self._successors: dict[int, tuple[Indices, Matrix]] = {}
        """The rows that have been asked for at the present time, until an event near one of them comes or goes."""
        self._successor_entries = 0
        self._at_other_time: tuple[float, DecayedCounts] | None = None
        self.add(events)

    @property
    def size(self) -> int:
        """About the bytes that it takes."""
        return 3 * self._links.nbytes + self._present.counts.nbytes

    @property
    def is_full(self) -> bool:
        """Whether `add` will soon have to drop the oldest events, which takes long. `compacted` needs no lock."""
        return self._size > 5 * MAX_EVENTS // 4

    def compacted(self) -> "LiveCounts":
        """Return the counts of the newest events. None may be added or removed meanwhile."""
        return LiveCounts(LiveEvents.newest([self._alive()]))

    def held(self) -> LiveEvents:
        """Return the events as they are now, in no order and with the user −1 for those that have been removed."""
        with self.lock:
            links = self._links
            events = LiveEvents(
                links[:, USER].astype(np.int64), links[:, ITEM], self._times, self._previous, self._ties
            )
            return events.at(slice(self._size))

    def add(self, events: LiveEvents) -> None:
        with self.lock:
            if self._size + len(events.users) > max(3 * MAX_EVENTS // 2, len(events.users)):
                self._start(LiveEvents.newest([self._alive(), events]))
                return
            first = self._size
            self._size += len(events.users)
            self._links = grown(self._links, self._size, 0)
            self._times = grown(self._times, self._size, 0)
            self._previous = grown(self._previous, self._size, 0)
            self._ties = grown(self._ties, self._size, 0)
            self._of_users = grown(self._of_users, events.users.max(initial=-1) + 1, -1)
            self._of_items = grown(self._of_items, events.items.max(initial=-1) + 1, -1)
            self._places = grown(self._places, len(self._of_items), -1)
            added = slice(first, self._size)
            self._links[added, USER] = events.users
            self._links[added, ITEM] = events.items
            self._times[added] = events.times
            self._previous[added] = events.previous
            self._ties[added] = events.ties
            link_events(self._links, self._times, self._ties, self._of_users, self._of_items, first, self._size)
            self._pending = np.concatenate([self._pending, np.arange(first, self._size)])
            self._next_pending = min(self._next_pending, events.times.min(initial=np.inf))
            self._at_other_time = None

    def remove(self, users: Indices, items: Indices) -> None:
        """Remove the events of these pairs, in which −1 stands for every user, or every item."""
        with self.lock:
            removed = unlink_events(self._links, self._of_users, self._of_items, users, items)
            if not len(removed):
                return
            self._removals += 1
            self._forget_successors(removed)
            counted = removed
            if len(self._pending):
                counted = np.setdiff1d(removed, self._pending, assume_unique=True)
                self._pending = np.setdiff1d(self._pending, removed, assume_unique=True)
                self._next_pending = self._times[self._pending].min(initial=np.inf)
            self._count(self._present, counted, -1)
            times = self._times[counted]
            self._newest_is_gone |= times.max(initial=-np.inf) >= self._present.newest
            self._oldest_is_gone |= times.min(initial=np.inf) <= self._present.oldest
            self._at_other_time = None

    def clock(self, wall_clock: float) -> float:
        """Return the dataset's clock, having counted the events that are no longer in the future."""
        with self.lock:
            limit = wall_clock + CLOCK_SKEW_SECONDS
            if self._next_pending > limit and 2 * len(self._pending) > self._size:
                limit = present_until(self._times[self._alive_places()], wall_clock)
            self.advance(limit)
            return dataset_clock(self._present.newest, wall_clock)

    def advance(self, until: float) -> None:
        """Count the events up to a time."""
        with self.lock:
            present = self._present
            due = self._pending[:0]
            if self._next_pending <= until and len(self._pending):
                is_due = self._times[self._pending] <= until
                due = self._pending[is_due]
                self._pending = self._pending[~is_due]
                self._next_pending = self._times[self._pending].min(initial=np.inf)
                self._forget_successors(due)
                times = self._times[due]
                if (newest := times.max()) >= present.newest:
                    present.newest = newest
                    self._newest_is_gone = False
                if (oldest := times.min()) <= present.oldest:
                    present.oldest = oldest
                    self._oldest_is_gone = False
            if self._ends_are_stale:
                times = self._times[self._counted_places()]
                present.newest = times.max(initial=-np.inf)
                present.oldest = times.min(initial=np.inf)
                self._newest_is_gone = self._oldest_is_gone = False
            if present.newest < present.epoch - _EPOCH_SECONDS / 10:
                # What is left was too small to show beside the events that have been removed.
                self._present = self._counts_of(self._counted_places())
            elif len(due):
                if present.newest > present.epoch + _EPOCH_SECONDS:
                    _move_epoch(present, present.newest)
                self._count(present, due, 1)

    def prepare(self, at: float) -> None:
        """Count the events up to a time without the lock, for this thread's `counts_at` to return from now on."""
        prepared = self._prepared
        with self.lock:
            size = self._size
            stamp = at, size, self._removals
            if self._is_present(at, False) or getattr(prepared, "stamp", None) == stamp:
                return
        events = np.flatnonzero((self._links[:size, USER] >= 0) & (self._times[:size] <= at))
        prepared.stamp, prepared.at, prepared.counts = stamp, at, self._counts_of(events)

    def counts_at(self, at: float, is_now: bool = False) -> DecayedCounts:
        """Return the counts of the events up to a time. At the dataset's clock or later, that takes no work."""
        if self._is_present(at, is_now):
            return self._present
        if getattr(self._prepared, "at", None) == at:
            return self._prepared.counts
        if self._at_other_time is None or self._at_other_time[0] != at:
            alive = self._alive_places()
            self._at_other_time = at, self._counts_of(alive[self._times[alive] <= at])
        return self._at_other_time[1]

    def users_between(self, start: float, end: float) -> Indices:
        """Return for each item the number of users who have an event on it after `start`, up to `end`."""
        with self.lock:
            links, times, previous = (column[: self._size] for column in (self._links, self._times, self._previous))
        firsts = np.flatnonzero((times > start) & (times <= end) & (previous <= start))
        return np.bincount(links[firsts[links[firsts, USER] >= 0], ITEM])

    def successors(self, sources: Indices, at: float, is_now: bool = False) -> ItemTable:
        """Return a table with a row for each of one source or more: what people had around it, up to a time."""
        rows = []
        with self.lock:
            is_present = self._is_present(at, is_now)
            known = self._successors if is_present else {}
            until = self._present.newest if is_present else at
            for source in sources.tolist():
                if (row := known.get(source)) is None:
                    row = successors(
                        self._links, self._times, self._previous, self._of_items, source, until, self._places
                    )
                    known[source] = row
                    self._successor_entries += len(row[0]) + 10
                rows.append(row)
            if self._successor_entries > _KEPT_SUCCESSORS:
                self._successors = {}
                self._successor_entries = 0
        items, values = zip(*rows, strict=True)
        starts = np.array([0, *accumulate(map(len, items))])
        return ItemTable(starts, np.concatenate(items), np.concatenate(values))

    def openers(self, items: Indices, at: float, pause: float) -> Indices:
        """Return (items, 2): the latest users of each who had no event in the `pause` before, and the others."""
        with self.lock:
            return openers(self._links, self._times, self._previous, self._of_items, items, at, pause)

    @property
    def _ends_are_stale(self) -> bool:
        return self._newest_is_gone or self._oldest_is_gone

    def _is_present(self, at: float, is_now: bool) -> bool:
        return is_now or (self._present.newest <= at < self._next_pending and not self._ends_are_stale)

    def _forget_successors(self, events: Indices) -> None:
        if len(events) > len(self._successors):
            self._successors = {}
        else:
            for item in items_around(self._links, events, STEPS).tolist():
                self._successors.pop(item, None)

    def _alive_places(self) -> Indices:
        return np.flatnonzero(self._links[: self._size, USER] >= 0)

    def _counted_places(self) -> Indices:
        counted = self._links[: self._size, USER] >= 0
        counted[self._pending] = False
        return np.flatnonzero(counted)

    def _alive(self) -> LiveEvents:
        users, items = self._links[:, [USER, ITEM]].T.astype(np.int64)
        return LiveEvents(users, items, self._times, self._previous, self._ties).at(self._alive_places())

    def _counts_of(self, events: Indices) -> DecayedCounts:
        times = self._times[events]
        newest = times.max(initial=-np.inf)
        zeros = np.zeros((len(self._of_items), len(HALF_LIVES)))
        counts = DecayedCounts(zeros, np.zeros(len(HALF_LIVES)), newest, newest, times.min(initial=np.inf))
        self._count(counts, events, 1)
        return counts

    def _count(self, counts: DecayedCounts, events: Indices, sign: int) -> None:
        counts.counts = grown(counts.counts, len(self._of_items), 0)
        _add_events(counts.counts, counts.totals, counts.epoch, self._links, self._times, self._previous, events, sign)
        # Whether the user's events on either side open a visit may have changed too.
        counts.note_changes(items_around(self._links, events, 1))


def _move_epoch(counts: DecayedCounts, epoch: float) -> None:
    if counts.epoch > -np.inf:
        decay = np.exp2((counts.epoch - epoch) / HALF_LIVES)
        counts.counts *= decay
        counts.totals *= decay
    counts.epoch = epoch


@kernel(
    float64[:, ::1],
    float64[::1],
    float64,
    readonly(int32, 2),
    readonly(float64),
    readonly(float64),
    readonly(int64),
    int64,
)
def _add_events(
    counts: Any, totals: Any, epoch: float, links: Any, times: Any, previous: Any, events: Any, sign: int
) -> None:
    """Each event adds its own decayed weight, and takes back that of the user's event before it."""
    for event in events:
        for column in range(len(HALF_LIVES)):
            change = np.exp2((times[event] - epoch) / HALF_LIVES[column])
            if previous[event] > -np.inf:
                change -= np.exp2((previous[event] - epoch) / HALF_LIVES[column])
            counts[links[event, ITEM], column] += sign * change
            totals[column] += sign * change
