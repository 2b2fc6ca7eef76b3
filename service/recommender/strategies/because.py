"""The strategy `because`: what goes with one recent product of the user's, which is its anchor."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from service.recommender.context import ServingContext
from service.recommender.explanations.claims import Clause
from service.recommender.explanations.summaries import Narrator, Reasons, Wording
from service.recommender.options import RankingOptions
from service.recommender.rules.resolution import Rules
from service.recommender.strategies import related
from service.recommender.strategies.likeness import HALF_TRUSTED
from service.recommender.strategies.plan import Plan, eligible_products
from service.recommender.users import User
from service.state.costs import spend
from solver.meanings import Meaning, Standing
from solver.numerics.arrays import Mask
from solver.scoring.scorer import Scorer

MOST_TRIED = 10
"""So many products are tried as the anchor, of which the first may be too new for anything to go with it."""


def because(context: ServingContext, user: User, options: RankingOptions) -> Plan:
    """List what is bought with a product that the user bought or wants, and what is like any other.

    Only what is related to the anchor is listed. One with nothing to list is passed over, and a user with no anchor
    gets an empty list.
    """
    for anchor in islice(_anchors(context, user, options), MOST_TRIED):
        strategy = related.bought_together if _is_for_buying(user, anchor) else related.similar
        plan = strategy(context, user, options.changed(item_ids=[context.catalogue.ids[anchor]]))
        spend(len(context.catalogue) / 50)
        listed = plan.scorer.listed
        is_related = np.bincount(listed.items, listed.values, len(context.catalogue)) > 0
        is_related[anchor] = False
        own = _own_item(context, user, anchor)
        if plan.wording and _may_list_any(
            context, user, plan, is_related, options.anchored(context.catalogue.ids[own])
        ):
            wording = Because(anchor, plan.wording)
            return plan._replace(wording=wording, ruled_out=np.flatnonzero(~is_related), anchor=own)
    return Plan(Scorer(context.vectors, []), own_items=user.seen[:0])


def _may_list_any(context: ServingContext, user: User, plan: Plan, products: Mask, options: RankingOptions) -> bool:
    rules = Rules.of(context, options, user.features, None if user.state.is_now else user.state.at)
    return bool((eligible_products(context, user, plan, rules, options).marks() & products).any())


def _own_item(context: ServingContext, user: User, product: int) -> int:
    """Return the child of a product that the user has, or else last turned to. A relative bound goes by its price."""
    if (sizes := user.sizes) is None:
        return product
    items = [product, *context.catalogue.products.children(product).tolist()]
    return max(items, key=lambda item: (sizes.recency(item, [Standing.HAS]), sizes.recency(item, list(Standing))))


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
