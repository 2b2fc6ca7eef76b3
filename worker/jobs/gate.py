"""Comparing a scheduled model with the active one, on pairs that neither was trained on.

Some of the pairs that arrived after the active model are kept from the new one. Both then solve the same users from
the same histories, as the API would, and are scored on those pairs.
"""

from dataclasses import dataclass, replace

import numpy as np
import orjson

from solver.evaluation.ranking import per_user_ndcg
from solver.evaluation.ratings import rmse
from solver.evaluation.splits import keep_entries
from solver.models.params import JobParams
from solver.models.recommender import Recommender
from solver.numerics.arrays import Indices, Mask, Sparse, Vector
from solver.scoring.query import History, Neighbours, UserFeedback, UserState
from solver.scoring.scorer import Scorer
from solver.scoring.topk import Eligible, Selection
from solver.scoring.vectors import ItemVectors, TopKIndex
from store.snapshots.format import Snapshot
from store.training.model_record import Verdict
from worker.jobs.assembly import assemble
from worker.matrices.loading import TrainingSet
from worker.matrices.storage import places_of
from worker.recipes.contract import TrainResult

K = 20
MIN_USERS = 30
MAX_USERS = 2_000
MAX_CANDIDATES = 20_000
MARGIN = 0.05
STANDARD_ERRORS = 2


@dataclass(frozen=True)
class Gate:
    """The held-out pairs on which a candidate is compared with the active model."""

    training_set: TrainingSet
    """The data without the held-out pairs."""
    active: Snapshot
    params: JobParams
    users: Indices
    held_out: Sparse
    """(u, n) ratings or weights."""

    @classmethod
    def hold_out(cls, loaded: TrainingSet, active: Snapshot, params: JobParams) -> "Gate | None":
        """Return None if too few users have new pairs for a comparison to mean anything."""
        rated = active.model.rating_range is not None
        data = loaded.data
        rng = np.random.default_rng(params.seed)
        judged = data.ratings if rated else data.positives
        if judged is None or loaded.fresh is None:
            return None
        candidates = np.flatnonzero((np.diff(loaded.fresh.indptr) > 0) & (np.diff(judged.indptr) > 0))
        candidates = np.sort(rng.permutation(candidates)[:MAX_CANDIDATES])
        pairs = np.intersect1d(_pairs(loaded.fresh, candidates), _pairs(judged, candidates), assume_unique=True)
        pairs = pairs[rng.random(len(pairs)) < 0.5]
        users = np.sort(rng.permutation(np.unique(pairs // judged.shape[1]))[:MAX_USERS])
        if len(users) < MIN_USERS:
            return None

        def is_held(matrix: Sparse) -> Mask:
            return np.isin(_pairs(matrix, users), pairs)

        def held(matrix: Sparse) -> Indices:
            return places_of(matrix, users)[is_held(matrix)]

        storage = loaded.storage
        places = held(data.positives)
        rest = replace(
            data,
            positives=storage.without_entries(data.positives, places),
            times=None if data.times is None else storage.without(data.times, places),
            ratings=None if data.ratings is None else storage.without_entries(data.ratings, held(data.ratings)),
        )
        return cls(replace(loaded, data=rest), active, params, users, keep_entries(judged[users], is_held(judged)))

    def judge(self, trained: TrainResult) -> Verdict | None:
        """The candidate fails if it is worse by a clear margin, and by more than chance would explain.

        Return None if one model predicts ratings and the other does not.
        """
        rated = self.active.model.rating_range is not None
        if (trained.model.rating_range is not None) != rated:
            return None
        new = self._per_user(assemble(trained, self.training_set, self.params))
        old = self._per_user(self.active)
        losses = new - old if rated else old - new
        noise = STANDARD_ERRORS * losses.std(ddof=1) / np.sqrt(len(losses))
        return {
            "passed": bool(losses.mean() <= max(MARGIN * old.mean(), noise)),
            "measure": "rmse" if rated else "ndcg",
            "users": len(self.users),
            "candidate": float(new.mean()),
            "active": float(old.mean()),
        }

    def _per_user(self, snapshot: Snapshot) -> Vector:
        served = ServedSnapshot(snapshot, self.training_set)
        scale = snapshot.model.rating_range
        lists = np.full((len(self.users), K), -1)
        errors = np.zeros(len(self.users))
        for place, user in enumerate(self.users):
            state = served.user_state(user)
            scorer = served.recommender.scorer(served.vectors, state)
            if scale is None:
                best = scorer.top_k(Eligible(served.selection, state.feedback.items), K).items
                lists[place, : len(best)] = served.columns[best]
            else:
                own = slice(self.held_out.indptr[place], self.held_out.indptr[place + 1])
                predicted = served.ratings(scorer, self.held_out.indices[own]).clip(*scale)
                errors[place] = rmse(predicted, self.held_out.data[own])
        return per_user_ndcg(lists, self.held_out) if scale is None else errors


class ServedSnapshot:
    """A snapshot as the API would serve it on a training set, whose items and users it may know only in part."""

    def __init__(self, snapshot: Snapshot, loaded: TrainingSet) -> None:
        self._snapshot = snapshot
        self._loaded = loaded
        self._user_rows = snapshot.users.ids.rows_of(loaded.users.entities.ids)
        self._items = snapshot.items.ids.rows_of(loaded.items.entities.ids)
        later = self._items < 0
        count = len(snapshot.items.counts) + int(later.sum())
        self._items[later] = np.arange(len(snapshot.items.counts), count)
        self.columns = np.full(count, -1)
        """Each item's column in the training set, or -1 if it is gone."""
        self.columns[self._items] = np.arange(len(self._items))
        self.vectors = ItemVectors.of(TopKIndex.of(snapshot.model.item_factors), count)
        self.selection = Selection.of(self.columns >= 0, self.vectors)
        self.recommender = Recommender(snapshot.trained)

    def user_state(self, user: int) -> UserState:
        data = self._loaded.data
        columns, weights = _row(data.positives, user)
        rated, ratings = _row(data.ratings, user) if data.ratings is not None else (columns[:0], weights[:0])
        items = np.union1d(self._items[columns], self._items[rated])
        feedback = UserFeedback(items, np.zeros(len(items), np.float32), np.full(len(items), np.nan, np.float32))
        feedback.weights[items.searchsorted(self._items[columns])] = weights
        feedback.ratings[items.searchsorted(self._items[rated])] = ratings
        friends, strengths = _row(data.users.graph, user)
        rows = self._user_rows[friends]
        known = Neighbours(self._snapshot.model.user_factors[rows[rows >= 0]], rows[rows >= 0], strengths[rows >= 0])
        stored = self._loaded.users.entities.features[user]
        features = self._snapshot.users.feature_row(self._user_rows[user], orjson.loads(stored), stored)
        return UserState(History.untimed(feedback), feedback, known, features)

    def ratings(self, scorer: Scorer, columns: Indices) -> Vector:
        """Predict ratings, taking an unknown user or item for the average one."""
        user = scorer.vector if len(scorer.vector) else self._snapshot.users.groups.split.mean
        items = self._items[columns]
        average = self._snapshot.items.groups.split.mean @ user
        return np.where(self.vectors.model_rows(items) < 0, average, self.vectors.dot(items, user))


def _pairs(matrix: Sparse, users: Indices) -> Indices:
    own = matrix[users]
    return np.repeat(users * matrix.shape[1], np.diff(own.indptr)) + own.indices


def _row(matrix: Sparse, user: int) -> tuple[Indices, Vector]:
    own = slice(matrix.indptr[user], matrix.indptr[user + 1])
    return matrix.indices[own], matrix.data[own]
