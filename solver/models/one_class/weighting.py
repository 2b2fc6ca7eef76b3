"""The weights of a row, as functions of its number n of positives.

    confidence      u = n^-damping              a positive of weight w has c_ij = w u_i u_j
    exposure        p = n^(exposure − damping)   an unobserved pair has the weight p_i p_j
    regularization  λ = n^(shrinkage − damping)

Each is scaled to a set average, so that the exponents move weight between rows without changing the total. A row with
no positives has no weights: an empty history is not a dislike of everything.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from solver.models.one_class.settings import OneClassSettings, SideName, typical_count
from solver.numerics.arrays import Indices, Matrix


class RowWeights(NamedTuple):
    """u, p and λ: numbers for one row, or arrays for several."""

    confidence: Any
    exposure: Any
    regularization: Any


@dataclass(frozen=True)
class Weighting:
    """One side's confidence, exposure and regularization, each as scale · n^power for n positives."""

    scales: tuple[float, ...]
    powers: tuple[float, ...]

    @classmethod
    def fit(cls, counts: Indices, settings: OneClassSettings, side: SideName, serving: bool = False) -> "Weighting":
        """Return the weighting for rows with these counts.

        With `serving`, the history settings apply too. They exist because the item vectors were fitted to the training
        histories, so the best weight for a history at fold-in differs from that in training.
        """
        boost = settings.history_weight if serving and side == "user" else 1.0
        popularity_power = settings.history_popularity if serving and side == "item" else 0.0
        damping = settings.of(side, "damping")
        powers = (
            popularity_power - damping,
            settings.of(side, "exposure") - damping,
            settings.of(side, "shrinkage") - damping,
        )
        warm = counts[counts > 0].astype(np.float64)
        scales = (
            boost / np.average(warm ** powers[0], weights=warm),
            np.sqrt(settings.unobserved_weight) / np.mean(warm ** powers[1]),
            settings.regularization / typical_count(counts) ** powers[2],
        )
        return cls(tuple(map(float, scales)), powers)

    @classmethod
    def restore(cls, values: dict[str, Any]) -> "Weighting":
        return cls(tuple(values["scales"]), tuple(values["powers"]))

    def of_row(self, count: Any) -> RowWeights:
        """Return u, p and λ for a positive count, or for an array of them."""
        return RowWeights(*[scale * count**power for scale, power in zip(self.scales, self.powers, strict=True)])

    def of_rows(self, counts: Indices) -> Matrix:
        """Return (rows, 3) in float32: u, p and λ."""
        weights = np.zeros((len(counts), 3), np.float32)
        warm = counts > 0
        for column, (scale, power) in enumerate(zip(self.scales, self.powers, strict=True)):
            weights[warm, column] = scale * counts[warm].astype(np.float64) ** power
        return weights
