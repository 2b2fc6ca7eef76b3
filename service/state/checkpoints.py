"""When a server stores what it holds of a dataset's events, so that the next one need not scan them all."""

import time

from service.state.events import DatasetEvents
from service.state.held_events import HeldEvents
from service.state.numbering import Numbering
from store.domain.products import Products
from store.snapshots.checkpoints import Head, newest_head, read_checkpoint, write_checkpoint
from store.sql.database import Database
from store.sql.datasets import Dataset, get_dataset
from store.sql.event_changes import page_end

LEAST_EVENTS = 200_000
"""Fewer are scanned in about a second."""
MOST_CHANGES = 20_000
RENEW_SECONDS = 3_600
"""A checkpoint is renewed when the log has so many rows after it, or after so long if anything has changed."""
LOOK_SECONDS = 30
REST_SECONDS = 300
"""A process looks this often at whether one is due, and after it has written one waits this long."""
_SCANNED_PER_CHANGE = 10
"""About so many events are scanned in the time that one row of the log is followed."""


class Checkpoints:
    """One dataset's."""

    def __init__(self, db: Database, numbering: Numbering) -> None:
        self._db = db
        self._numbering = numbering
        self._rests_until = 0.0

    def read(self, dataset: Dataset, products: Products) -> HeldEvents | None:
        """Return what the newest checkpoint holds, unless a scan is needed or would be quicker."""
        if dataset.events_written < LEAST_EVENTS or not (checkpoint := read_checkpoint(self._db, dataset)):
            return None
        most_changes = max(MOST_CHANGES, dataset.events_written // _SCANNED_PER_CHANGE)
        if page_end(self._db, dataset, checkpoint.revision, most_changes):
            return None
        return HeldEvents.of(checkpoint, dataset, self._numbering, products)

    def may_be_due(self, dataset: Dataset) -> bool:
        return dataset.events_written >= LEAST_EVENTS and time.monotonic() >= self._rests_until

    def renew(self, dataset: Dataset, events: DatasetEvents) -> None:
        """Store a checkpoint, if one is due."""
        self._rests_until = time.monotonic() + LOOK_SECONDS
        head = newest_head(self._db, dataset)
        if (head is None or self._is_outdated(head, dataset, events)) and (held := events.held()):
            # Read after the events, so that it has all of their types.
            present = get_dataset(self._db, dataset.name)
            if present.cache_key == dataset.cache_key:
                self._rests_until = time.monotonic() + REST_SECONDS
                write_checkpoint(self._db, present, held.checkpoint(present, self._numbering), after=head)

    def _is_outdated(self, head: Head, dataset: Dataset, events: DatasetEvents) -> bool:
        if not head.parts or events.revision < head.revision:
            return False
        # A scan after it means that it was of no use, or had outgrown its limits.
        if head.begun_at < events.scan.began_at:
            return True
        is_old = head.begun_at < time.time() - RENEW_SECONDS
        return head.revision < events.revision and bool(
            is_old or page_end(self._db, dataset, head.revision, MOST_CHANGES)
        )
