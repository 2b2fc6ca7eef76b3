"""A signal is the source of one term of the score. These are its protocol and its inputs."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from solver.models.factor_model import FactorModel, FoldedInUser
from solver.numerics.arrays import Indices, Mask
from solver.scoring.query import UserFeedback, UserState
from solver.scoring.terms import Term
from solver.scoring.vectors import ItemVectors


@dataclass(frozen=True)
class TrainedModel:
    """All that training leaves for the signals to score from."""

    factor_model: FactorModel
    item_counts: Indices
    """(n,) the users who have a positive on each item."""
    users: int
    """The users who have any positive."""


class TermInputs(NamedTuple):
    """What a signal may read to make its term for one query."""

    vectors: ItemVectors
    user: UserState
    folded_in: FoldedInUser | None
    """The user's vector; None if the factor model can use nothing of what is known."""


class Signal(Protocol):
    """A source of one term of the score. It is made once for each loaded model, and is shared between threads."""

    def __init__(self, trained: TrainedModel) -> None: ...

    def term(self, inputs: TermInputs) -> Term | None:
        """Return None if the signal has nothing to say for this query."""


def folded_items(model: FactorModel, feedback: UserFeedback) -> Mask:
    """Mark the items that a user's vector is solved from: the positives and, for a rating model, all that are rated."""
    liked = feedback.weights > 0
    return liked if model.rating_range is None else liked | ~np.isnan(feedback.ratings)
