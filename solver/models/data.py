"""What a model is trained on. Sparse matrices are CSR, float32, with int32 indices in sorted order."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from solver.numerics.arrays import Indices, Labels, Sparse, Vector

Progress: TypeAlias = Callable[[float], None]
"""Called often with the share of the work that is done. It may raise, which is how training is cancelled."""


class UnsuitableDataError(ValueError):
    """The data lacks what a model needs. The message is shown to the user and says what is missing."""


@dataclass(frozen=True)
class Side:
    """What is known of the users, or of the items, apart from their interactions."""

    features: Sparse
    """(rows, d), each row of length one or empty. d is zero without features."""
    graph: Sparse
    """(rows, rows), symmetric, with positive weights and an empty diagonal."""
    groups: Labels | None = None
    """(rows,) in 0..g-1, every group in use; None where no feature says how to group the rows."""

    @property
    def typical_edge(self) -> float:
        """The median weight, which one heavy edge cannot move."""
        return (float(np.median(self.graph.data)) if self.graph.nnz else 0.0) or 1.0

    def usable_features(self, use_features: bool | None) -> Sparse:
        """Return the features, or none where a job has switched them off."""
        return Side.empty(self.features.shape[0]).features if use_features is False else self.features

    @classmethod
    def empty(cls, rows: int) -> "Side":
        return cls(Sparse((rows, 0), dtype=np.float32), Sparse((rows, rows), dtype=np.float32))


@dataclass(frozen=True)
class EventLog:
    """Every event of a dataset, user by user. A user's events are oldest first, after any that have no time."""

    starts: Indices
    """(m + 1,) where each user's events begin."""
    items: Indices
    times: Vector
    """Epoch seconds, or NaN."""
    types: Indices
    """Places in `type_names`."""
    strengths: Vector
    """Type weight × event weight, or −∞ for a dislike."""
    ratings: Vector | None
    """NaN where none was given; None if no event has one."""
    type_names: Sequence[str]


@dataclass(frozen=True)
class TrainingData:
    """One dataset as matrices. Users and items with no interaction have rows too."""

    positives: Sparse
    """(m, n) weights c_ij > 0: one for a single plain event, growing with the logarithm of more."""
    users: Side
    items: Side
    times: Indices | None = None
    """When each positive first happened, in epoch seconds and in the order of `positives.data`; -1 if unknown."""
    ratings: Sparse | None = None
    """(m, n), the latest rating of each rated pair. A stored zero is a rating."""
    events: EventLog | None = None
    """None unless some event has a time."""
