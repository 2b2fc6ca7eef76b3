"""The neighbours of a row in a graph built from features, looked up by the features alone.

Such a graph's edges are in no table, so a request cannot name them. Rows with the same features share one entry;
features that training never saw borrow from the most similar entries.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from solver.numerics.arrays import Arrays, Indices, Matrix, Sparse, Vector
from solver.scoring.query import FeatureRow

MAX_SEARCHED = 50_000
NEAREST_ENTRIES = 10
STORED_KEYS = {"hashes": "keys", "sums": "pulls", "indptr": "ends", "indices": "holders", "values": "values"}
"""The name under which snapshots store each field."""


@dataclass(frozen=True)
class FeatureNeighbours:
    """An index from a row of features to its degree and the sum of its neighbours' factors."""

    hashes: NDArray[np.int64]
    """(distinct,) rising hashes of the feature rows."""
    sums: Matrix
    """(distinct, 1 + k) the degree, then the sum of the neighbours' factors."""
    indptr: Indices
    indices: Indices
    values: Vector
    """With `indptr` and `indices`, a CSR inverted index from each feature column to the entries that use it."""

    @classmethod
    def build(cls, features: Sparse, graph: Sparse, factors: Matrix) -> tuple["FeatureNeighbours", Matrix]:
        """Return the index, and the (rows, 1 + k) entry of every training row."""
        hashes, firsts, positions, counts = np.unique(
            _hashes(features.indptr, features.indices, features.data),
            return_index=True,
            return_inverse=True,
            return_counts=True,
        )
        means = Sparse((1 / counts[positions], (positions, np.arange(len(positions)))), dtype=np.float32)
        sums = means @ np.column_stack([graph.sum(axis=1), graph @ factors]).astype(np.float32)
        searched = Sparse(features[firsts[:MAX_SEARCHED]].T)
        return cls(hashes, sums, searched.indptr, searched.indices, searched.data), sums[positions]

    def lookup(self, features: FeatureRow) -> Vector:
        """Return (1 + k,), all zero where no row has anything in common with these features."""
        columns = features.columns
        values = features.values
        if not len(columns):
            return np.zeros(self.sums.shape[1])
        key = _hashes(np.array([0, len(columns)]), columns, values)[0]
        position = np.searchsorted(self.hashes, key)
        if position < len(self.hashes) and self.hashes[position] == key:
            return self.sums[position].astype(np.float64)
        similarity = np.zeros(min(len(self.hashes), MAX_SEARCHED))
        for start, end, value in zip(self.indptr[columns], self.indptr[columns + 1], values, strict=True):
            similarity[self.indices[start:end]] += value * self.values[start:end]
        best = np.argpartition(-similarity, min(NEAREST_ENTRIES, len(similarity) - 1))[:NEAREST_ENTRIES]
        best = best[similarity[best] > 0]
        return self.sums[best].sum(axis=0, dtype=np.float64) / max(1, len(best))

    def pack(self, prefix: str) -> Arrays:
        return {f"{prefix}.{key}": getattr(self, name) for name, key in STORED_KEYS.items()}

    @classmethod
    def unpack(cls, arrays: Arrays, prefix: str) -> "FeatureNeighbours | None":
        """Return None if nothing is stored under this prefix."""
        if f"{prefix}.keys" not in arrays:
            return None
        return cls(**{name: arrays[f"{prefix}.{key}"] for name, key in STORED_KEYS.items()})


def _hashes(indptr: Indices, columns: Indices, values: Vector) -> NDArray[Any]:
    """Hash each row by adding up its scrambled entries. Snapshots hold these, so the recipe must never change."""
    mixed = (columns.astype(np.uint64) << np.uint64(32)) | values.astype(np.float32).view(np.uint32)
    for multiplier in 0xBF58476D1CE4E5B9, 0x94D049BB133111EB:
        mixed = (mixed ^ (mixed >> np.uint64(31))) * np.uint64(multiplier)
    sums = np.concatenate([np.zeros(1, np.uint64), np.cumsum(mixed)])
    return np.diff(sums[indptr]).view(np.int64)
