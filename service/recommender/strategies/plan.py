"""What a strategy returns, and the products that its list may then hold."""

from typing import NamedTuple

import numpy as np

from service.recommender.context import ServingContext
from service.recommender.explanations.summaries import Wording
from service.recommender.goals import Aim
from service.recommender.options import RankingOptions
from service.recommender.rules.own_items import just_had, staying
from service.recommender.rules.resolution import Rules
from service.recommender.users import User
from service.state.catalogue import Catalogue
from solver.numerics.arrays import Indices
from solver.scoring.scorer import Scorer
from solver.scoring.topk import Eligible


class Plan(NamedTuple):
    """How one list is scored, which items it may hold, and how it is explained."""

    scorer: Scorer
    wording: Wording | None = None
    """None for the summaries of a personal list."""
    own_items: Indices | None = None
    """If the list is of the user's own items, these. Having seen them is then no reason to leave them out."""
    ruled_out: Indices | None = None
    aim: Aim = Aim()
    ignores_time: bool = False
    """Whether the scores take no account of when the user last had an item."""
    anchor: int | None = None
    """The user's item that the list goes with: the very size or colour that they had."""


def eligible_products(
    context: ServingContext, user: User, plan: Plan, rules: Rules, options: RankingOptions
) -> Eligible:
    """Return the products that the list may hold."""
    blocked = user.seen[~staying(context, user, options)] if plan.own_items is None else user.state.feedback.disliked
    if plan.ignores_time and len(recent := just_had(context, user, options)):
        blocked = np.union1d(blocked, recent)
    candidates = rules.candidates
    if plan.own_items is not None:
        candidates = plan.own_items if candidates is None else np.intersect1d(candidates, plan.own_items)
    selection = rules.passing.products
    if plan.ruled_out is not None:
        selection = selection.without(plan.ruled_out)
    return Eligible(selection, with_excluded(context.catalogue, blocked, options), candidates)


def with_excluded(catalogue: Catalogue, blocked: Indices, options: RankingOptions) -> Indices:
    item_ids = [*(options.exclude or ()), *(options.item_ids or ())]
    return np.union1d(blocked, catalogue.products_of(item_ids)) if item_ids else blocked
