"""What the routes need of placements: finding one, and logging the lists that it shows."""

import random
import time
from collections.abc import Sequence
from threading import Event, Thread
from typing import NamedTuple

from starlette.concurrency import run_in_threadpool

from service.experiments.exploration import ResponseCache
from service.experiments.writer import ImpressionWriter
from service.monitoring.counters import lists_shown
from store.domain.errors import UnavailableError
from store.domain.placements import Assignment, Placement
from store.impressions.first_variants import assign_user, assign_user_async
from store.impressions.lists import NONCE_BITS, Impression, Search
from store.impressions.placements import list_placements, no_such_placement
from store.impressions.responses import ItemResponses
from store.sql.database import Database
from store.sql.datasets import Dataset, list_datasets
from store.writing.facts import keep_facts_until
from store.writing.impressions import Buffered

FLUSH_SECONDS = 2
ROOM_SECONDS = 30
FACTS_SECONDS = 90
"""Longer than a worker waits, so a server keeps the facts of reports only where no worker does."""


class _Loaded(NamedTuple):
    """A dataset's placements, read at this revision of them or later."""

    revision: int
    by_name: dict[str, Placement]


class Experiments:
    """One process's placements, its buffer of impressions, and the counts that exploration draws on.

    Every request reads its dataset's row, whose `placements_revision` tells whether those in memory are current.
    """

    def __init__(self, db: Database) -> None:
        self._db = db
        self._loaded: dict[str, _Loaded] = {}
        self._responses = ResponseCache(db)
        self._writer = ImpressionWriter(db)
        self._nonces = random.Random()
        self._closing = Event()
        Thread(target=keep_facts_until, args=(db, FACTS_SECONDS, self._closing), name="facts", daemon=True).start()

    def placement(self, dataset: Dataset, name: str) -> Placement:
        """Return a placement, or raise NotFoundError."""
        return _named(self._current(dataset) or self._load(dataset), name)

    async def placement_async(self, dataset: Dataset, name: str) -> Placement:
        return _named(self._current(dataset) or await run_in_threadpool(self._load, dataset), name)

    def assign(self, dataset: Dataset, placement: Placement, user_id: str | None) -> Assignment:
        """Return a user's variant, which they keep through a sign-in."""
        return assign_user(self._db, dataset, placement, user_id)

    async def assign_async(self, dataset: Dataset, placement: Placement, user_id: str | None) -> Assignment:
        return await assign_user_async(self._db, dataset, placement, user_id)

    def log(
        self,
        dataset: Dataset,
        assignment: Assignment,
        user_id: str | None,
        item_ids: Sequence[str],
        search: Search | None,
    ) -> str:
        """Log a list as shown, without waiting, and return its recommendation id."""
        nonce = self._nonces.getrandbits(NONCE_BITS)
        shown = Impression(
            time.time_ns() // 1000, nonce, assignment.experiment, assignment.position, user_id, item_ids, search
        )
        self._writer.add(Buffered(dataset, shown))
        lists_shown(dataset.name, assignment.placement, assignment.variant).inc()
        return shown.recommendation_id

    def wait_for_room(self) -> None:
        """Hold up a caller that logs many lists until the buffer has room, or raise UnavailableError."""
        if self._writer.is_crowded and not self._writer.flush(ROOM_SECONDS):
            raise UnavailableError("The database is too busy to log more lists.")

    def flush(self) -> bool:
        """Write the lists that this process has shown. Return False if the database does not take them soon."""
        return self._writer.flush(FLUSH_SECONDS)

    def item_responses(self, dataset: Dataset) -> ItemResponses:
        """Return items' recent lists and responses, as last counted."""
        return self._responses.get(dataset)

    def refresh(self) -> None:
        """Load the placements that have changed, so that they outlast an outage, and count responses anew."""
        existing = list_datasets(self._db)
        datasets = [dataset for dataset in existing if dataset.placements_revision]
        for gone in set(self._loaded) - {dataset.cache_key for dataset in datasets}:
            del self._loaded[gone]
        for dataset in datasets:
            if not self._current(dataset):
                self._load(dataset)
        self._responses.refresh(existing)

    def close(self) -> None:
        self._closing.set()
        self._writer.close()

    def _current(self, dataset: Dataset) -> _Loaded | None:
        loaded = self._loaded.get(dataset.cache_key)
        if loaded and loaded.revision >= dataset.placements_revision:
            return loaded
        return None if dataset.placements_revision else _Loaded(0, {})

    def _load(self, dataset: Dataset) -> _Loaded:
        by_name = {placement.name: placement for placement in list_placements(self._db, dataset)}
        loaded = self._loaded[dataset.cache_key] = _Loaded(dataset.placements_revision, by_name)
        return loaded


def _named(loaded: _Loaded, name: str) -> Placement:
    if name not in loaded.by_name:
        raise no_such_placement(name)
    return loaded.by_name[name]
