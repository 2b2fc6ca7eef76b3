"""One user's row as a small linear system, and its scores split by cause."""

from dataclasses import dataclass

import numpy as np

from solver.models.factor_model import Evidence
from solver.numerics.arrays import Matrix, Vector


@dataclass(frozen=True)
class RatingScale:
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
        return np.where(np.isnan(ratings), self.liked, ratings.astype(np.float64))


@dataclass(frozen=True)
class Causes:
    """A vector as a sum: one row for each item of the history, friend and attribute column, and a baseline."""

    history: Matrix
    neighbours: Matrix
    features: Matrix
    baseline: Vector

    def total(self) -> Vector:
        return self.history.sum(axis=0) + self.neighbours.sum(axis=0) + self.features.sum(axis=0) + self.baseline


@dataclass(frozen=True)
class SolvedRow:
    """The vector origin + [move, 0], where system @ move = pulls and the origin follows from the attributes alone."""

    vector: Vector
    system: Matrix
    pulls: Causes
    origin: Vector
    origin_by_feature: Matrix
    """(attribute columns, k) each column's share of the origin. What remains of it is baseline."""

    @classmethod
    def solve(cls, system: Matrix, pulls: Causes, origin: Vector, origin_by_feature: Matrix) -> "SolvedRow":
        vector = origin.copy()
        vector[: len(system)] += np.linalg.solve(system, pulls.total())
        return cls(vector, system, pulls, origin, origin_by_feature)

    def evidence(self, item_factors: Matrix) -> Evidence:
        items = item_factors.astype(np.float64)
        levers = np.linalg.solve(self.system, items[:, : len(self.system)].T).T
        direct = items @ self.origin_by_feature.T
        return Evidence(
            history=levers @ self.pulls.history.T,
            neighbours=levers @ self.pulls.neighbours.T,
            features=levers @ self.pulls.features.T + direct,
            baseline=levers @ self.pulls.baseline + items @ self.origin - direct.sum(axis=1),
        )
