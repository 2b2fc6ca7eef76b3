"""The term that sinks the products which a user was shown on earlier visits, and passed over."""

from typing import NamedTuple

import numpy as np

from service.recommender.context import ServingContext
from service.recommender.options import RankingOptions
from service.recommender.users import User
from service.state.costs import spend
from solver.models.fatigue import Strength, count_passes
from solver.numerics.arrays import Indices
from solver.scoring.query import Query
from solver.scoring.terms import Causes, ShortList

FATIGUE = "fatigue"


class FatigueTerm(NamedTuple):
    """What fatigue takes off the scores. No event of the user's is its cause."""

    scores: ShortList
    signal: str = FATIGUE

    def causes(self, items: Indices) -> Causes | None:
        return None


def fatigue_term(context: ServingContext, query: Query, user: User, options: RankingOptions) -> FatigueTerm | None:
    """Return None if nothing sinks."""
    if not options.fatigue:
        return None
    visit = options.visit or context.state.visits.get(context.dataset, query)
    items, visits = visit.earlier
    if not len(items):
        return None
    spend(50 + len(items) / 5)
    exists = context.catalogue.has(items)
    showings = visit.earlier._replace(items=context.catalogue.products.of(items[exists]), visits=visits[exists])
    history = user.state.history
    saw = user.saw()
    passes = count_passes(showings, history.items[saw], history.times[saw], visit.began)
    learned = context.dataset.fatigue_strength
    strength = options.fatigue * (Strength().mean if learned is None else learned)
    if not (strength and len(passes.items)):
        return None
    return FatigueTerm(ShortList(passes.items, -strength * np.log1p(passes.counts)))
