"""One user's row as a small linear system, and its scores split by cause."""

from dataclasses import dataclass

import numpy as np

from solver.arrays import Matrix, Vector
from solver.model import Evidence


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
    """The vector [free, fixed], where system @ free = pulls and `fixed` follows from the attributes alone."""

    vector: Vector
    system: Matrix
    pulls: Causes
    fixed_by_feature: Matrix
    """(attribute columns, fixed) each column's share of `fixed`. What remains of it is baseline."""

    @classmethod
    def solve(cls, system: Matrix, pulls: Causes, fixed: Vector, fixed_by_feature: Matrix) -> "SolvedRow":
        return cls(np.concatenate([np.linalg.solve(system, pulls.total()), fixed]), system, pulls, fixed_by_feature)

    def evidence(self, item_factors: Matrix) -> Evidence:
        free = len(self.system)
        items = item_factors.astype(np.float64)
        levers = np.linalg.solve(self.system, items[:, :free].T).T
        direct = items[:, free:] @ self.fixed_by_feature.T
        return Evidence(
            history=levers @ self.pulls.history.T,
            neighbours=levers @ self.pulls.neighbours.T,
            features=levers @ self.pulls.features.T + direct,
            baseline=levers @ self.pulls.baseline + items[:, free:] @ self.vector[free:] - direct.sum(axis=1),
        )
