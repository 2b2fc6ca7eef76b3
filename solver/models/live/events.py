"""Positive events with times, in the form in which the live counts take them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numba import float64, int64

from solver.numerics.arrays import Indices, Mask, Vector
from solver.numerics.compiled import kernel, readonly

MAX_EVENTS = 1_000_000
"""The live counts begin with at most this many of the newest events."""
MAX_EVENTS_PER_USER = 5_000
REPEAT_SECONDS = 600
"""Of a user's events on one item, only the first in each period of this length is kept."""
CLOCK_SKEW_SECONDS = 300
"""An event that is dated further ahead than this is in the future."""
RECENT_SECONDS = 7 * 86_400


class LiveEvents(NamedTuple):
    """Columns of int64 and float64, oldest first."""

    users: Indices
    items: Indices
    times: Vector
    previous: Vector
    """When the user had the item before, or −∞."""
    ties: Indices
    """Orders the events of one time. It is a hash, so the order owes nothing to ids."""

    @classmethod
    def of(cls, users: Indices, items: Indices, times: Vector, pair_keys: Indices) -> "LiveEvents":
        """Take all the events of some pairs. `pair_keys` must be the same for a pair in every process."""
        users, items, pair_keys = (np.asarray(column, np.int64) for column in (users, items, pair_keys))
        times = np.ascontiguousarray(times, np.float64)
        pairs = users << 32 | items
        kept, previous = _first_in_periods(np.lexsort((times, pairs)), pairs, times)
        events = cls(users[kept], items[kept], times[kept], previous, scrambled(pair_keys[kept]))
        return events.at(np.lexsort((events.ties, events.times)))

    @classmethod
    def newest(cls, parts: Sequence["LiveEvents"]) -> "LiveEvents":
        """Join sets of events, and keep the newest: overall, and of each user, so that a robot crowds out nobody."""
        if not parts:
            return cls.of(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0), np.zeros(0, np.int64))
        events = cls(*map(np.concatenate, zip(*parts, strict=True)))
        events = events.at(np.lexsort((events.ties, events.times)))
        kept = np.ones(len(events.users), bool)
        for user in np.flatnonzero(np.bincount(events.users) > MAX_EVENTS_PER_USER):
            kept[np.flatnonzero(events.users == user)[:-MAX_EVENTS_PER_USER]] = False
        return events.at(np.flatnonzero(kept)[-MAX_EVENTS:])

    def at(self, places: Indices | Mask | slice) -> "LiveEvents":
        return LiveEvents(*(column[places] for column in self))  # type: ignore[arg-type]


def present_until(times: Vector, wall_clock: float) -> float:
    """Return the time after which events are in the future, and do not count yet. Most of them cannot be."""
    limit = wall_clock + CLOCK_SKEW_SECONDS
    return np.inf if np.count_nonzero(times > limit) > np.count_nonzero(times <= limit) else limit


def dataset_clock(newest: float, wall_clock: float) -> float:
    """Return the wall clock if the newest event is recent, and otherwise that event's time."""
    return max(newest, wall_clock) if newest > wall_clock - RECENT_SECONDS or newest == -np.inf else newest


@kernel(readonly(int64))
def scrambled(keys: Any) -> Any:
    """Return a hash of each key."""
    hashes = np.empty(len(keys), np.int64)
    for place, key in enumerate(keys):
        mixed = np.uint64(key) * np.uint64(0x9E3779B97F4A7C15)
        hashes[place] = (mixed ^ mixed >> np.uint64(32)) * np.uint64(0xD6E8FEB86659FD93)
    return hashes


@kernel(readonly(int64), readonly(int64), readonly(float64))
def _first_in_periods(order: Any, pairs: Any, times: Any) -> Any:
    """Return the events that are no quick repeats, each with the time of its pair's one before, or −∞."""
    kept = np.empty(len(order), np.int64)
    previous = np.empty(len(order))
    count = 0
    for event in order:
        is_repeat = count > 0 and pairs[event] == pairs[kept[count - 1]]
        before = times[kept[count - 1]] if is_repeat else -np.inf
        if not is_repeat or times[event] // REPEAT_SECONDS != before // REPEAT_SECONDS:
            kept[count] = event
            previous[count] = before
            count += 1
    return kept[:count], previous[:count]
