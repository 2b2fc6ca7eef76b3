"""A dataset's events in order of user and time: gathered from a scan, cut at a moment, and made into matrices."""

import time
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from solver.meanings import Meaning
from solver.models.data import EventLog, PositiveEvents, TrainingData
from solver.models.live.events import present_until
from solver.models.signals import SESSION_SECONDS
from solver.numerics.arrays import Indices, Mask, Sparse, Vector
from store.domain.event_types import Meanings
from store.domain.feedback import Events, Feedback, fold, fold_singly, rules_of
from store.reading.ranges import ScannedEvents
from worker.matrices.sampled import SampledData
from worker.matrices.storage import BLOCK, IN_MEMORY, ArrayStorage, Entries, runs

SHARE = 0.1
MAX_SHARE = 0.3
WANTED_MOMENTS = 1_000
"""Validation takes the last tenth of the events, or more of them, up to a limit, until it has this many moments."""
MIN_MOMENTS = 30
WEEK = 7 * 86_400
MIN_TIMED_SHARE = 0.5
MIN_RETURNING = 0.1
"""Of the moments after the cut, at least this share of what the histories' lengths suggest must follow another."""
MAX_EVENTS_READ = 4_000_000
"""The cut of a larger log is chosen on evenly spaced users, who have about this many events at most."""


class EventColumns:
    """An event log while it is being read. A column takes no room for as long as all its values are the usual one."""

    def __init__(self, shape: tuple[int, int], storage: ArrayStorage) -> None:
        self._items = shape[1]
        self._counts = np.zeros(shape[0] + 1, np.int64)
        self._type_names: tuple[str, ...] = ("",)
        self._columns = {
            "items": storage.column(np.int32),
            "times": storage.column(np.float64, usual=np.nan),
            "types": storage.column(np.int32, usual=0),
            "weights": storage.column(np.float32, usual=np.nan),
            "ratings": storage.column(np.float32, usual=np.nan),
        }

    def add(self, scanned: ScannedEvents) -> None:
        """Add the events of the next range of users."""
        events = scanned.events
        users, items = np.divmod(events.pairs, self._items)
        self._counts[users.min() + 1 : users.max() + 2] += np.bincount(users - users.min())
        self._type_names = max(self._type_names, scanned.type_names, key=len)
        if np.isnan(events.times).all() and len(scanned.type_names) == 1:
            order = np.argsort(events.pairs, kind="stable")
        else:
            by_name = np.argsort(np.argsort(scanned.type_names))[events.types]
            order = np.lexsort((by_name, items, np.nan_to_num(events.times, nan=-np.inf), users))
        columns = items, events.times, events.types, events.weights, events.ratings
        for column, values in zip(self._columns.values(), columns, strict=True):
            column.add(values[order])

    @property
    def has_times(self) -> bool:
        return not self._columns["times"].is_constant

    def log(self, meanings: Meanings) -> EventLog:
        starts = self._counts.cumsum()
        items, times, types, weights, ratings = (column.array() for column in self._columns.values())
        rules = rules_of(meanings, self._type_names)
        return EventLog(starts[:-1], starts[1:], items, times, types, weights, ratings, self._type_names, rules)


class LogBlock(NamedTuple):
    """The events of a run of users."""

    users: Indices
    places: Indices
    """Where each is in the log's columns."""
    feedback: Feedback
    """A pair is user × number of items + item."""


class Moments(NamedTuple):
    """Each is one user at one time, with the events that they had then. They are in order of time."""

    users: Indices
    times: Vector
    firsts: Indices
    ends: Indices
    """Where its events are in the log's columns."""

    def at(self, places: Indices | Mask | slice) -> "Moments":
        return Moments(*(column[places] for column in self))  # type: ignore[arg-type]


def events_at(log: EventLog, places: Indices | slice, pairs: Indices) -> Events:
    weights, ratings, times = (np.array(column[places], np.float64) for column in (log.weights, log.ratings, log.times))
    return Events(pairs, np.array(log.types[places], np.int64), weights, ratings, times)


def blocks(log: EventLog, items: int) -> Iterator[LogBlock]:
    lengths = log.ends - log.starts
    for run in runs(np.append(0, lengths.cumsum()), BLOCK):
        users, places = spread(np.arange(run.start, run.stop), log.starts[run], log.ends[run])
        yield LogBlock(users, places, fold(events_at(log, places, users * items + log.items[places]), log.rules))


def log_before(log: EventLog, cut: float) -> EventLog:
    """Return the events before a time, and those that have none."""
    return replace(log, ends=_first_from(log, log.starts, log.ends, np.full(len(log.starts), cut)))


def _first_from(log: EventLog, starts: Indices, ends: Indices, times: Vector) -> Indices:
    """Return the first place in each span whose event is at its time or later, or else the span's end."""
    low = starts.copy()
    high = ends.copy()
    while len(searching := np.flatnonzero(low < high)):
        middle = (low[searching] + high[searching]) // 2
        is_later = log.times[middle] >= times[searching]
        high[searching[is_later]] = middle[is_later]
        low[searching[~is_later]] = middle[~is_later] + 1
    return low


def data_before(data: TrainingData, cut: float, storage: ArrayStorage = IN_MEMORY) -> TrainingData:
    """Return the data as it was just before a time."""
    assert data.events
    log = log_before(data.events, cut)
    positives = Entries(data.positives.shape, storage)
    ratings = Entries(data.positives.shape, storage)
    for _, _, feedback in blocks(log, data.positives.shape[1]):
        positives.add(feedback.pairs, feedback.weights, feedback.weights > 0)
        ratings.add(feedback.pairs, feedback.ratings, ~np.isnan(feedback.ratings))
    rated = ratings.matrix()
    earlier = replace(data, positives=positives.matrix(), ratings=rated if rated.nnz else None, events=log)
    if isinstance(earlier, SampledData):
        before = cut if earlier.before is None else min(cut, earlier.before)
        return replace(earlier, before=before, unsplit=earlier.positives)
    return earlier


def reweighed(data: TrainingData, log: EventLog, storage: ArrayStorage = IN_MEMORY) -> TrainingData:
    """Return the data under the meanings' weights of a log, which has the events that its positives come from."""
    data = replace(data, positives=refolded(data.positives, log, storage), events=data.events and log)
    return replace(data, meaning_weights=log.rules.meaning_weights) if isinstance(data, SampledData) else data


def refolded(positives: Sparse, log: EventLog, storage: ArrayStorage = IN_MEMORY) -> Sparse:
    """Return the same pairs with the weights that the log gives them. It may have events on other pairs too."""
    width = positives.shape[1]
    entries = Entries(positives.shape, storage)
    for users, _, feedback in blocks(log, width):
        if len(users):
            own = positives[users[0] : users[-1] + 1].tocoo()
            pairs = (users[0] + own.row) * width + own.col
            entries.add(feedback.pairs, feedback.weights, np.isin(feedback.pairs, pairs, assume_unique=True))
    return entries.matrix()


def positive_events(data: TrainingData, storage: ArrayStorage = IN_MEMORY) -> PositiveEvents:
    log = data.events
    if log is None:
        return PositiveEvents.untimed(data.positives)
    counts = np.zeros(len(log.starts) + 1, np.int64)
    items = storage.column(np.int32)
    times = storage.column(np.float64)
    is_purchase = storage.column(bool, usual=False)
    for users, places, feedback in blocks(log, data.positives.shape[1]):
        kept = feedback.event_strengths > 0
        np.add.at(counts, users[kept] + 1, 1)
        items.add(log.items[places[kept]])
        times.add(log.times[places[kept]])
        is_purchase.add(feedback.event_meanings[kept] == Meaning.PURCHASE)
    return PositiveEvents(counts.cumsum(), items.array(), times.array(), is_purchase.array())


def present_times(log: EventLog) -> Vector:
    """Return the times of the events, without those that are in the future."""
    parts = (
        log.times[spread(run, log.starts[run], log.ends[run])[1]]
        for run in np.array_split(np.arange(len(log.starts)), 16)
    )
    times = np.concatenate([part[~np.isnan(part)] for part in parts])
    return times[times <= present_until(times, time.time())]


def moments_from(log: EventLog, cut: float, until: float) -> Moments:
    """Return the moments from a cut up to and including a time, at which something was liked."""
    users, places = spread(np.arange(len(log.starts)), log_before(log, cut).ends, log.ends)
    times = log.times[places]
    firsts = np.flatnonzero((np.diff(users, prepend=-1) != 0) | (np.diff(times, prepend=0) != 0))
    lasts = np.append(firsts[1:], len(places))[: len(firsts)] - 1
    moments = Moments(users[firsts], times[firsts], places[firsts], places[lasts] + 1)
    if len(firsts):
        moments = moments.at(np.logical_or.reduceat(is_liked(log, places), firsts) & (moments.times <= until))
    return moments.at(np.argsort(moments.times, kind="stable"))


def moments_before_purchases(log: EventLog, cut: float, until: float) -> Moments:
    """Return the moments from a cut on that a purchase follows within a week, each with the events of that week.

    There is one just after each moment of `moments_from`, and one just before each that opens a visit.
    """
    moments = moments_from(log, cut, until)
    last_times = np.where(moments.firsts > log.starts[moments.users], log.times[moments.firsts - 1], np.nan)
    openings = moments.at(~(moments.times - last_times <= SESSION_SECONDS))
    users = np.append(openings.users, moments.users)
    times = np.append(openings.times, np.nextafter(moments.times, np.inf))
    firsts = np.append(openings.firsts, moments.ends)
    ends = _first_from(log, firsts, log.ends[users], np.nextafter(np.minimum(times + WEEK, until), np.inf))
    _, later = spread(np.arange(len(log.starts)), log_before(log, cut).ends, log.ends)
    purchases = later[is_bought(log, later)]
    found = Moments(users, times, firsts, ends).at(purchases.searchsorted(firsts) < purchases.searchsorted(ends))
    return found.at(np.argsort(found.times, kind="stable"))


def is_bought(log: EventLog, places: Indices | slice) -> Mask:
    """Mark the events that were purchases when they happened."""
    singly = fold_singly(events_at(log, places, log.items[places]), log.rules)
    return (singly.event_strengths > 0) & (singly.event_meanings == Meaning.PURCHASE)


def is_liked(log: EventLog, places: Indices | slice) -> Mask:
    """Mark the events that were positive when they happened, whatever came later."""
    return fold_singly(events_at(log, places, log.items[places]), log.rules).event_strengths > 0


def time_cut(log: EventLog | None) -> float | None:
    """Return the time at which to cut the data for validation, or None unless its times tell what came next.

    They do not if most events have none, or if each user's history arrived in one piece, as in a backfill.
    """
    if log is None:
        return None
    stride = 1 + int((log.ends - log.starts).sum()) // MAX_EVENTS_READ
    log = replace(log, starts=log.starts[::stride], ends=log.ends[::stride])
    times = present_times(log)
    lengths = log.ends - log.starts
    if len(times) < max(MIN_TIMED_SHARE * lengths.sum(), 1):
        return None
    places = (len(times) * (1 - np.linspace(SHARE, MAX_SHARE, 3))).astype(int)
    for cut in np.partition(times, places)[places].tolist():
        moments = moments_from(log, cut, times.max())
        if len(moments.users) >= WANTED_MOMENTS:
            break
    if len(moments.users) < MIN_MOMENTS or np.count_nonzero(times < cut) < len(times) / 2:
        return None
    returning = np.mean(moments.firsts > log.starts[moments.users])
    return cut if returning >= MIN_RETURNING * (1 - np.count_nonzero(lengths) / lengths.sum()) else None


def spread(users: Indices, starts: Indices, ends: Indices) -> tuple[Indices, Indices]:
    """Return the user and the place of every event in these spans."""
    lengths = ends - starts
    return users.repeat(lengths), np.arange(lengths.sum()) + (starts - (lengths.cumsum() - lengths)).repeat(lengths)
