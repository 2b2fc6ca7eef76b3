"""What every factor model offers: score = user vector · item vector, and vectors for rows as they are now."""

from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np

from solver.numerics.arrays import Arrays, Labels, Matrix, Vector
from solver.scoring.query import FeatureRow, Neighbours


@dataclass(frozen=True)
class Evidence:
    """The scores of t items split by cause: along each row the four parts sum to that item's score."""

    history: Matrix
    """(t, items in the history)"""
    neighbours: Matrix
    """(t, friends)"""
    features: Matrix
    """(t, feature columns)"""
    baseline: Vector
    """(t,)"""


class FoldedInUser(Protocol):
    """A user's vector, solved from what is known of them now."""

    @property
    def vector(self) -> Vector:
        """(k,) in float64."""

    def evidence(self, item_factors: Matrix) -> Evidence | None:
        """Split `item_factors @ vector` to rounding error; None if the model has no such view."""


class FactorModel(Protocol):
    """A trained factor model. It is immutable and shared between threads, and its arrays may be maps of a file."""

    @property
    def user_factors(self) -> Matrix:
        """(m, k) in float32: zero for a user of whom nothing was known."""

    @property
    def item_factors(self) -> Matrix:
        """(n, k) in float32. An item with no history has the vector that `place_item` gives it."""

    @property
    def groups(self) -> tuple[Labels, Labels] | None:
        """The user and item groups, where they were part of training."""

    @property
    def rating_range(self) -> tuple[float, float] | None:
        """The lowest and highest rating for a model that predicts ratings, else None."""

    def solve_user(self, history: Neighbours, friends: Neighbours, features: FeatureRow, /) -> FoldedInUser | None:
        """Solve one user's row; None when the model can use nothing of what is known."""

    def place_item(self, neighbours: Neighbours, features: FeatureRow, /) -> Vector:
        """Return the (k,) vector of an item with no history."""

    def pack(self) -> tuple[Arrays, dict[str, Any]]:
        """Return the model as named arrays and JSON values. Snapshots keep these for good."""

    @classmethod
    def unpack(cls, arrays: Arrays, values: dict[str, Any]) -> Self:
        """Reverse `pack` without copying the large arrays."""


class UntrainedModel:
    """The factor model of a dataset that has had no training: every vector is zero, and no user can be solved."""

    groups = None
    rating_range = None

    def __init__(self, items: int) -> None:
        self.user_factors = np.zeros((0, 1), np.float32)
        self.item_factors = np.zeros((items, 1), np.float32)

    def solve_user(self, history: Neighbours, friends: Neighbours, features: FeatureRow) -> None:
        return None

    def place_item(self, neighbours: Neighbours, features: FeatureRow) -> Vector:
        return np.zeros(1, np.float32)

    def pack(self) -> tuple[Arrays, dict[str, Any]]:
        return {}, {"items": len(self.item_factors)}

    @classmethod
    def unpack(cls, arrays: Arrays, values: dict[str, Any]) -> Self:
        return cls(values["items"])
