"""What the public functions return."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from solver.api.inputs import as_sparse
from solver.models.multilabel.model import MultiLabelModel
from solver.numerics.arrays import Indices, Matrix, Sparse, Vector


@dataclass(frozen=True)
class Factors:
    """A fitted factor model: `users` (m, k) and `items` (n, k). User i scores item j as users[i] @ items[j]."""

    users: Matrix
    items: Matrix
    objective: list[float]
    """After each iteration."""

    def predict(self, users: ArrayLike, items: ArrayLike) -> Vector:
        """Return the scores of pairs of users and items, as in `factors.predict([0, 1], [5, 7])`.

        Args:
            users, items: Row numbers, in arrays whose shapes broadcast. The result has the broadcast shape.
        """
        return np.einsum("...k,...k->...", self.users[np.asarray(users)], self.items[np.asarray(items)])

    def recommend(self, k: int = 10, exclude: Any = None) -> Indices:
        """Return the (m, k) best items of every user, best first, as in `factors.recommend(10, exclude=likes)`.

        Args:
            k: The length of a list. One with too few items is padded with -1. Default: 10.
            exclude: An (m, n) matrix whose stored entries are never recommended. Default: none.
        """
        from solver.scoring.batch import top_lists

        shape = len(self.users), len(self.items)
        seen = Sparse(shape) if exclude is None else as_sparse("exclude", exclude)
        if seen.shape != shape:
            raise ValueError(f"exclude has the shape {seen.shape}, but {shape} is needed.")
        if k < 1:
            raise ValueError(f"k must be at least 1, not {k}.")
        return top_lists(self.users, self.items, seen, k)


class Classifier:
    """A fitted multi-label classifier. `objective` holds the training objective after each iteration."""

    def __init__(self, model: MultiLabelModel, objective: list[float]) -> None:
        self._model = model
        self.objective = objective

    def scores(self, features: Any) -> Matrix:
        """Return (instances, labels) scores for (instances, d) features. A higher score means a likelier label."""
        model = self._model
        rows = as_sparse("features", features)
        width = len(model.landmarks.centres if model.landmarks else model.user_weights)
        if rows.shape[1] != width:
            raise ValueError(f"features has {rows.shape[1]} columns, but the classifier was fitted on {width}.")
        inputs = model.landmarks.similarities(rows) if model.landmarks else rows
        return (inputs @ model.user_weights + model.intercept) @ model.item_factors.T
