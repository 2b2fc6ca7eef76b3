"""The strategies that start from the product on the page, or the cart: `similar` and `bought-together`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from service.recommender.context import ServingContext
from service.recommender.explanations.claims import Clause, together
from service.recommender.explanations.summaries import NAMESAKE, Narrator, Reasons, Wording
from service.recommender.options import RankingOptions
from service.recommender.strategies import likeness
from service.recommender.strategies.plan import Plan
from service.recommender.users import User
from service.state.costs import spend
from solver.meanings import Meaning
from solver.models.item_table import Links, TableTerm
from solver.models.live.baskets import Baskets
from solver.scoring.scorer import Scorer
from solver.scoring.terms import BaselineTerm, ItemScores, Term
from store.domain.event_types import BOUGHT, Verb

SIMILAR_SCALE = 5.0
"""Likeness is at most one. Times this, it spans about as much as log-odds, so a boost weighs as elsewhere."""
_OTHER_EVENTS_WEIGHT = 0.1
"""Of a basket of views or clicks, beside one of purchases."""
_LIKENESS_WEIGHT = 0.002
"""Of likeness, beside baskets. It fills the list of a product that few have bought."""
_BASKET_FLOOR = 0.001
"""The weight that an item has with no basket at all."""


def similar(context: ServingContext, user: User, options: RankingOptions) -> Plan:
    sources = context.catalogue.products_of(options.item_ids or ())
    if options.as_likeness:
        terms = likeness.likeness_terms(
            context, np.array([context.product_index(name) for name in options.item_ids or ()])
        )
        return Plan(Scorer(context.vectors, terms), Similar()) if terms else _filled(context, user, [], Similar())
    if terms := likeness.likeness_terms(context, sources, SIMILAR_SCALE):
        return Plan(Scorer(context.vectors, terms), Similar(), ignores_time=True)
    return _filled(context, user, likeness.live_likeness_terms(context, sources, SIMILAR_SCALE), Similar())


def bought_together(context: ServingContext, user: User, options: RankingOptions) -> Plan:
    """The score is log(1 + weight / floor), which is shared among its causes in proportion to their weights."""
    catalogue = context.catalogue
    cart = catalogue.products_of(options.item_ids or ())
    until = np.inf if user.state.is_now else user.state.at
    bought = likeness.companions(context, cart, until, purchases=True)
    chosen = likeness.companions(context, cart, until, purchases=False)
    trained = likeness.trained_together(context, cart).times(_LIKENESS_WEIGHT)
    by_people = Links.joined(bought, chosen.times(_OTHER_EVENTS_WEIGHT if len(bought.items) else 1), trained)
    text = likeness.trained_text(context, cart) if context.model.number else likeness.untrained_text(context, cart)
    causes = {"sequence": by_people, "text": text.times(_LIKENESS_WEIGHT)}

    everything = Links.joined(*causes.values())
    spend(len(catalogue) / 200 + len(everything.items) / 10)
    totals = np.bincount(everything.items, everything.values)

    def shared_out(links: Links) -> Links:
        return links.times(np.log1p(totals[links.items] / _BASKET_FLOOR) / totals[links.items])

    terms = [TableTerm.of_links(signal, shared_out(links), cart) for signal, links in causes.items()]
    wording = BoughtTogether(context.events().baskets, until, context.dataset.meanings.verb_without(Meaning.PURCHASE))
    return _filled(context, user, [term for term in terms if term is not None], wording)


def _filled(context: ServingContext, user: User, terms: list[Term], wording: Wording) -> Plan:
    """Let popularity order the items that the terms say nothing of. With no terms, it is the whole score."""
    if not terms:
        return Plan(context.scorer(context.nobody(user.state)), ignores_time=True)
    scores = context.derived("popularity", lambda: ItemScores(1e-3 * np.log1p(context.model.counts)))
    scorer = Scorer(context.vectors, [*terms, BaselineTerm("trend", scores, context.vectors)])
    return Plan(scorer, wording, ignores_time=True)


class Similar:
    """Names the product on the page that speaks most for an item."""

    def clauses(self, narrator: Narrator, item: int, reasons: Reasons, is_rising: bool) -> list[Clause]:
        sources = _sources(reasons)
        if alike := _alike(narrator, item, sources):
            return alike
        if followed := next(filter(None, (narrator.followed(source, item) for source in sources)), None):
            return [followed]
        # Where the text alone links two items that are not alike, they have no more in common than a word.
        linked = _sources({signal: own for signal, own in reasons.items() if signal != "text"})
        if linked:
            return [Clause(f"related to {narrator.name(linked[0], item)}")]
        return [
            Clause(f"described in some of the same words as {narrator.name(source, item)}") for source in sources[:1]
        ]


class BoughtTogether(NamedTuple):
    """Counts who had an item in a basket with one of the cart's. An item that merely fills the list claims nothing."""

    baskets: Baskets
    until: float
    other_verb: Verb
    """What people do in the baskets that are not of purchases."""

    def clauses(self, narrator: Narrator, item: int, reasons: Reasons, is_rising: bool) -> list[Clause]:
        sources = _sources(reasons)
        for purchases, verb in ((True, BOUGHT), (False, self.other_verb)):
            for source in sources:
                users = self.baskets.users_of_both(source, item, self.until, purchases=purchases)
                if clause := together(narrator.catalogue.ids[source], narrator.name(source, item), users, verb):
                    return [clause]
        return _alike(narrator, item, sources)


def _sources(reasons: Reasons) -> list[int]:
    named = [cause.source for own in reasons.values() for cause, _ in own]
    return [source for source in dict.fromkeys(named) if source is not None]


def _alike(narrator: Narrator, item: int, sources: Sequence[int]) -> list[Clause]:
    for source in sources:
        if narrator.is_like(source, item):
            name = narrator.name(source, item)
            return [Clause(name if name == NAMESAKE else f"it is like {name}")]
    return []
