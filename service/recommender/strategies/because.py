"""The strategy `because`: what goes with one recent product of the user's, which is its anchor."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from service.recommender.context import ServingContext
from service.recommender.explanations.claims import Clause
from service.recommender.explanations.summaries import Narrator, Reasons, Wording
from service.recommender.options import RankingOptions
from service.recommender.strategies import related
from service.recommender.strategies.likeness import HALF_TRUSTED
from service.recommender.strategies.plan import Plan
from service.recommender.users import User
from service.state.costs import spend
from solver.meanings import Meaning
from solver.scoring.scorer import Scorer

MOST_TRIED = 10
"""So many products are tried as the anchor, of which the first may be too new for anything to go with it."""


def because(context: ServingContext, user: User, options: RankingOptions) -> Plan:
    """List what is bought with a product that the user bought or wants, and what is like any other.

    Only what is related to the anchor is listed, so a user with no anchor gets an empty list.
    """
    for anchor in islice(_anchors(context, user, options), MOST_TRIED):
        strategy = related.bought_together if _is_for_buying(user, anchor) else related.similar
        plan = strategy(context, user, options.changed(item_ids=[context.catalogue.ids[anchor]]))
        spend(len(context.catalogue) / 50)
        listed = plan.scorer.listed
        is_related = np.bincount(listed.items, listed.values, len(context.catalogue)) > 0
        is_related[anchor] = False
        if plan.wording and (is_related & context.catalogue.listed).any():
            wording = Because(anchor, plan.wording)
            return plan._replace(wording=wording, ruled_out=np.flatnonzero(~is_related), anchor=anchor)
    return Plan(Scorer(context.vectors, []), own_items=user.seen[:0])


def _anchors(context: ServingContext, user: User, options: RankingOptions) -> Iterator[int]:
    """Yield the products that the user is in favour of, the latest first.

    Of those of one time, the weightiest is first, but one that hardly anyone has is last: little is known of it.
    A shelf's heading names its anchor, so one that is not on sale is left out. So is the product on the page.
    """
    catalogue = context.catalogue
    history, feedback, *_ = user.state
    weights = feedback.weights[feedback.items.searchsorted(history.items)]
    used = catalogue.products_of([*(options.item_ids or ()), *options.used_anchors])
    is_fit = (history.strengths > 0) & (weights > 0) & catalogue.listed[history.items] & ~np.isin(history.items, used)
    is_rare = context.model.counts[history.items] < HALF_TRUSTED
    latest_first = np.lexsort((-weights, is_rare, -np.nan_to_num(history.times, nan=-np.inf)))
    return iter(dict.fromkeys(history.items[latest_first[is_fit[latest_first]]].tolist()))


def _is_for_buying(user: User, product: int) -> bool:
    history = user.state.history
    meanings = history.meanings[(history.items == product) & (history.strengths > 0)]
    return bool(np.isin(meanings, (Meaning.WANT, Meaning.PURCHASE)).any())


class Because(NamedTuple):
    """Says what relates an item to the anchor, or failing that what the user did with the anchor."""

    anchor: int
    relation: Wording

    def clauses(self, narrator: Narrator, item: int, reasons: Reasons, is_rising: bool) -> list[Clause]:
        if clauses := self.relation.clauses(narrator, item, reasons, is_rising):
            return clauses
        return [Clause(f"you {narrator.verb(self.anchor).of(narrator.name(self.anchor, item))}")]
