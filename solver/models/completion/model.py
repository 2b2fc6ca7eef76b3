"""A table with gaps, and the model that completes any one of its rows from what is known of it now.

With Z = UΣVᵀ and C = V√Σ, each row of the solution is z = Ca, where a minimises that row's losses plus ½μ‖a‖².
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from solver.numerics.arrays import Mask, Matrix, Vector


@dataclass(frozen=True)
class PartialTable:
    """A table of labels and features with gaps. It is the paper's [Y; X] transposed: a row for each instance."""

    values: Matrix
    """(n, t + d) labels of ±1, then standardised features; zero in the gaps."""
    observed: Mask
    labels: int
    """t, the number of label columns."""

    def without(self, hidden: Mask) -> "PartialTable":
        return replace(self, values=np.where(hidden, 0, self.values), observed=self.observed & ~hidden)

    def counts(self) -> tuple[int, int]:
        """Return |Ω_Y| and |Ω_X|."""
        return int(self.observed[:, : self.labels].sum()), int(self.observed[:, self.labels :].sum())

    def label_error(self, scores: Matrix) -> float:
        """Return the share of the observed labels whose sign the scores miss."""
        wrong = ((scores > 0) != (self.values > 0)) & self.observed
        return float(wrong[:, : self.labels].sum() / self.counts()[0])

    def feature_error(self, scores: Matrix) -> float:
        """Return the squared error on the observed features, relative to that of guessing zero."""
        errors = ((scores - self.values) * self.observed)[:, self.labels :]
        return float(np.square(errors).sum() / (np.square(self.values[:, self.labels :]).sum() or 1))


NEWTON_STEPS = 50


@dataclass(frozen=True)
class CompletionModel:
    """The column factors of a completed table, from which a row's gaps are filled."""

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
            miss_probabilities = expit(-targets * scores)
            gradient = row + (weights * np.where(is_label, -targets * miss_probabilities, scores - targets)) @ columns
            curvatures = weights * np.where(is_label, miss_probabilities * (1 - miss_probabilities), 1)
            move = np.linalg.solve(np.eye(len(row)) + columns.T @ (curvatures[:, None] * columns), -gradient)
            present = cost(row)
            if -gradient @ move <= 1e-12 * present:
                break
            while cost(row + move) > present:
                move /= 2
            row += move
        return (self.columns @ row + offsets)[: len(values)]
