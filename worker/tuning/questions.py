"""Questions to ask a model, each with the user's state at the time and what they then chose.

With times, the events after a cut are replayed, and each question sees only what came before it. Without, the
questions are a validation split's users.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from solver.meanings import Standing
from solver.models.data import EventLog, TrainingData
from solver.models.factor_model import FactorModel
from solver.models.live.counts import LiveCounts
from solver.models.live.events import MAX_EVENTS, LiveEvents
from solver.models.recommender import Recommender
from solver.models.signals import ItemState, TrainedModel
from solver.numerics.arrays import Indices, Mask, Sparse, Vector
from solver.scoring.query import FeatureRow, History, Neighbours, UserFeedback, UserState
from solver.scoring.topk import Eligible, Selection
from solver.scoring.vectors import ItemVectors, TopKIndex
from store.domain.feedback import fold
from worker.matrices.events import (
    Moments,
    blocks,
    events_at,
    is_bought,
    is_liked,
    log_before,
    moments_before_purchases,
    moments_from,
    present_times,
)

MAX_HISTORY = 10_000
"""A question's history is at most this many of the user's newest events."""


class Question(NamedTuple):
    """One user's state, and the items that they chose next, in rising order."""

    items: ItemState
    user: UserState
    answers: Indices
    answered_at: float = -np.inf
    """The time of the last answer, if they have times."""


@dataclass(frozen=True)
class ModelView:
    """A dataset's users and items as one model numbers them. This is a model that was trained on its rows."""

    data: TrainingData
    model: FactorModel
    vectors: ItemVectors
    everything: Selection

    @classmethod
    def of(cls, data: TrainingData, trained: TrainedModel) -> "ModelView":
        model = trained.factor_model
        vectors = ItemVectors.of(TopKIndex.of(model.item_factors, trained.blend.usual_length))
        return cls(data, model, vectors, Selection.of(np.ones(len(vectors), bool), vectors))

    def items(self, columns: Indices) -> Indices:
        return columns.astype(np.int64)

    def user_rows(self, users: Indices) -> Indices:
        return users.astype(np.int64)

    def features(self, user: int) -> FeatureRow:
        return FeatureRow(*row_of(self.data.users.features, user))

    def state(self, user: int, history: History, feedback: UserFeedback, at: float = 0) -> UserState:
        friends, weights = row_of(self.data.users.graph, user)
        rows = self.user_rows(friends)
        known = Neighbours(self.model.user_factors[rows[rows >= 0]], rows[rows >= 0], weights[rows >= 0])
        return UserState(history, feedback, known, self.features(user), at)

    def staying(self, recommender: Recommender, user: UserState) -> Mask:
        """Mark the user's own items that their list may hold by default."""
        log = self.data.events
        return recommender.own_items(log is None or log.has_stronger_than_wants).staying(user.feedback)

    def eligible(self, user: UserState, staying: Mask) -> Eligible:
        return Eligible(self.everything, user.feedback.items[~staying])


def untimed_questions(view: ModelView, users: Indices, relevant: Sparse) -> Iterator[Question]:
    """Ask for each user's row of `relevant`, from their history in the view's data."""
    data = view.data
    items = ItemState(view.vectors)
    for place, user in enumerate(users.tolist()):
        columns, weights = row_of(data.positives, user)
        rated, ratings = row_of(data.ratings, user) if data.ratings is not None else (columns[:0], weights[:0])
        seen = np.union1d(view.items(columns), view.items(rated))
        unrated = np.full(len(seen), np.nan, np.float32)
        feedback = UserFeedback(seen, np.zeros(len(seen), np.float32), unrated, np.full(len(seen), Standing.HAS.value))
        feedback.weights[seen.searchsorted(view.items(columns))] = weights
        feedback.ratings[seen.searchsorted(view.items(rated))] = ratings
        answers = np.sort(view.items(row_of(relevant, place)[0]))
        yield Question(items, view.state(user, History.untimed(feedback), feedback), answers)


@dataclass(frozen=True)
class Replay:
    """Evenly spaced moments after a cut, to be asked in turn."""

    log: EventLog
    cut: float
    moments: Moments
    is_answer: Callable[[EventLog, slice], Mask] = is_liked
    """Marks those of a moment's events that are its answers."""

    @classmethod
    def of(cls, log: EventLog, cut: float, most: int) -> "Replay":
        return cls(log, cut, _evenly(moments_from(log, cut, present_times(log).max(initial=-np.inf)), most))

    @classmethod
    def of_purchases(cls, log: EventLog, cut: float, most: int) -> "Replay":
        """Ask for all that each user buys within a week."""
        moments = moments_before_purchases(log, cut, present_times(log).max(initial=-np.inf))
        return cls(log, cut, _evenly(moments, most), is_bought)

    @classmethod
    def at_end(cls, log: EventLog, most: int) -> "Replay":
        """Ask evenly spaced users with a history just after the last event. Such questions have no answers."""
        cut = float(np.nextafter(present_times(log).max(), np.inf))
        ends = log_before(log, cut).ends
        users = np.flatnonzero(ends > log.starts)
        users = users[np.linspace(0, len(users) - 1, min(len(users), most)).astype(int)]
        return cls(log, cut, Moments(users, np.full(len(users), cut), ends[users], ends[users]))

    def __len__(self) -> int:
        return len(self.moments.users)

    def questions(self, view: ModelView) -> Iterator[Question]:
        """Each question is asked at the time of the last event before it, as the dataset's clock would stand.

        The live counts move on with the next question, so use each before taking another.
        """
        log = self.log
        rules = view.data.events.rules if view.data.events else log.rules
        earlier, later = self._live_events(view)
        live = LiveCounts(earlier)
        items = ItemState(view.vectors, live)
        added = 0
        at = float(earlier.times.max(initial=-np.inf))
        for user, time, first, end in zip(*(column.tolist() for column in self.moments), strict=True):
            if (due := int(later.times.searchsorted(time))) > added:
                live.add(later.at(slice(added, due)))
                added = due
                at = float(later.times[due - 1])
            before = slice(max(int(log.starts[user]), first - MAX_HISTORY), first)
            events = events_at(log, before, view.items(log.items[before]))
            types = [log.type_names[code] for code in log.types[before].tolist()]
            history, feedback = fold(events, rules).of_user(events, types)
            now = float(np.fmax.reduce(events.times[-1:], initial=at))
            now = time if now == -np.inf else now
            live.advance(now)
            state = view.state(user, history, feedback, now)
            answers = first + np.flatnonzero(self.is_answer(log, slice(first, end)))
            answered_at = float(log.times[answers].max(initial=-np.inf))
            yield Question(items, state, np.unique(view.items(log.items[answers])), answered_at)

    def _live_events(self, view: ModelView) -> tuple[LiveEvents, LiveEvents]:
        """Return the events before the cut, as a server would hold them then, and those after it."""
        log = self.log
        width = view.data.positives.shape[1]
        ends = log_before(log, self.cut).ends
        earlier: list[LiveEvents] = []
        later: list[LiveEvents] = []
        counted = np.zeros(len(log.items), bool)
        for _, places, feedback in blocks(replace(log, ends=ends), width):
            counted[places] = feedback.event_strengths > 0
        for users, places, _ in blocks(log, width):
            kept = np.where(places < ends[users], counted[places], is_liked(log, places)) & ~np.isnan(log.times[places])
            columns = log.items[places[kept]]
            events = LiveEvents.of(
                users[kept], view.items(columns), log.times[places[kept]], users[kept] * width + columns
            )
            earlier.append(events.at(events.times < self.cut))
            later.append(events.at(events.times >= self.cut))
            if sum(len(part.users) for part in earlier) > 2 * MAX_EVENTS:
                earlier = [LiveEvents.newest(earlier)]
        joined = LiveEvents(*map(np.concatenate, zip(*later, strict=True)))
        return LiveEvents.newest(earlier), joined.at(np.lexsort((joined.ties, joined.times)))


def _evenly(moments: Moments, most: int) -> Moments:
    count = len(moments.users)
    return moments.at(np.linspace(0, count - 1, min(count, most)).astype(int))


def row_of(matrix: Sparse, row: int) -> tuple[Indices, Vector]:
    own = slice(matrix.indptr[row], matrix.indptr[row + 1])
    return matrix.indices[own], matrix.data[own]
