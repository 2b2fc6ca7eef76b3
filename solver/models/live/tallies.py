"""Who has had each item, how and when: exact counts of users, for what a sentence says of other people.

An item has one entry for each user and verb, such as "viewed" or "bought", with the first and the last time of it.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from threading import Lock
from typing import Any, NamedTuple

import numpy as np
from numba import float64, int64

from solver.models.live.lists import grown
from solver.numerics.arrays import Indices, Mask, Matrix, Vector
from solver.numerics.compiled import inlined, kernel, readonly

VERBS = 12
_USER, _VERB, _FIRST, _LAST = range(4)


class Entries(NamedTuple):
    """Entries in order of item, user and verb."""

    items: Indices
    rows: Matrix
    """(entries, 4) the user, the verb, and the first and the last time. Those are NaN if no event has one."""

    @classmethod
    def of(cls, users: Indices, items: Indices, verbs: Indices, times: Vector) -> "Entries":
        """Take all the positive events of some pairs of user and item."""
        order = np.lexsort((verbs, users, items))
        keys = np.stack([items[order], users[order], verbs[order]])
        starts = np.flatnonzero(np.diff(keys, prepend=-1).any(axis=0))
        spans = [reduce.reduceat(times[order], starts) if len(starts) else times for reduce in (np.fmin, np.fmax)]
        return cls(keys[0, starts], np.column_stack([*keys[1:, starts], *spans]))

    @classmethod
    def joined(cls, parts: Sequence["Entries"]) -> "Entries":
        """Join the entries of users in rising order."""
        items = np.concatenate([np.zeros(0, np.int64), *(part.items for part in parts)])
        order = np.argsort(items, kind="stable")
        return cls(items[order], np.concatenate([np.zeros((0, 4)), *(part.rows for part in parts)])[order])

    def at(self, kept: Mask) -> "Entries":
        return Entries(self.items[kept], self.rows[kept])

    @property
    def users(self) -> Indices:
        return self.rows[:, _USER].astype(np.int64)

    def pairs(self) -> tuple[Indices, Mask]:
        """Return the item of each pair of user and item, and whether none of the pair's events has a time."""
        starts = np.flatnonzero(np.diff(self.items, prepend=-1) | np.diff(self.users, prepend=-1))
        is_untimed = np.isnan(self.rows[:, _FIRST])
        return self.items[starts], np.logical_and.reduceat(is_untimed, starts) if len(starts) else is_untimed


class Tallies:
    """The entries of every item. Any thread may read them while one replaces some."""

    def __init__(self, entries: Entries) -> None:
        self._lock = Lock()
        """For the counts of users. An item's entries are replaced whole."""
        self._rows = entries.rows
        self._starts = np.append(0, np.bincount(entries.items).cumsum())
        self._changed: dict[int, Matrix] = {}
        """The entries of the items that have changed since, whole."""
        self._added: dict[int, set[int]] = defaultdict(set)
        """The items on which each user has gained an entry since."""
        self._by_verb: dict[int, Indices] = {}
        """For each verb, each user's count of entries."""
        self._populations: Indices | None = None
        self._count(entries.rows, 1)
        self.count = len(entries.items)
        self._items = int(np.count_nonzero(np.diff(self._starts)))

    @property
    def usual_count(self) -> float:
        """The mean count of entries of the items that have any."""
        return self.count / max(self._items, 1)

    @property
    def size(self) -> int:
        """About the bytes that it takes."""
        return self._rows.nbytes + 32 * self.count * bool(self._changed) + 400 * len(self._added)

    def remove_users(self, users: Indices) -> Entries:
        """Remove and return all the entries of some users."""
        users = np.sort(users)
        return self._replace(((item, users) for item in np.unique(self._items_of(users)).tolist()), Entries.joined([]))

    def replace(self, users: Indices, items: Indices, entries: Entries) -> Entries:
        """Put entries in place of all those of some pairs of user and item, and return the ones that are removed."""
        for user, item in zip(entries.users.tolist(), entries.items.tolist(), strict=True):
            self._added[user].add(item)
        order = np.lexsort((users, items))
        distinct, starts = np.unique(items[order], return_index=True)
        return self._replace(zip(distinct.tolist(), np.split(users[order], starts[1:]), strict=False), entries)

    def entries_of(self, item: int) -> int:
        return len(self._of(item))

    def users_between(self, item: int, start: float = -np.inf, end: float = np.inf) -> Indices:
        """Count an item's users in a period, by verb and last by any. Only a user's first and last time count."""
        return _users_between(self._of(item), start, end)

    def followed(self, source: int, item: int, end: float) -> Indices:
        """Count the users who had the item after the source, up to a time: (verb for the source, verb for the item)."""
        return _followed(self._of(source), self._of(item), end)

    def populations(self) -> Indices:
        """Count the users who have an entry on anything: by verb, and last by any."""
        with self._lock:
            if self._populations is None:
                self._populations = np.zeros(VERBS + 1, np.int64)
                anyone = np.zeros(max(map(len, self._by_verb.values()), default=0), bool)
                for verb, counts in self._by_verb.items():
                    self._populations[verb] = np.count_nonzero(counts)
                    anyone[: len(counts)] |= counts > 0
                self._populations[VERBS] = np.count_nonzero(anyone)
            return self._populations

    def _replace(self, users_by_item: Iterable[tuple[int, Indices]], entries: Entries) -> Entries:
        parts = []
        for item, users in users_by_item:
            before = self._of(item)
            is_gone = _of_users(before, users)
            parts.append(Entries(np.full(np.count_nonzero(is_gone), item), before[is_gone]))
            added = entries.rows[slice(*entries.items.searchsorted([item, item + 1]))]
            after = np.concatenate([before[~is_gone], added])
            self._changed[item] = after[after[:, _USER].argsort(kind="stable")]
            self._items += bool(len(after)) - bool(len(before))
        removed = Entries.joined(parts)
        with self._lock:
            self._count(removed.rows, -1)
            self._count(entries.rows, 1)
            self._populations = None
        self.count += len(entries.items) - len(removed.items)
        return removed

    def _of(self, item: int) -> Matrix:
        if (changed := self._changed.get(item)) is not None:
            return changed
        return (
            self._rows[self._starts[item] : self._starts[item + 1]] if item + 1 < len(self._starts) else self._rows[:0]
        )

    def _items_of(self, users: Indices) -> Indices:
        changed = [item for user in users.tolist() for item in self._added.pop(user, ())]
        places = np.flatnonzero(np.isin(self._rows[:, _USER], users))
        return np.append(self._starts.searchsorted(places, "right") - 1, changed).astype(np.int64)

    def _count(self, rows: Matrix, sign: int) -> None:
        for verb in np.unique(rows[:, _VERB]).astype(int).tolist():
            users = rows[rows[:, _VERB] == verb, _USER].astype(np.int64)
            self._by_verb[verb] = grown(self._by_verb.get(verb, np.zeros(0, np.int32)), users.max() + 1, 0)
            np.add.at(self._by_verb[verb], users, sign)


@inlined
def _last_until(rows: Any, entry: int, end: float) -> Any:
    """Return an entry's last time, or its first if the last is after the end."""
    return rows[entry, _FIRST] if rows[entry, _LAST] > end else rows[entry, _LAST]


@kernel(readonly(float64, 2), readonly(int64))
def _of_users(rows: Any, users: Any) -> Any:
    """Mark the entries of some users, who are in rising order."""
    marks = np.zeros(len(rows), np.bool_)
    place = 0
    for entry in range(len(rows)):
        while place < len(users) and users[place] < rows[entry, _USER]:
            place += 1
        marks[entry] = place < len(users) and users[place] == rows[entry, _USER]
    return marks


@kernel(readonly(float64, 2), float64, float64)
def _users_between(rows: Any, start: float, end: float) -> Any:
    counts = np.zeros(VERBS + 1, np.int64)
    last_user = -1.0
    for entry in range(len(rows)):
        time = _last_until(rows, entry, end)
        if start < time <= end or (start == -np.inf and np.isnan(time)):
            counts[int(rows[entry, _VERB])] += 1
            counts[VERBS] += rows[entry, _USER] != last_user
            last_user = rows[entry, _USER]
    return counts


@kernel(readonly(float64, 2), readonly(float64, 2), float64)
def _followed(earlier: Any, later: Any, end: float) -> Any:
    counts = np.zeros((VERBS, VERBS), np.int64)
    first = 0
    for entry in range(len(earlier)):
        user = earlier[entry, _USER]
        while first < len(later) and later[first, _USER] < user:
            first += 1
        other = first
        while other < len(later) and later[other, _USER] == user:
            is_later = earlier[entry, _FIRST] < _last_until(later, other, end) <= end
            counts[int(earlier[entry, _VERB]), int(later[other, _VERB])] += is_later
            other += 1
    return counts
