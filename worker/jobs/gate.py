"""Comparing a scheduled model with the active one, on pairs that neither was trained on.

Some of the pairs that arrived after the active model are kept from the new one. Both then solve the same users from
the same histories, as the API would, and are scored on those pairs.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import orjson

from solver.evaluation.lists import top_lists
from solver.evaluation.ranking import per_user_ndcg
from solver.evaluation.splits import keep_entries
from solver.models.factor_model import Neighbours
from solver.numerics.arrays import Indices, Mask, Matrix, Sparse, Vector
from store.snapshots.format import Snapshot
from worker.matrices.loading import TrainingSet
from worker.matrices.storage import places_of

K = 20
MIN_USERS = 30
MAX_USERS = 2_000
MAX_CANDIDATES = 20_000
MARGIN = 0.05
STANDARD_ERRORS = 2


@dataclass(frozen=True)
class Gate:
    loaded: TrainingSet
    """The data without the held-out pairs."""
    users: Indices
    held_out: Sparse
    """(u, n) ratings or weights."""
    rated: bool

    @classmethod
    def hold_out(cls, loaded: TrainingSet, rated: bool, seed: int) -> "Gate | None":
        """Return None if too few users have new pairs for a comparison to mean anything."""
        data = loaded.data
        rng = np.random.default_rng(seed)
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
        return cls(replace(loaded, data=rest), users, keep_entries(judged[users], is_held(judged)), rated)

    def compare(self, candidate: Snapshot, active: Snapshot) -> dict[str, Any]:
        """The candidate fails if it is worse by a clear margin, and by more than chance would explain."""
        new = self._per_user(candidate)
        old = self._per_user(active)
        losses = new - old if self.rated else old - new
        noise = STANDARD_ERRORS * losses.std(ddof=1) / np.sqrt(len(losses))
        return {
            "passed": bool(losses.mean() <= max(MARGIN * old.mean(), noise)),
            "measure": "rmse" if self.rated else "ndcg",
            "users": len(self.users),
            "candidate": float(new.mean()),
            "active": float(old.mean()),
        }

    def _per_user(self, snapshot: Snapshot) -> Vector:
        data = self.loaded.data
        model = snapshot.model
        entries = data.ratings if self.rated and data.ratings is not None else data.positives
        user_rows = snapshot.users.ids.rows_of(self.loaded.users.entities.ids)
        item_rows = snapshot.items.ids.rows_of(self.loaded.items.entities.ids)
        items = _gather(model.item_factors, item_rows)
        vectors = np.tile(snapshot.users.groups.split.mean, (len(self.users), 1))
        for place, user in enumerate(self.users):
            stored = self.loaded.users.entities.features[user]
            history = _links(entries, user, model.item_factors, item_rows)
            friends = _links(data.users.graph, user, model.user_factors, user_rows)
            attributes = snapshot.users.attributes(user_rows[user], orjson.loads(stored), stored)
            if solved := model.solve_user(history, friends, attributes):
                vectors[place] = solved.vector
        if model.rating_range is None:
            return per_user_ndcg(top_lists(vectors, items, entries[self.users], K), self.held_out)
        items[item_rows < 0] = snapshot.items.groups.split.mean
        counts = np.diff(self.held_out.indptr)
        predicted = np.einsum("ek,ek->e", vectors.repeat(counts, axis=0), items[self.held_out.indices])
        squares = np.square(predicted.clip(*model.rating_range) - self.held_out.data)
        return np.sqrt(np.add.reduceat(squares, self.held_out.indptr[:-1]) / counts)


def _pairs(matrix: Sparse, users: Indices) -> Indices:
    own = matrix[users]
    return np.repeat(users * matrix.shape[1], np.diff(own.indptr)) + own.indices


def _gather(factors: Matrix, rows: Indices) -> Matrix:
    return factors[rows] * (rows >= 0)[:, None]


def _links(matrix: Sparse, user: int, factors: Matrix, rows: Indices) -> Neighbours:
    """Return one row's entries, without those that the model does not know."""
    own = slice(matrix.indptr[user], matrix.indptr[user + 1])
    found = rows[matrix.indices[own]]
    return Neighbours(factors[found[found >= 0]], found[found >= 0], matrix.data[own][found >= 0])
