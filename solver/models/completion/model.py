"""What is kept of a completed table: enough to complete any one row from what is known of it now.

With Z = UΣVᵀ and C = V√Σ, each row of the solution is z = Ca, where a minimises that row's losses plus ½μ‖a‖².
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from solver.numerics.arrays import Mask, Matrix, Vector

NEWTON_STEPS = 50


@dataclass(frozen=True)
class CompletionModel:
    columns: Matrix
    """C: a row for each label and feature and, in MC-1, one for the column of ones."""
    biases: Vector
    """(t,)"""
    weights: Vector
    """The weight of each column's loss, over μ."""

    def complete(self, values: Vector, observed: Mask) -> Vector:
        """Return the scores of all of a row's labels and features."""
        ones = len(self.columns) - len(values)
        known = np.flatnonzero(np.pad(observed, (0, ones), constant_values=True))
        offsets = np.pad(self.biases, (0, len(self.columns) - len(self.biases)))
        columns = self.columns[known]
        weights = self.weights[known]
        is_label = known < len(self.biases)
        targets = np.pad(values, (0, ones), constant_values=1)[known]

        def cost(row: Vector) -> float:
            scores = columns @ row + offsets[known]
            losses = np.where(is_label, np.logaddexp(0, -targets * scores), (scores - targets) ** 2 / 2)
            return float(weights @ losses + row @ row / 2)

        row = np.zeros(columns.shape[1])
        for _ in range(NEWTON_STEPS):
            scores = columns @ row + offsets[known]
            doubts = expit(-targets * scores)
            gradient = row + (weights * np.where(is_label, -targets * doubts, scores - targets)) @ columns
            curvatures = weights * np.where(is_label, doubts * (1 - doubts), 1)
            move = np.linalg.solve(np.eye(len(row)) + columns.T @ (curvatures[:, None] * columns), -gradient)
            present = cost(row)
            if -gradient @ move <= 1e-12 * present:
                break
            while cost(row + move) > present:
                move /= 2
            row += move
        return (self.columns @ row + offsets)[: len(values)]
