"""The pipeline that every list goes through. It knows nothing of HTTP."""

from collections.abc import Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from service.monitoring.counters import count_list, lists_served
from service.recommender.context import ServingContext
from service.recommender.descriptions import described_anchor, described_groups, described_items
from service.recommender.explanations.explanations import explain
from service.recommender.explanations.rule_lines import add_rules, add_term
from service.recommender.options import RankingOptions
from service.recommender.replies import Explanation, Recommendations
from service.recommender.rules.caps import Caps
from service.recommender.rules.children import Children
from service.recommender.rules.fatigue import fatigue_term
from service.recommender.rules.grouping import rerank_in_groups
from service.recommender.rules.pool import Pool
from service.recommender.rules.reranking import Page, rerank
from service.recommender.rules.resolution import Rules
from service.recommender.search.facets import facets_of
from service.recommender.search.relevance import Relevance, relevance_of
from service.recommender.strategies.plan import Plan, eligible_products, with_excluded
from service.recommender.strategies.registry import STRATEGIES
from service.recommender.users import User, load_user
from service.state.costs import spend
from service.state.users import StoredUser
from solver.scoring.query import Query
from solver.scoring.terms import Term
from store.domain import limits
from store.domain.errors import InvalidError


class RankedList(NamedTuple):
    """One list as it was ranked, with all that its reply is written from."""

    context: ServingContext
    user: User
    options: RankingOptions
    plan: Plan
    relevance: Relevance
    extras: Sequence[Term]
    """The terms that are added to the strategy's own, boosts aside."""
    page: Page


def recommend(
    context: ServingContext, query: Query, options: RankingOptions, stored: StoredUser | None = None
) -> Recommendations:
    """Return the list for one query. `stored` is its user, if the caller has read them already."""
    return reply_of(rank(context, query, options, stored), query.user_id)


def rank(context: ServingContext, query: Query, options: RankingOptions, stored: StoredUser | None) -> RankedList:
    """Rank the eligible products."""
    spend(context.microseconds_to_search)
    context = context if query.at is None else context.listing_at(query.at)
    user = load_user(context, query, stored)
    plan = STRATEGIES[options.strategy](context, user, options)
    options = options if plan.anchor is None else options.anchored(context.catalogue.ids[plan.anchor])
    rules = Rules.of(context, options, user.features, query.at)
    relevance = relevance_of(context, rules, eligible_products(context, user, plan, rules, options), options, query.at)
    rules, eligible = relevance.rules, relevance.eligible
    extras = [term for term in (relevance.term, plan.aim.price, fatigue_term(context, query, user, options)) if term]
    pool = Pool(context, plan.scorer.plus(*extras), eligible, Children(context, user, rules, options), relevance.good)
    caps = Caps(context.catalogue, options.caps or {}, pool.children)
    arrange = rerank_in_groups if options.group_by else rerank
    page = arrange(pool, caps, rules, _pins(context, user, rules, options), options)
    return RankedList(context, user, options, plan, relevance, extras, page)


def reply_of(ranked: RankedList, user_id: str | None) -> Recommendations:
    """Describe and explain a list, and count it as served."""
    context, user, options, plan, relevance, _, page = ranked
    items = described_items(context, page, options.fields)
    if options.explain:
        for item, explanation in zip(items, _explanations(ranked), strict=True):
            item["explanation"] = explanation
    reply: Recommendations = {"user_id": user_id, **context.source(plan.scorer.is_personal), "items": items}
    if options.group_by:
        reply["groups"] = described_groups(page, items)
    if options.facets:
        reply["facets"] = facets_of(context.catalogue, relevance, options.facets)
    if options.strategy == "because":
        reply["anchor"] = None if plan.anchor is None else described_anchor(context, user, plan.anchor)
    if warnings := list(filter(None, [*relevance.rules.warnings, plan.aim.warning, relevance.warning])):
        reply["warnings"] = warnings
    # This comes last, since a step before it may have to begin again.
    lists_served(context.dataset.name, plan.scorer.is_personal).inc()
    if not options.offset:
        count_list(context.dataset.name, options.strategy, len(page.groups or items), options.k)
    return reply


def pinned_products(
    context: ServingContext, query: Query, options: RankingOptions, stored: StoredUser | None = None
) -> set[str]:
    """Return the ids of the products that the list's pins would show, without ranking it."""
    context = context if query.at is None else context.listing_at(query.at)
    user = load_user(context, query, stored)
    pins = _pins(context, user, Rules.of(context, options, user.features, query.at), options)
    shown = range(options.offset, options.offset + options.k)
    return {context.catalogue.ids[product] for position, product in pins.items() if position in shown}


def check_batch(users: int, options: RankingOptions) -> None:
    """Raise InvalidError if a list for so many users is too much for one request."""
    most = limits.MAX_EXPLAINED_ITEMS if options.explain else limits.MAX_BATCH_ITEMS
    if users * options.length > most:
        raise InvalidError(f"user_ids: users times k may be at most {most:,} here. Ask in parts.")
    if users * (options.offset + options.k) > limits.MAX_BATCH_ITEMS:
        raise InvalidError(f"offset: users times (offset + k) may be at most {limits.MAX_BATCH_ITEMS:,}. Ask in parts.")


def _explanations(ranked: RankedList) -> list[Explanation]:
    """Explain the strategy's own scores, and then add what the other terms and the rules did."""
    context, user, options, plan, relevance, extras, page = ranked
    products = page.ranked.items
    wording = relevance.wording(plan.wording, page.ranked, page.shown)
    explanations = explain(context, user, plan.scorer, products, options, wording)
    for term in extras:
        add_term(explanations, term.signal, term.scores.of(products, context.vectors), options)
    add_rules(explanations, page, relevance.rules.boosts, options)
    return explanations


def _pins(context: ServingContext, user: User, rules: Rules, options: RankingOptions) -> dict[int, int]:
    """Return the product of each pinned position. A pin outranks the strategy and being seen, but no other rule."""
    if not options.pins:
        return {}
    catalogue = context.catalogue
    pins = sorted(options.pins, key=attrgetter("position"))
    products = catalogue.products.of(catalogue.indexes_of([pin.item_id for pin in pins]))
    is_shown = (products >= 0) & ~np.isin(products, with_excluded(catalogue, user.state.feedback.disliked, options))
    is_shown[is_shown] = rules.passing.products.allowed[products[is_shown]]
    if rules.candidates is not None:
        is_shown &= np.isin(products, rules.candidates)
    firsts = np.unique(products, return_index=True)[1]
    return {pins[place].position - 1: int(products[place]) for place in firsts[is_shown[firsts]].tolist()}
