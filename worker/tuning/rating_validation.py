"""Validation of predicted ratings on entries that were held out of the training data."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from solver.evaluation.ratings import rmse, spearman
from solver.evaluation.splits import keep_entries, split_entries
from solver.models.data import TrainingData
from solver.models.factor_model import FactorModel
from solver.numerics.arrays import Sparse, Vector
from solver.numerics.least_squares import sample
from worker.matrices.events import data_before, time_cut

MIN_RATINGS = 20
MAX_USERS = 20_000


@dataclass(frozen=True)
class RatingValidation:
    """A split of the ratings into a training part and a held-out part."""

    train: Sparse
    held_out: Sparse
    kind: str

    @classmethod
    def hold_out(cls, data: TrainingData, seed: int) -> "RatingValidation | None":
        """Cut the data at one moment if its times are real, else at random. Return None if too few ratings are left."""
        assert data.ratings is not None
        if (cut := time_cut(data.events)) is None:
            split = split_entries(data.ratings, seed=seed, max_users=MAX_USERS)
            return cls(split.train, split.held_out, "random") if split.held_out.nnz >= MIN_RATINGS else None
        earlier = data_before(data, cut)
        later = later_ratings(data, earlier)
        return cls(earlier.ratings, later, "time") if earlier.ratings is not None and later.nnz >= MIN_RATINGS else None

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
            "split": self.kind,
            "ratings": self.held_out.nnz,
            **self._measure(self._predict(model)),
            "baseline": baseline,
        }

    def _predict(self, model: FactorModel) -> Vector:
        assert model.rating_range
        return sample(self.held_out, model.user_factors, model.item_factors).clip(*model.rating_range)

    def _measure(self, predicted: Vector) -> dict[str, float]:
        return {"rmse": rmse(predicted, self.held_out.data), "spearman": spearman(predicted, self.held_out.data)}


def later_ratings(data: TrainingData, earlier: TrainingData) -> Sparse:
    """Return the ratings of the pairs that had none in the `earlier` data, by the users who had some other."""
    if data.ratings is None or earlier.ratings is None:
        return Sparse(data.positives.shape, dtype=np.float32)
    now = data.ratings.tocoo()
    then = earlier.ratings.tocoo()
    is_new = ~np.isin(
        now.row.astype(np.int64) * now.shape[1] + now.col, then.row.astype(np.int64) * now.shape[1] + then.col
    )
    return keep_entries(data.ratings, is_new & (np.diff(earlier.ratings.indptr) > 0)[now.row])
