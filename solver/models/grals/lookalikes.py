"""What a graph built from features pulls a row towards, looked up by the features alone.

Such a graph's edges are in no table, so a request cannot name them. Rows with the same features share one entry;
features that training never saw borrow from the most similar entries.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from solver.models.factor_model import FeatureRow
from solver.numerics.arrays import Indices, Matrix, Sparse, Vector

MAX_SEARCHED = 50_000
BORROWED = 10


@dataclass(frozen=True)
class Lookalikes:
    keys: NDArray[np.int64]
    """(distinct,) rising hashes of the feature rows."""
    pulls: Matrix
    """(distinct, 1 + k) the degree, then the sum of the neighbours' factors."""
    ends: Indices
    holders: Indices
    values: Vector
    """With `ends` and `holders`, for each feature column the searched entries that use it."""

    @classmethod
    def build(cls, features: Sparse, graph: Sparse, factors: Matrix) -> tuple["Lookalikes", Matrix]:
        """Also return every row's pull, (rows, 1 + k)."""
        keys, firsts, places, counts = np.unique(
            _hashes(features.indptr, features.indices, features.data),
            return_index=True,
            return_inverse=True,
            return_counts=True,
        )
        means = Sparse((1 / counts[places], (places, np.arange(len(places)))), dtype=np.float32)
        pulls = means @ np.column_stack([graph.sum(axis=1), graph @ factors]).astype(np.float32)
        searched = Sparse(features[firsts[:MAX_SEARCHED]].T)
        return cls(keys, pulls, searched.indptr, searched.indices, searched.data), pulls[places]

    def pull(self, attributes: FeatureRow) -> Vector:
        """Return (1 + k,), all zero where no row has anything in common with these attributes."""
        columns = attributes.columns
        values = attributes.values
        if not len(columns):
            return np.zeros(self.pulls.shape[1])
        key = _hashes(np.array([0, len(columns)]), columns, values)[0]
        place = np.searchsorted(self.keys, key)
        if place < len(self.keys) and self.keys[place] == key:
            return self.pulls[place].astype(np.float64)
        similarity = np.zeros(min(len(self.keys), MAX_SEARCHED))
        for start, end, value in zip(self.ends[columns], self.ends[columns + 1], values, strict=True):
            similarity[self.holders[start:end]] += value * self.values[start:end]
        best = np.argpartition(-similarity, min(BORROWED, len(similarity) - 1))[:BORROWED]
        best = best[similarity[best] > 0]
        return self.pulls[best].sum(axis=0, dtype=np.float64) / max(1, len(best))


def _hashes(ends: Indices, columns: Indices, values: Vector) -> NDArray[Any]:
    """Hash each row by adding up its scrambled entries. Snapshots hold these, so the recipe must never change."""
    mixed = (columns.astype(np.uint64) << np.uint64(32)) | values.astype(np.float32).view(np.uint32)
    for multiplier in 0xBF58476D1CE4E5B9, 0x94D049BB133111EB:
        mixed = (mixed ^ (mixed >> np.uint64(31))) * np.uint64(multiplier)
    sums = np.concatenate([np.zeros(1, np.uint64), np.cumsum(mixed)])
    return np.diff(sums[ends]).view(np.int64)
