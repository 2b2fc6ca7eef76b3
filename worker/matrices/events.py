"""A dataset's events in order of user and time, gathered from a scan."""

from collections.abc import Sequence

import numpy as np

from solver.models.data import EventLog
from solver.numerics.arrays import Indices, Sparse
from store.reading.ranges import ScannedEvents
from worker.matrices.storage import BLOCK, ArrayStorage, runs


class EventColumns:
    """An event log while it is being read. A column takes no room for as long as all its values are the usual one."""

    def __init__(self, shape: tuple[int, int], storage: ArrayStorage) -> None:
        self._items = shape[1]
        self._counts = np.zeros(shape[0] + 1, np.int64)
        self._type_names: Sequence[str] = [""]
        self._columns = {
            "items": storage.column(np.int32),
            "times": storage.column(np.float64, usual=np.nan),
            "types": storage.column(np.int32, usual=0),
            "strengths": storage.column(np.float32, usual=1),
            "ratings": storage.column(np.float32, usual=np.nan),
        }

    def add(self, scanned: ScannedEvents) -> None:
        """Add the events of the next range of users."""
        events = scanned.events
        users, items = np.divmod(events.pairs, self._items)
        self._counts[users.min() + 1 : users.max() + 2] += np.bincount(users - users.min())
        self._type_names = max(self._type_names, scanned.type_names, key=len)
        if np.isnan(events.times).all():
            order = np.argsort(events.pairs, kind="stable")
        else:
            order = np.lexsort((items, np.nan_to_num(events.times, nan=-np.inf), users))
        columns = items, events.times, scanned.types, events.strengths, events.ratings
        for column, values in zip(self._columns.values(), columns, strict=True):
            column.add(values[order])

    def log(self) -> EventLog | None:
        """Return None unless some event has a time."""
        if self._columns["times"].is_constant:
            return None
        items, times, types, strengths, ratings = (column.array() for column in self._columns.values())
        rated = not self._columns["ratings"].is_constant
        return EventLog(
            self._counts.cumsum(), items, times, types, strengths, ratings if rated else None, self._type_names
        )


def first_times(log: EventLog, positives: Sparse, storage: ArrayStorage) -> Indices:
    """Return when each positive first happened, in seconds and in the order of `positives.data`; -1 if unknown."""
    times = storage.column(np.int64)
    width = positives.shape[1]
    for users in runs(log.starts, BLOCK):
        own = slice(log.starts[users.start], log.starts[users.stop])
        offsets = np.arange(users.stop - users.start) * width
        pairs, firsts = np.unique(
            offsets.repeat(np.diff(log.starts[users.start : users.stop + 1])) + log.items[own], return_index=True
        )
        block = positives[users]
        found = log.times[own][firsts[pairs.searchsorted(offsets.repeat(np.diff(block.indptr)) + block.indices)]]
        times.add(np.where(np.isnan(found), -1, np.maximum(found, 0)))
    return times.array()
