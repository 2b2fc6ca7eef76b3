"""Who has had each item, how and when: exact counts of users, for what a sentence says of other people.

An item has one entry for each user and verb, such as "viewed" or "bought", with the first and the last time of it.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numba import float64, int32, int64

from solver.models.live.lists import grown
from solver.numerics.arrays import Indices, Mask, Matrix, Vector
from solver.numerics.compiled import inlined, kernel, readonly
from solver.numerics.ordering import first_at_least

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
        return cls(*_entries_of(np.lexsort((verbs, users, items)), users, items, verbs, times))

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

    def renumbered(self, users: Indices, items: Indices) -> "Entries":
        """Give the users and the items new numbers, which must keep their order."""
        rows = self.rows.copy()
        rows[:, _USER] = users[self.users]
        return Entries(items[self.items], rows)

    def count_users(self, counts: Indices, weight: int) -> None:
        """Add a weight to (items, 2) for each of an item's users, and for each with no timed event on it."""
        _count_by_item(counts, self.items, self.rows, weight)


class Following(NamedTuple):
    """Of the users with one verb for an item, those who later had another item with some verb."""

    first: int
    then: int
    users: int
    of: int
    expected: float
    """How many of them would have the other item, were they like everyone."""


class Tallies:
    """The entries of every item. Any thread may read them while one changes some, since it replaces arrays whole."""

    def __init__(self, entries: Entries) -> None:
        self._rows = entries.rows
        self._starts = np.append(0, np.bincount(entries.items).cumsum())
        self._changed: dict[int, Matrix] = {}
        """The entries of the items that have changed since, whole."""
        self._added = np.zeros((0, 2), np.int32)
        """The user and the item of each entry that has been put in since, and then room for more."""
        self.additions = 0
        self._by_verb = np.zeros((0, 0), np.int32)
        """(users, verbs so far) each user's count of entries."""
        self._populations: Indices = np.zeros(VERBS + 1, np.int64)
        self._count(entries.rows[:0], entries.rows)
        self.count = len(entries.items)
        self._items = int(np.count_nonzero(np.diff(self._starts)))

    @property
    def usual_count(self) -> float:
        """The mean count of entries of the items that have any."""
        return self.count / max(self._items, 1)

    @property
    def size(self) -> int:
        """About the bytes that it takes."""
        return self._rows.nbytes + 32 * self.count * bool(self._changed) + self._added.nbytes + self._by_verb.nbytes

    def held(self) -> Callable[[], Entries]:
        """Return a function that joins the entries as they are now, which takes long, whatever changes meanwhile."""
        return partial(_joined, self._rows, self._starts, dict(self._changed))

    def remove_users(self, users: Indices) -> Entries:
        """Remove and return all the entries of some users."""
        return self._replace(dict.fromkeys(self._items_of(users).tolist(), np.sort(users)), Entries.joined([]))

    def replace(self, users: Indices, items: Indices, entries: Entries) -> Entries:
        """Put entries in place of all those of some pairs of user and item, and return the ones that are removed."""
        added = slice(self.additions, self.additions + len(entries.items))
        self.additions = added.stop
        self._added = grown(self._added, added.stop, 0)
        self._added[added, 0] = entries.rows[:, _USER]
        self._added[added, 1] = entries.items
        users_by_item = defaultdict(list)
        for user, item in zip(users.tolist(), items.tolist(), strict=True):
            users_by_item[item].append(user)
        return self._replace({item: np.array(sorted(own)) for item, own in users_by_item.items()}, entries)

    def entries_of(self, item: int) -> int:
        return len(self._of(item))

    def users_between(self, item: int, start: float = -np.inf, end: float = np.inf) -> Indices:
        """Count an item's users in a period, by verb and last by any. Only a user's first and last time count."""
        return _users_between(self._of(item), start, end)

    def followed(self, source: int, item: int, end: float, least: int = 1) -> list[Following]:
        """Count the users who had the item after the source, up to a time, for each pair of verbs that has `least`."""
        earlier = self._of(source)
        later = self._of(item)
        counts, most = _followed(earlier, later, end)
        if most < least:
            return []
        had_source = _users_between(earlier, -np.inf, end).tolist()
        rates = (_users_between(later, -np.inf, end) / np.maximum(self._populations, 1)).tolist()
        firsts, thens = (counts >= least).nonzero()
        return [
            Following(
                first,
                then,
                int(counts[first, then]),
                had_source[first],
                had_source[first] * max(rates[then], rates[-1]),
            )
            for first, then in zip(firsts.tolist(), thens.tolist(), strict=True)
        ]

    def populations(self) -> Indices:
        """Count the users who have an entry on anything: by verb, and last by any."""
        return self._populations

    def _replace(self, users_by_item: Mapping[int, Indices], entries: Entries) -> Entries:
        """The users of each item are in rising order."""
        items: list[int] = []
        parts = [entries.rows[:0]]
        for item in sorted(users_by_item):
            before = self._of(item)
            after, gone = _replaced(before, users_by_item[item], *entries, item)
            self._changed[item] = after
            self._items += bool(len(after)) - bool(len(before))
            items += [item] * len(gone)
            parts.append(gone)
        removed = Entries(np.array(items, np.int64), np.concatenate(parts))
        self._count(removed.rows, entries.rows)
        self.count += len(entries.items) - len(removed.items)
        return removed

    def _of(self, item: int) -> Matrix:
        if (changed := self._changed.get(item)) is not None:
            return changed
        return (
            self._rows[self._starts[item] : self._starts[item + 1]] if item + 1 < len(self._starts) else self._rows[:0]
        )

    def _items_of(self, users: Indices) -> Indices:
        added = self._added[: self.additions]
        changed = added[np.isin(added[:, 0], users), 1]
        places = np.flatnonzero(np.isin(self._rows[:, _USER], users))
        return np.append(self._starts.searchsorted(places, "right") - 1, changed).astype(np.int64)

    def _count(self, removed: Matrix, added: Matrix) -> None:
        last_user, last_verb = added[:, :_FIRST].max(axis=0, initial=-1).tolist()
        if (new_verbs := int(last_verb) + 1 - self._by_verb.shape[1]) > 0:
            self._by_verb = np.column_stack([self._by_verb, np.zeros((len(self._by_verb), new_verbs), np.int32)])
        self._by_verb = grown(self._by_verb, int(last_user) + 1, 0)
        populations = self._populations.copy()
        _count_by_verb(self._by_verb, populations, removed, -1)
        _count_by_verb(self._by_verb, populations, added, 1)
        self._populations = populations


def _joined(rows: Matrix, starts: Indices, changed: Mapping[int, Matrix]) -> Entries:
    first = Entries(np.arange(len(starts) - 1).repeat(np.diff(starts)), rows)
    changed_items = np.array(list(changed), np.int64)
    later = Entries(
        changed_items.repeat(list(map(len, changed.values()))), np.concatenate([rows[:0], *changed.values()])
    )
    return Entries.joined([first.at(~np.isin(first.items, changed_items)), later])


@inlined
def _last_until(rows: Any, entry: int, end: float) -> Any:
    """Return an entry's last time, or its first if the last is after the end."""
    return rows[entry, _FIRST] if rows[entry, _LAST] > end else rows[entry, _LAST]


@kernel(*[readonly(int64)] * 4, readonly(float64))
def _entries_of(order: Any, users: Any, items: Any, verbs: Any, times: Any) -> Any:
    entry_items = np.empty(len(order), np.int64)
    rows = np.empty((len(order), 4))
    last = -1
    for event in order:
        is_same_item = last >= 0 and entry_items[last] == items[event]
        if not (is_same_item and rows[last, _USER] == users[event] and rows[last, _VERB] == verbs[event]):
            last += 1
            entry_items[last] = items[event]
            rows[last, _USER] = users[event]
            rows[last, _VERB] = verbs[event]
            rows[last, _FIRST] = rows[last, _LAST] = np.nan
        rows[last, _FIRST] = np.fmin(rows[last, _FIRST], times[event])
        rows[last, _LAST] = np.fmax(rows[last, _LAST], times[event])
    return entry_items[: last + 1].copy(), rows[: last + 1].copy()


@inlined
def _copy_entry(source: Any, entry: int, target: Any, place: int) -> None:
    for column in range(4):
        target[place, column] = source[entry, column]


@kernel(readonly(float64, 2), readonly(int64), readonly(int64), readonly(float64, 2), int64)
def _replaced(before: Any, users: Any, new_items: Any, new_rows: Any, item: int) -> Any:
    """Return an item's entries with its new ones in place of those of some users, in rising order, and the latter."""
    new = first_at_least(new_items, item)
    end = first_at_least(new_items, item + 1)
    after = np.empty((len(before) + end - new, 4))
    gone = np.empty((min(len(before), VERBS * len(users)), 4))
    kept = removed = place = 0
    for entry in range(len(before) + 1):
        user = before[entry, _USER] if entry < len(before) else np.inf
        while new < end and new_rows[new, _USER] < user:
            _copy_entry(new_rows, new, after, kept)
            kept += 1
            new += 1
        while place < len(users) and users[place] < user:
            place += 1
        if place < len(users) and users[place] == user:
            _copy_entry(before, entry, gone, removed)
            removed += 1
        elif entry < len(before):
            _copy_entry(before, entry, after, kept)
            kept += 1
    return after[:kept], gone[:removed]


@kernel(int32[:, ::1], int64[::1], readonly(float64, 2), int64)
def _count_by_verb(by_verb: Any, populations: Any, rows: Any, sign: int) -> None:
    """Add or take away entries. A population changes with a user's first entry, and with their last."""
    for entry in range(len(rows)):
        counts = by_verb[int(rows[entry, _USER])]
        verb = int(rows[entry, _VERB])
        counts[verb] += sign
        populations[verb] += sign * (counts[verb] == (sign > 0))
        populations[VERBS] += sign * (counts.sum() == (sign > 0))


@kernel(int64[:, ::1], readonly(int64), readonly(float64, 2), int64)
def _count_by_item(counts: Any, items: Any, rows: Any, weight: int) -> None:
    is_untimed = True
    for entry, item in enumerate(items):
        is_untimed &= np.isnan(rows[entry, _FIRST])
        if entry + 1 == len(items) or items[entry + 1] != item or rows[entry + 1, _USER] != rows[entry, _USER]:
            counts[item, 0] += weight
            counts[item, 1] += weight * is_untimed
            is_untimed = True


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
    """Return the counts by (earlier verb, later verb), and the highest."""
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
    return counts, counts.max()
