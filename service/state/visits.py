"""What users were shown on their earlier visits. It is read once for each visit, since it cannot change during one."""

import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from service.state.cache import Cache, Key
from service.state.costs import BLOCKS, spend
from service.state.numbering import Numbering
from solver.models.fatigue import VISIT_GAP_SECONDS, Showings, visit_starts
from solver.scoring.query import Query
from store.impressions.fatigue import MOST_LISTS, ShownList, read_few_lists, read_lists
from store.sql.database import Database
from store.sql.datasets import Dataset

_MOST_COUNTED = MOST_LISTS // 2
"""The others that are read are room for the present visit's, which so push none out."""


class Visit(NamedTuple):
    """A user's present visit, with what they were shown before it."""

    began: float
    lasts_until: float
    """At least."""
    earlier: Showings


_FIRST_VISIT = Visit(0, 0, Showings(np.zeros(0, np.int64), np.zeros(0)))


class Visits:
    """One dataset's visits."""

    def __init__(self, db: Database, cache: Cache, owner: int, numbering: Numbering) -> None:
        """The cache and the owner are those of the dataset's `Users`."""
        self._db = db
        self._cache = cache
        self._owner = owner
        self._numbering = numbering

    def get(self, dataset: Dataset, query: Query) -> Visit:
        """Return the visit that a query is a part of."""
        if known := self._known(dataset, query):
            return known
        assert query.user_id
        spend(BLOCKS)
        at = _time_of(query)
        return self._keep(dataset, query, self._visit(read_lists(self._db, dataset, query.user_id, at, at), at))

    async def get_if_quick(self, dataset: Dataset, query: Query) -> Visit | None:
        """As `get`, from the event loop. Return None rather than read many lists."""
        if known := self._known(dataset, query):
            return known
        assert query.user_id
        at = _time_of(query)
        lists = await read_few_lists(self._db, dataset, query.user_id, at)
        return None if lists is None else self._keep(dataset, query, self._visit(lists, at))

    def _known(self, dataset: Dataset, query: Query) -> Visit | None:
        if query.user_id is None:
            return _FIRST_VISIT
        departures, kept = self._cache.get(self._key(query.user_id)) or (None, _FIRST_VISIT)
        # A merge brings a user more lists, and an erasure takes them away.
        if query.at is None and departures == dataset.departures and time.time() < kept.lasts_until:
            return kept
        return None if dataset.placements_revision else _FIRST_VISIT

    def _keep(self, dataset: Dataset, query: Query, visit: Visit) -> Visit:
        # Anyone can invent ids, which must not push out the users who have been here before.
        is_known = len(visit.earlier.items) or self._cache.peek(Key(self._owner, query.user_id))
        if query.at is None and is_known:
            self._cache.put(self._key(query.user_id), (dataset.departures, visit), 500 + 16 * len(visit.earlier.items))
        return visit

    def _key(self, user_id: str | None) -> Key:
        return Key(self._owner, ("visit", user_id))

    def _visit(self, lists: Sequence[ShownList], at: float) -> Visit:
        starts = visit_starts(np.array([*(each.time for each in lists), at]))
        began = float(starts[-1])
        count = int(starts.searchsorted(began))
        earlier = slice(max(count - _MOST_COUNTED, 0), count)
        item_ids = [each.seen_item_ids for each in lists[earlier]]
        items = self._numbering.find(name for names in item_ids for name in names)
        showings = Showings(items, starts[earlier].repeat(list(map(len, item_ids))))
        return Visit(began, (lists[-1].time if began < at else at) + VISIT_GAP_SECONDS, showings)


def _time_of(query: Query) -> float:
    """Lists are logged by the wall clock, which the dataset's may be behind."""
    return time.time() if query.at is None else query.at
