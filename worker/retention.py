"""When the worker looks for expired events and visitors."""

import time
from threading import Event
from typing import NamedTuple

import structlog

from store.domain.errors import WhyrecError
from store.sql.database import Database
from store.sql.datasets import Dataset, list_datasets
from store.writing.retention import expire_events, expire_visitors

SHORTEST_REST_SECONDS = 30
LONGEST_REST_SECONDS = 6 * 3600
REST_FACTOR = 100
"""A pass reads all events, so the rest after it is this many times as long."""

log = structlog.get_logger()


class _Pass(NamedTuple):
    days: tuple[int | None, int | None]
    rests_until: float


class Retention:
    """Makes a pass over a dataset when its retention changes, and again after each rest."""

    def __init__(self, db: Database, stop: Event) -> None:
        self._db = db
        self._stop = stop
        self._last: dict[str, _Pass] = {}

    def step_all(self) -> bool:
        """Make the passes that are due. It returns False, since none is then left."""
        for dataset in list_datasets(self._db):
            days = dataset.settings.keep_events_days, dataset.settings.keep_anonymous_days
            last = self._last.get(dataset.uid)
            if not any(days):
                self._last.pop(dataset.uid, None)
            elif last is None or last.days != days or last.rests_until <= time.monotonic():
                rest = self._pass(dataset)
                self._last[dataset.uid] = _Pass(days, time.monotonic() + rest)
        return False

    def _pass(self, dataset: Dataset) -> float:
        """Return the seconds to rest."""
        began = time.monotonic()
        try:
            # Visitors go first, while their events still tell their age.
            visitors = expire_visitors(self._db, dataset, self._stop)
            events = expire_events(self._db, dataset, self._stop)
        except WhyrecError as error:
            log.warning("expiry_not_finished", dataset=dataset.name, cause=str(error))
            return SHORTEST_REST_SECONDS
        if visitors or events:
            log.info("records_expired", dataset=dataset.name, visitors=visitors, events=events)
        return min(max(REST_FACTOR * (time.monotonic() - began), SHORTEST_REST_SECONDS), LONGEST_REST_SECONDS)
