"""The events of some users, or of all, gathered from a scan into matrices and a log."""

import time
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from solver.models.data import EventLog, Progress
from solver.models.live.events import CLOCK_SKEW_SECONDS
from solver.numerics.arrays import Indices, Sparse
from store.domain.event_types import Meanings
from store.reading.scans import FeedbackBatch
from worker.matrices.events import EventColumns
from worker.matrices.storage import ArrayStorage, Entries


@dataclass(frozen=True)
class Gathering:
    """What a job wants of the events, beyond the positives and the ratings."""

    meanings: Meanings
    uses_time: bool
    fresh_after: int | None
    """A revision, if the pairs that are newer should be marked."""

    @property
    def keeps_events(self) -> bool:
        return self.uses_time or self.meanings.has_several_interests

    @property
    def columns(self) -> list[str]:
        """Those that the scan must read too."""
        return [] if self.fresh_after is None else ["revision"]


@dataclass(frozen=True)
class Interactions:
    """Matrices of users by products, and the events that they come from."""

    positives: Sparse
    ratings: Sparse
    fresh: Sparse
    """The pairs whose first event came after the revision that was asked about."""
    log: EventLog
    """It is empty unless the job keeps events."""
    has_times: bool
    seen_until: float
    """The time of the newest event up to that revision."""
    lengths: Indices
    """Each user's number of events."""


def gather_interactions(
    scan: Iterable[FeedbackBatch], shape: tuple[int, int], wanted: Gathering, storage: ArrayStorage, progress: Progress
) -> Interactions:
    positives = Entries(shape, storage)
    ratings = Entries(shape, storage)
    fresh = Entries(shape, storage)
    events = EventColumns(shape, storage)
    lengths = np.zeros(shape[0], np.int64)
    seen_until = -np.inf
    for scanned, feedback in scan:
        positives.add(feedback.pairs, feedback.weights, feedback.weights > 0)
        ratings.add(feedback.pairs, feedback.ratings, ~np.isnan(feedback.ratings))
        first, last = feedback.pairs[[0, -1]] // shape[1]
        lengths[first : last + 1] = np.bincount(scanned.events.pairs // shape[1] - first)
        if wanted.keeps_events:
            events.add(scanned)
        if wanted.fresh_after is not None:
            is_older = scanned.revisions <= wanted.fresh_after
            older = scanned.events.pairs[is_older]
            past = scanned.events.times[is_older & (scanned.events.times <= time.time() + CLOCK_SKEW_SECONDS)]
            seen_until = max(seen_until, float(past.max(initial=-np.inf)))
            fresh.add(feedback.pairs, np.ones(len(feedback.pairs), np.float32), ~np.isin(feedback.pairs, older))
        progress(feedback.pairs[-1] / (shape[0] * shape[1]))
    matrices = positives.matrix(), ratings.matrix(), fresh.matrix()
    return Interactions(*matrices, events.log(wanted.meanings), events.has_times, seen_until, lengths)
