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
    """The score of user i for item j is users[i] @ items[j]."""

    users: Matrix
    items: Matrix
    objective: list[float]
    """After each iteration."""

    def predict(self, users: ArrayLike, items: ArrayLike) -> Vector:
        """Return the scores of these pairs of row and column numbers."""
        return np.einsum("...k,...k->...", self.users[np.asarray(users)], self.items[np.asarray(items)])

    def recommend(self, k: int = 10, exclude: Any = None) -> Indices:
        """Return each user's k best items, without the entries stored in `exclude`. A short list is padded with -1."""
        from solver.evaluation.lists import top_lists

        shape = len(self.users), len(self.items)
        seen = Sparse(shape) if exclude is None else as_sparse("exclude", exclude)
        if seen.shape != shape:
            raise ValueError(f"exclude has the shape {seen.shape}, but {shape} is needed.")
        if k < 1:
            raise ValueError(f"k must be at least 1, not {k}.")
        return top_lists(self.users, self.items, seen, k)


class Classifier:
    """Scores every label for instances that are known by their features."""

    def __init__(self, model: MultiLabelModel, objective: list[float]) -> None:
        self._model = model
        self.objective = objective

    def scores(self, features: Any) -> Matrix:
        """Return (instances, labels). The higher a score, the likelier the label."""
        model = self._model
        rows = as_sparse("features", features)
        width = len(model.landmarks.centres if model.landmarks else model.user_weights)
        if rows.shape[1] != width:
            raise ValueError(f"features has {rows.shape[1]} columns, but the classifier was fitted on {width}.")
        inputs = model.landmarks.similarities(rows) if model.landmarks else rows
        return (inputs @ model.user_weights + model.intercept) @ model.item_factors.T
