"""What every trained recommender offers: score = user vector · item vector, and vectors for rows as they are now."""

from dataclasses import dataclass
from typing import Any, Protocol, Self

from solver.numerics.arrays import Arrays, Indices, Labels, Matrix, Vector


@dataclass(frozen=True)
class Neighbours:
    """The items of a history, or the neighbours in a graph."""

    factors: Matrix
    """(l, k) their vectors."""
    rows: Indices
    """(l,) their rows in the model; -1 for one that arrived after training."""
    values: Vector
    """(l,) event weights, edge weights or, for a rating model, ratings (NaN for a liked item with no rating)."""


@dataclass(frozen=True)
class FeatureRow:
    """One row of a feature matrix, and the row's group: -1 when unknown."""

    columns: Indices
    values: Vector
    group: int = -1


@dataclass(frozen=True)
class Evidence:
    """The scores of t items split by cause: along each row the four parts sum to that item's score."""

    history: Matrix
    """(t, items in the history)"""
    neighbours: Matrix
    """(t, friends)"""
    features: Matrix
    """(t, attribute columns)"""
    baseline: Vector
    """(t,)"""


class SolvedUser(Protocol):
    @property
    def vector(self) -> Vector:
        """(k,) in float64."""

    def evidence(self, item_factors: Matrix) -> Evidence | None:
        """Split `item_factors @ vector` to rounding error; None if the model has no such view."""


class FactorModel(Protocol):
    """Immutable and safe to share between threads. Its arrays may be read-only maps of a file."""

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

    def solve_user(self, history: Neighbours, friends: Neighbours, attributes: FeatureRow) -> SolvedUser | None:
        """Solve one user's row; None when the model can use nothing of what is known."""

    def place_item(self, neighbours: Neighbours, attributes: FeatureRow) -> Vector:
        """Return the (k,) vector of an item with no history."""

    def pack(self) -> tuple[Arrays, dict[str, Any]]:
        """Return the model as named arrays and JSON values. Snapshots keep these for good."""

    @classmethod
    def unpack(cls, arrays: Arrays, values: dict[str, Any]) -> Self:
        """Reverse `pack` without copying the large arrays."""
