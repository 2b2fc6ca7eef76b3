"""Validation of predicted ratings on entries that were held out of the training data."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from solver.evaluation.ratings import rmse, spearman
from solver.evaluation.splits import split_entries
from solver.models.factor_model import FactorModel
from solver.numerics.arrays import Sparse, Vector
from solver.numerics.least_squares import sample

MIN_RATINGS = 20
MAX_USERS = 20_000


@dataclass(frozen=True)
class RatingValidation:
    """A random split of the ratings into a training part and a held-out part."""

    train: Sparse
    held_out: Sparse

    @classmethod
    def hold_out(cls, ratings: Sparse, seed: int) -> "RatingValidation | None":
        """Return None if there are too few ratings to spare."""
        split = split_entries(ratings, seed=seed, max_users=MAX_USERS)
        return cls(split.train, split.held_out) if split.held_out.nnz >= MIN_RATINGS else None

    def score(self, model: FactorModel) -> float:
        """Return the negative RMSE on the held-out ratings, so that higher is better."""
        return -rmse(self._predict(model), self.held_out.data)

    def report(self, model: FactorModel) -> dict[str, Any]:
        """Return the model's metrics, and beside them those of predicting each item's mean rating."""
        train = self.train
        items = self.train.shape[1]
        # One rating at the overall mean is added to every item, which covers the items that have no other.
        sums = np.bincount(train.indices, train.data, items) + train.data.mean(dtype=np.float64)
        means = sums / (np.bincount(train.indices, minlength=items) + 1)
        baseline = self._measure(means[self.held_out.indices])
        return {
            "split": "random",
            "ratings": self.held_out.nnz,
            **self._measure(self._predict(model)),
            "baseline": baseline,
        }

    def _predict(self, model: FactorModel) -> Vector:
        assert model.rating_range
        return sample(self.held_out, model.user_factors, model.item_factors).clip(*model.rating_range)

    def _measure(self, predicted: Vector) -> dict[str, float]:
        return {"rmse": rmse(predicted, self.held_out.data), "spearman": spearman(predicted, self.held_out.data)}
