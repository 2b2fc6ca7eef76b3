"""What a strategy returns."""

from typing import NamedTuple

from service.recommender.explanations.summaries import Wording
from service.recommender.goals import Aim
from solver.numerics.arrays import Indices
from solver.scoring.scorer import Scorer


class Plan(NamedTuple):
    """How one list is scored, which items it may hold, and how it is explained."""

    scorer: Scorer
    wording: Wording | None = None
    """None for the summaries of a personal list."""
    own_items: Indices | None = None
    """If the list is of the user's own items, these. Having seen them is then no reason to leave them out."""
    ruled_out: Indices | None = None
    aim: Aim = Aim()
    anchor: int | None = None
    """The user's product that the list goes with."""
