"""Positive events with times, in the form in which the live counts take them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from solver.numerics.arrays import Indices, Mask, Vector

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
        order = np.lexsort((times, users.astype(np.int64) << 32 | items))
        events = cls(users.astype(np.int64), items.astype(np.int64), times, times, scrambled(pair_keys)).at(order)
        events = events.at(~events._repeats() | (np.diff(events.times // REPEAT_SECONDS, prepend=np.inf) != 0))
        events = events._replace(previous=np.where(events._repeats(), np.roll(events.times, 1), -np.inf))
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

    def _repeats(self) -> Mask:
        return (np.diff(self.users, prepend=-1) == 0) & (np.diff(self.items, prepend=-1) == 0)


def present_until(times: Vector, wall_clock: float) -> float:
    """Return the time after which events are in the future, and do not count yet. Most of them cannot be."""
    limit = wall_clock + CLOCK_SKEW_SECONDS
    return np.inf if np.count_nonzero(times > limit) > np.count_nonzero(times <= limit) else limit


def dataset_clock(newest: float, wall_clock: float) -> float:
    """Return the wall clock if the newest event is recent, and otherwise that event's time."""
    return max(newest, wall_clock) if newest > wall_clock - RECENT_SECONDS or newest == -np.inf else newest


def scrambled(keys: Indices) -> Indices:
    """Return a hash of each key."""
    mixed = keys.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    return ((mixed ^ mixed >> np.uint64(32)) * np.uint64(0xD6E8FEB86659FD93)).view(np.int64)
