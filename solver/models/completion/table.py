"""A table of labels and features with gaps. It is the paper's [Y; X] transposed: one row for each thing."""

from dataclasses import dataclass, replace

import numpy as np

from solver.numerics.arrays import Mask, Matrix


@dataclass(frozen=True)
class Table:
    values: Matrix
    """(n, t + d) labels of ±1, then standardised features; zero in the gaps."""
    observed: Mask
    labels: int
    """t"""

    def without(self, hidden: Mask) -> "Table":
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
