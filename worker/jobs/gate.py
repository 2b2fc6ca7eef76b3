"""Comparing a scheduled model with the active one, on events that neither was trained on.

With times, the latest of the events that came after the active model are kept from the new one, and replayed to both.
Without, some of the new pairs are kept from it. Both models answer from the same histories, through the scorer.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import orjson

from solver.evaluation.ratings import rmse
from solver.evaluation.splits import keep_entries
from solver.models.live.counts import LiveCounts
from solver.models.live.events import LiveEvents
from solver.models.params import JobParams
from solver.models.recommender import Recommender
from solver.numerics.arrays import Indices, Mask, Sparse, Vector
from solver.numerics.threads import single_threaded_blas
from solver.scoring.query import FeatureRow
from solver.scoring.topk import Selection
from solver.scoring.vectors import ItemVectors, TopKIndex
from store.snapshots.format import Snapshot
from store.training.model_record import Verdict
from worker.jobs.assembly import assemble
from worker.jobs.weighing import weighed
from worker.matrices.events import SHARE, data_before, present_times, time_cut
from worker.matrices.loading import TrainingSet
from worker.matrices.sampled import pairs_of
from worker.matrices.storage import places_of
from worker.recipes.contract import TrainResult
from worker.tuning.comparison import MODEL, Comparison
from worker.tuning.questions import ModelView, Question, Replay, row_of, untimed_questions
from worker.tuning.rating_validation import later_ratings

MIN_USERS = 30
MAX_USERS = 2_000
MAX_CANDIDATES = 20_000
MARGIN = 0.05
STANDARD_ERRORS = 2


@dataclass(frozen=True)
class HeldOut:
    """Some users, and their (u, n) ratings or weights that were held out."""

    users: Indices
    entries: Sparse


@dataclass(frozen=True)
class SnapshotView(ModelView):
    """A dataset as a snapshot numbers it, which may know only some of its users and items."""

    snapshot: Snapshot
    loaded: TrainingSet
    indexes: Indices
    rows: Indices

    @classmethod
    def of_snapshot(cls, snapshot: Snapshot, loaded: TrainingSet) -> "SnapshotView":
        indexes = snapshot.items.ids.rows_of(loaded.items.entities.ids)
        later = indexes < 0
        count = len(snapshot.items.counts) + int(later.sum())
        indexes[later] = np.arange(len(snapshot.items.counts), count)
        index = TopKIndex.of(snapshot.model.item_factors, snapshot.blend.usual_length)
        vectors = ItemVectors.of(index, id_ranks=np.arange(count))
        present = Selection.of(np.isin(np.arange(count), indexes), vectors)
        rows = snapshot.users.ids.rows_of(loaded.users.entities.ids)
        return cls(loaded.data, snapshot.model, vectors, present, snapshot, loaded, indexes, rows)

    def items(self, columns: Indices) -> Indices:
        return self.indexes[columns]

    def user_rows(self, users: Indices) -> Indices:
        return self.rows[users]

    def features(self, user: int) -> FeatureRow:
        stored = self.loaded.users.entities.features[user]
        return self.snapshot.users.feature_row(self.rows[user], orjson.loads(stored), stored)


@dataclass(frozen=True)
class Gate:
    """The held-out events on which a candidate is compared with the active model."""

    training_set: TrainingSet
    """The data without them."""
    active: Snapshot
    params: JobParams
    held_out: HeldOut | Replay

    @classmethod
    def hold_out(cls, loaded: TrainingSet, active: Snapshot, params: JobParams) -> "Gate | None":
        """Return None if too little is new for a comparison to mean anything."""
        rated = active.model.rating_range is not None
        found = (
            _at_random(loaded, rated, params.seed) if time_cut(loaded.data.events) is None else _in_time(loaded, rated)
        )
        return found and cls(found[0], active, params, found[1])

    @single_threaded_blas()
    def judge(self, trained: TrainResult) -> Verdict | None:
        """The candidate fails if it is worse by a clear margin, and by more than chance would explain.

        Return None if one model predicts ratings and the other does not.
        """
        rated = self.active.model.rating_range is not None
        if (trained.model.rating_range is not None) != rated:
            return None
        measure = self._errors if rated else self._ndcg
        new = measure(SnapshotView.of_snapshot(assemble(trained, self.training_set, self.params), self.training_set))
        old = measure(
            SnapshotView.of_snapshot(self.active, weighed(self.training_set, self.active.blend.meaning_weights))
        )
        losses = new - old if rated else old - new
        noise = STANDARD_ERRORS * losses.std(ddof=1) / np.sqrt(len(losses))
        return {
            "passed": bool(losses.mean() <= max(MARGIN * old.mean(), noise)),
            "measure": "rmse" if rated else "ndcg",
            "users": len(losses),
            "candidate": float(new.mean()),
            "active": float(old.mean()),
        }

    def _questions(self, view: SnapshotView) -> Iterator[Question]:
        if isinstance(self.held_out, HeldOut):
            questions = untimed_questions(view, self.held_out.users, self.held_out.entries)
            # A blend that was learned in time is served with live counts, which these questions have none of.
            return (question._replace(items=question.items._replace(live=_no_events())) for question in questions)
        questions = self.held_out.questions(view)
        if view.snapshot.blend.live:
            return questions
        return (question._replace(items=question.items._replace(live=None)) for question in questions)

    def _ndcg(self, view: SnapshotView) -> Vector:
        comparison = Comparison(view, view.snapshot.trained, {MODEL: view.snapshot.blend})
        for question in self._questions(view):
            comparison.ask(question)
        return comparison.ndcg(MODEL)

    def _errors(self, view: SnapshotView) -> Vector:
        """Return each user's RMSE. An unknown user or item is taken for the average one."""
        snapshot = view.snapshot
        assert isinstance(self.held_out, HeldOut)
        assert snapshot.model.rating_range
        recommender = Recommender(snapshot.trained)
        errors = []
        for place, question in enumerate(self._questions(view)):
            columns, actual = row_of(self.held_out.entries, place)
            vector = recommender.scorer(question.items, question.user).vector
            vector = vector if len(vector) else snapshot.users.groups.split.mean
            items = view.items(columns)
            average = snapshot.items.groups.split.mean @ vector
            predicted = np.where(view.vectors.sources[items] < 0, average, view.vectors.dot(items, vector))
            errors.append(rmse(predicted.clip(*snapshot.model.rating_range), actual))
        return np.array(errors)


def _no_events() -> LiveCounts:
    return LiveCounts(LiveEvents.newest([]))


def _in_time(loaded: TrainingSet, rated: bool) -> tuple[TrainingSet, HeldOut | Replay] | None:
    """Hold out the later half of the events that follow all that the active model saw, or the last tenth of all."""
    data = loaded.data
    assert data.events
    times = present_times(data.events)
    fresh = int(np.count_nonzero(times > loaded.seen_until))
    if fresh < 2 * MIN_USERS:
        return None
    place = len(times) - max(min(fresh // 2, int(SHARE * len(times))), 1)
    cut = max(float(np.partition(times, place)[place]), np.nextafter(loaded.seen_until, np.inf))
    earlier = data_before(data, cut, loaded.storage)
    held_out: HeldOut | Replay
    if rated:
        later = later_ratings(data, earlier)
        users = np.flatnonzero(np.diff(later.indptr))[:MAX_USERS]
        held_out = HeldOut(users, Sparse(later[users]))
    else:
        held_out = Replay.of(data.events, cut, MAX_USERS)
    count = len(held_out) if isinstance(held_out, Replay) else len(held_out.users)
    return (replace(loaded, data=earlier), held_out) if count >= MIN_USERS and earlier.positives.nnz else None


def _at_random(loaded: TrainingSet, rated: bool, seed: int) -> tuple[TrainingSet, HeldOut | Replay] | None:
    """Hold out half of the new pairs of some users."""
    data = loaded.data
    random = np.random.default_rng(seed)
    judged = data.ratings if rated else data.positives
    if judged is None or loaded.fresh is None:
        return None
    candidates = np.flatnonzero((np.diff(loaded.fresh.indptr) > 0) & (np.diff(judged.indptr) > 0))
    candidates = np.sort(random.permutation(candidates)[:MAX_CANDIDATES])
    pairs = np.intersect1d(pairs_of(loaded.fresh, candidates), pairs_of(judged, candidates), assume_unique=True)
    pairs = pairs[random.random(len(pairs)) < 0.5]
    users = np.sort(random.permutation(np.unique(pairs // judged.shape[1]))[:MAX_USERS])
    if len(users) < MIN_USERS:
        return None

    def is_held(matrix: Sparse) -> Mask:
        return np.isin(pairs_of(matrix, users), pairs)

    def without_held(matrix: Sparse) -> Sparse:
        return loaded.storage.without_entries(matrix, places_of(matrix, users)[is_held(matrix)])

    ratings = None if data.ratings is None else without_held(data.ratings)
    rest = replace(data, positives=without_held(data.positives), ratings=ratings, events=None)
    return replace(loaded, data=rest), HeldOut(users, keep_entries(judged[users], is_held(judged)))
