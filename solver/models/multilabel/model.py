"""A multi-label classifier as a recommender: a user is their features and nothing else, and the items are labels."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from solver.models.factor_model import Evidence
from solver.models.multilabel.nystrom import Landmarks
from solver.numerics.arrays import Arrays, Matrix, Vector
from solver.scoring.query import FeatureRow, Neighbours

ARRAYS = ("user_factors", "item_factors", "user_weights", "intercept", "item_weights")


@dataclass(frozen=True)
class FeatureOnlyUser:
    """A user whose vector follows from their features alone. History and friends contribute zero."""

    vector: Vector
    by_feature: Matrix | None
    """(feature columns, k); None behind a kernel, where the features do not add up one by one."""
    history_size: int
    friend_count: int

    def evidence(self, item_factors: Matrix) -> Evidence | None:
        if self.by_feature is None:
            return None
        features = item_factors @ self.by_feature.T
        count = len(item_factors)
        baseline = item_factors @ self.vector - features.sum(axis=1)
        return Evidence(np.zeros((count, self.history_size)), np.zeros((count, self.friend_count)), features, baseline)


@dataclass(frozen=True)
class MultiLabelModel:
    """A trained multi-label classifier, served as a factor model."""

    user_factors: Matrix
    item_factors: Matrix
    user_weights: Matrix
    """(user features, k), or (landmarks, k) with the whitening folded in."""
    intercept: Vector
    item_weights: Matrix
    """(item features + 1, k), the last row being what all items share. It is the only row if features were not used."""
    landmarks: Landmarks | None

    @property
    def groups(self) -> None:
        return None

    @property
    def rating_range(self) -> None:
        return None

    def solve_user(self, history: Neighbours, friends: Neighbours, features: FeatureRow) -> FeatureOnlyUser | None:
        columns = features.columns
        values = features.values.astype(np.float64)
        if not len(columns):
            return None
        by_feature = None
        if self.landmarks:
            vector = self.landmarks.similarities_of(columns, values) @ self.user_weights
        else:
            by_feature = values[:, None] * self.user_weights[columns]
            vector = by_feature.sum(axis=0)
        return FeatureOnlyUser(vector + self.intercept, by_feature, len(history.rows), len(friends.rows))

    def place_item(self, neighbours: Neighbours, features: FeatureRow) -> Vector:
        """Return the vector of an item with no history: the average item's, plus that of its features."""
        if len(self.item_weights) == 1:
            return self.item_weights[0]
        return self.item_weights[-1] + features.values @ self.item_weights[features.columns]

    def pack(self) -> tuple[Arrays, dict[str, Any]]:
        arrays = {name: getattr(self, name) for name in ARRAYS}
        if not self.landmarks:
            return arrays, {}
        arrays |= {"centres": self.landmarks.centres, "squared_lengths": self.landmarks.squared_lengths}
        return arrays, {"gamma": self.landmarks.gamma}

    @classmethod
    def unpack(cls, arrays: Arrays, values: dict[str, Any]) -> Self:
        landmarks = Landmarks(arrays["centres"], arrays["squared_lengths"], values["gamma"]) if values else None
        return cls(**{name: arrays[name] for name in ARRAYS}, landmarks=landmarks)
