"""Fold-in: one user's vector as the solution of a small linear system, and its scores split by cause."""

from dataclasses import dataclass

import numpy as np

from solver.models.factor_model import Evidence
from solver.numerics.arrays import Matrix, Vector


@dataclass(frozen=True)
class RatingScale:
    """The range, mean and spread of the training ratings."""

    lowest: float
    highest: float
    mean: float
    deviation: float
    """The standard deviation; one where all ratings are equal."""
    liked: float
    """What stands in for the rating of an item that was liked but not rated: the mean of the upper ratings."""

    @classmethod
    def of(cls, ratings: Vector) -> "RatingScale":
        lowest = float(ratings.min())
        highest = float(ratings.max())
        if lowest == highest:
            return cls(lowest, highest, lowest, 1.0, lowest)
        mean = ratings.mean(dtype=np.float64)
        liked = ratings[ratings >= mean].mean(dtype=np.float64)
        return cls(lowest, highest, float(mean), float(ratings.std(dtype=np.float64)), float(liked))

    def fill(self, ratings: Vector) -> Vector:
        """Return the ratings in float64, with `liked` in place of each NaN."""
        return np.where(np.isnan(ratings), self.liked, ratings.astype(np.float64))


@dataclass(frozen=True)
class Causes:
    """A vector as a sum: one row for each item of the history, friend and feature column, and a baseline."""

    history: Matrix
    neighbours: Matrix
    features: Matrix
    baseline: Vector

    def total(self) -> Vector:
        return self.history.sum(axis=0) + self.neighbours.sum(axis=0) + self.features.sum(axis=0) + self.baseline


@dataclass(frozen=True)
class SolvedRow:
    """A folded-in user, whose vector is origin + [move, 0] where system @ move = rhs.

    The origin follows from the user's features alone.
    """

    vector: Vector
    system: Matrix
    rhs: Causes
    origin: Vector
    origin_by_feature: Matrix
    """(feature columns, k) each column's share of the origin. What remains of it is baseline."""

    @classmethod
    def solve(cls, system: Matrix, rhs: Causes, origin: Vector, origin_by_feature: Matrix) -> "SolvedRow":
        vector = origin.copy()
        vector[: len(system)] += np.linalg.solve(system, rhs.total())
        return cls(vector, system, rhs, origin, origin_by_feature)

    def evidence(self, item_factors: Matrix) -> Evidence:
        items = item_factors.astype(np.float64)
        adjoints = np.linalg.solve(self.system, items[:, : len(self.system)].T).T
        direct = items @ self.origin_by_feature.T
        return Evidence(
            history=adjoints @ self.rhs.history.T,
            neighbours=adjoints @ self.rhs.neighbours.T,
            features=adjoints @ self.rhs.features.T + direct,
            baseline=adjoints @ self.rhs.baseline + items @ self.origin - direct.sum(axis=1),
        )
