"""A user's vector, with what it takes to split a score by cause."""

from dataclasses import dataclass

import numpy as np

from solver.models.factor_model import Evidence
from solver.models.one_class.kernels.exact import trace_row
from solver.numerics.arrays import Matrix, Vector


@dataclass(frozen=True)
class Pulls:
    """The causes of a vector other than history: each friend's pull, weighted attribute vectors, and a baseline."""

    friends: Matrix
    features: Matrix
    feature_weights: Vector
    baseline: Vector

    def total(self) -> Vector:
        total = self.baseline
        if len(self.friends):
            total = total + self.friends.sum(axis=0)
        if len(self.features):
            total = total + self.feature_weights @ self.features
        return total

    def evidence(self, lenses: Matrix, history: Matrix) -> Evidence:
        """Split `lenses @ total()`, for (t, k) lenses in float64."""
        friends = lenses @ self.friends.T
        return Evidence(history, friends, lenses @ self.features.T * self.feature_weights, lenses @ self.baseline)


@dataclass(frozen=True)
class ColdUser:
    """A user with no history, who is the sum of the pulls."""

    vector: Vector
    pulls: Pulls
    history_length: int

    def evidence(self, item_factors: Matrix) -> Evidence:
        lenses = np.asarray(item_factors, np.float64)
        return self.pulls.evidence(lenses, np.zeros((len(lenses), self.history_length)))


@dataclass(frozen=True)
class WarmUser:
    """The solution of (diag(diagonal) + Hᵀdiag(bends)H) vector = Hᵀtargets + pull, where H is `history`."""

    vector: Vector
    bends: Vector
    targets: Vector
    history: Matrix
    diagonal: Vector
    pull: Vector
    pulls: Pulls

    def evidence(self, item_factors: Matrix) -> Evidence:
        items = np.ascontiguousarray(item_factors, np.float64)
        if items.shape[1:] != self.vector.shape:
            raise ValueError(f"Expected item factors of rank {len(self.vector)}, not of shape {items.shape}.")
        row = self.history, self.diagonal, self.pull, self.vector, self.bends, self.targets
        return self.pulls.evidence(*trace_row(*row, items))
