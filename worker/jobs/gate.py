"""Comparing a scheduled model with the active one, on pairs that neither was trained on.

Some of the pairs that arrived after the active model are kept from the new one. Both then solve the same users from
the same histories, as the API would, and are scored on those pairs.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import orjson

from solver.arrays import Indices, Mask, Matrix, Sparse, Vector
from solver.evaluation.lists import top_lists
from solver.evaluation.ranking import per_user_ndcg
from solver.model import Links
from store.snapshots.format import Snapshot
from worker.jobs.matrices import Loaded

K = 20
MIN_USERS = 30
MAX_USERS = 2_000
MARGIN = 0.05
STANDARD_ERRORS = 2


@dataclass(frozen=True)
class Gate:
    loaded: Loaded
    """The data without the held-out pairs."""
    users: Indices
    held_out: Sparse
    """(u, n) ratings or weights."""
    rated: bool

    @classmethod
    def hold_out(cls, loaded: Loaded, rated: bool, seed: int) -> "Gate | None":
        """Return None if too few users have new pairs for a comparison to mean anything."""
        data, rng = loaded.data, np.random.default_rng(seed)
        judged = data.ratings if rated else data.positives
        if judged is None or loaded.fresh is None:
            return None
        pairs = np.intersect1d(_pairs(loaded.fresh), _pairs(judged), assume_unique=True)
        pairs = pairs[rng.random(len(pairs)) < 0.5]
        users = np.sort(rng.permutation(np.unique(pairs // judged.shape[1]))[:MAX_USERS])
        if len(users) < MIN_USERS:
            return None
        pairs = pairs[np.isin(pairs // judged.shape[1], users)]

        def unheld(matrix: Sparse) -> Mask:
            return ~np.isin(_pairs(matrix), pairs)

        kept = unheld(data.positives)
        rest = replace(
            data,
            positives=_keep(data.positives, kept),
            times=None if data.times is None else data.times[kept],
            ratings=None if data.ratings is None else _keep(data.ratings, unheld(data.ratings)),
        )
        return cls(replace(loaded, data=rest), users, _keep(judged, ~unheld(judged))[users], rated)

    def compare(self, candidate: Snapshot, active: Snapshot) -> dict[str, Any]:
        """The candidate fails if it is worse by a clear margin, and by more than chance would explain."""
        new, old = self._per_user(candidate), self._per_user(active)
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
        data, model = self.loaded.data, snapshot.model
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


def _pairs(matrix: Sparse) -> Indices:
    return np.repeat(np.arange(matrix.shape[0]) * matrix.shape[1], np.diff(matrix.indptr)) + matrix.indices


def _keep(matrix: Sparse, kept: Mask) -> Sparse:
    starts = np.append(0, kept.cumsum())[matrix.indptr].astype(matrix.indptr.dtype)
    return Sparse((matrix.data[kept], matrix.indices[kept], starts), shape=matrix.shape)


def _gather(factors: Matrix, rows: Indices) -> Matrix:
    return factors[rows] * (rows >= 0)[:, None]


def _links(matrix: Sparse, user: int, factors: Matrix, rows: Indices) -> Links:
    """Return one row's entries, without those that the model does not know."""
    own = slice(matrix.indptr[user], matrix.indptr[user + 1])
    found = rows[matrix.indices[own]]
    return Links(factors[found[found >= 0]], found[found >= 0], matrix.data[own][found >= 0])
