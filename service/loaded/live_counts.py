"""Keeping a model's live counts in step with the database: by a scan at first, and then by the log of changes."""

from collections.abc import Iterable

import numpy as np
from sqlalchemy import Connection

from service.loaded.catalogue import Catalogue
from solver.models.live.counts import LiveCounts
from solver.models.live.events import MAX_EVENTS, LiveEvents
from solver.numerics.arrays import Indices, Mask
from store.domain.feedback import Events, Feedback, combine, seconds_of, strengths_of
from store.reading.scans import has_timed_events, scan_entities, scan_feedback
from store.sql import tables
from store.sql.datasets import Dataset
from store.sql.event_changes import EventChanges, id_key


class DatasetCounts:
    """A dataset's live counts at one revision, with its users numbered and its items as one catalogue numbers them."""

    def __init__(self, counts: LiveCounts, user_keys: Indices, revision: int) -> None:
        """`user_keys` are those of the users 0, 1, … of the counts."""
        self.counts = counts
        self.revision = revision
        self._order = np.argsort(user_keys)
        self._keys = user_keys[self._order]
        self._later_users: dict[int, int] = {}
        self._retired = 0

    @classmethod
    def scan(cls, connection: Connection, dataset: Dataset, catalogue: Catalogue) -> "DatasetCounts":
        """Count the events that the connection sees. The catalogue must have all of their items."""
        if not has_timed_events(connection, dataset):
            return cls(LiveCounts(LiveEvents.newest([])), np.zeros(0, np.int64), dataset.revision)
        user_ids = scan_entities(connection, dataset, tables.users).ids
        item_ids = scan_entities(connection, dataset, tables.items).ids
        user_keys = _keys(user_ids)
        item_keys = _keys(item_ids)
        indexes = catalogue.indexes_of(item_ids)
        parts: list[LiveEvents] = []
        oldest = -np.inf
        for scanned, feedback in scan_feedback(connection, dataset, user_ids, item_ids):
            events = scanned.events
            users, items = np.divmod(events.pairs, len(item_ids))
            kept = _counts(events, feedback) & (indexes[items] >= 0)
            part = LiveEvents.of(
                users[kept],
                indexes[items[kept]],
                events.times[kept],
                user_keys[users[kept]] + 3 * item_keys[items[kept]],
            )
            parts.append(part.at(part.times >= oldest))
            if sum(len(part.users) for part in parts) > 2 * MAX_EVENTS:
                parts = [LiveEvents.newest(parts)]
                oldest = parts[0].times[0] if len(parts[0].times) == MAX_EVENTS else oldest
        newest = LiveEvents.newest(parts)
        present, users = np.unique(newest.users, return_inverse=True)
        return cls(LiveCounts(newest._replace(users=users)), user_keys[present], dataset.revision)

    def apply(self, changes: EventChanges, dataset: Dataset, catalogue: Catalogue) -> None:
        """Take in the changes up to the dataset's revision. One thread at a time may call this."""
        gone_users = np.array([self._user(key) for key in changes.removed_users], np.int64)
        gone_items = np.array(catalogue.retired[self._retired :], np.int64)
        self._retired += len(gone_items)
        rows = [row for row in changes.events if row.item_id in catalogue.indexes]
        user_keys = _keys(row.user_id for row in rows)
        users = np.array([self._user(key) for key in user_keys.tolist()], np.int64)
        items = np.array([catalogue.indexes[row.item_id] for row in rows], np.int64)
        pair_keys = user_keys + 3 * _keys(row.item_id for row in rows)

        by_type = dataset.settings.event_weights
        # A pair with no event left has a row with no type, which counts for nothing.
        numbers = [(0 if row.type is None else by_type.get(row.type, 1.0), row.weight, row.rating) for row in rows]
        type_weights, weights, ratings = np.array(numbers, np.float64).reshape(-1, 3).T.copy()
        times = seconds_of(np.array([row.timestamp or 0 for row in rows], np.int64))
        events = Events(users << 32 | items, strengths_of(type_weights, weights), ratings, times)
        feedback = combine(events, dataset.settings.min_rating)
        kept = _counts(events, feedback)
        with self.counts.lock:
            self.counts.remove(
                np.concatenate([gone_users, np.full(len(gone_items), -1), feedback.pairs >> 32]),
                np.concatenate([np.full(len(gone_users), -1), gone_items, feedback.pairs & 0xFFFFFFFF]),
            )
            if kept.any():
                self.counts.add(LiveEvents.of(users[kept], items[kept], times[kept], pair_keys[kept]))
        self.revision = dataset.revision

    def _user(self, key: int) -> int:
        place = int(self._keys.searchsorted(key))
        if place < len(self._keys) and self._keys[place] == key:
            return int(self._order[place])
        return self._later_users.setdefault(key, len(self._keys) + len(self._later_users))


def _counts(events: Events, feedback: Feedback) -> Mask:
    return (feedback.event_strengths > 0) & ~np.isnan(events.times)


def _keys(ids: Iterable[str]) -> Indices:
    return np.fromiter(map(id_key, ids), np.int64)
