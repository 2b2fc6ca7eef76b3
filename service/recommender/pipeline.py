"""The pipeline that every list goes through. It knows nothing of HTTP."""

from collections.abc import Sequence
from operator import attrgetter
from typing import cast

import numpy as np

from service.monitoring.counters import lists_served
from service.recommender.context import ServingContext
from service.recommender.explanations.explanations import explain
from service.recommender.explanations.rule_lines import add_price, add_rules
from service.recommender.options import RankingOptions
from service.recommender.replies import Recommendations, RecommendedItem
from service.recommender.rules.children import Children
from service.recommender.rules.own_items import staying
from service.recommender.rules.reranking import Page, rerank
from service.recommender.rules.resolution import Rules
from service.recommender.strategies.plan import Plan
from service.recommender.strategies.registry import STRATEGIES
from service.recommender.users import User, load_user
from service.state.catalogue import Catalogue
from service.state.costs import spend
from service.state.users import StoredUser
from solver.numerics.arrays import Indices
from solver.scoring.query import Query
from solver.scoring.topk import Eligible
from store.domain import limits
from store.domain.errors import InvalidError
from store.domain.list_requests import ALL_FIELDS


def recommend(
    context: ServingContext, query: Query, options: RankingOptions, stored: StoredUser | None = None
) -> Recommendations:
    """Rank the eligible products for one query. `stored` is its user, if the caller has read them already."""
    spend(context.microseconds_to_search)
    context = context if query.at is None else context.listing_at(query.at)
    user = load_user(context, query, stored)
    rules = Rules.of(context, options, user.features, query.at)
    plan = STRATEGIES[options.strategy](context, user, options)
    eligible = eligible_products(context, user, plan, rules, options)
    children = Children(context, user, rules, options)
    pins = _pins(context, user, rules, options)
    page = rerank(context, children.boosted(plan.scorer.plus(plan.aim.price)), eligible, children, pins, options)
    items = _described(context, page, options.fields)
    if options.explain:
        has_more = rules.boosts or plan.aim.price
        own = page.ranked._replace(scores=plan.scorer.score(page.ranked.items)) if has_more else page.ranked
        explanations = explain(context, user, plan.scorer, own, options, plan.wording)
        add_price(explanations, page, plan.aim.price, options)
        add_rules(explanations, page, rules.boosts, options)
        for item, explanation in zip(items, explanations, strict=True):
            item["explanation"] = explanation
    lists_served(context.dataset.name, plan.scorer.is_personal).inc()
    reply: Recommendations = {"user_id": query.user_id, **context.source(plan.scorer.is_personal), "items": items}
    if rules.warnings or plan.aim.warning:
        reply["warnings"] = list(filter(None, [*rules.warnings, plan.aim.warning]))
    return reply


def check_batch(users: int, options: RankingOptions) -> None:
    """Raise InvalidError if a list for so many users is too much for one request."""
    most = limits.MAX_EXPLAINED_ITEMS if options.explain else limits.MAX_BATCH_ITEMS
    if users * options.k > most:
        raise InvalidError(f"user_ids: users times k may be at most {most:,} here. Ask in parts.")
    if users * (options.offset + options.k) > limits.MAX_BATCH_ITEMS:
        raise InvalidError(f"offset: users times (offset + k) may be at most {limits.MAX_BATCH_ITEMS:,}. Ask in parts.")


def eligible_products(
    context: ServingContext, user: User, plan: Plan, rules: Rules, options: RankingOptions
) -> Eligible:
    """Return the products that the list may hold."""
    blocked = user.seen[~staying(context, user, options)] if plan.own_items is None else user.state.feedback.disliked
    candidates = rules.candidates
    if plan.own_items is not None:
        candidates = plan.own_items if candidates is None else np.intersect1d(candidates, plan.own_items)
    selection = rules.passing.products
    if plan.ruled_out is not None:
        selection = selection.without(plan.ruled_out)
    return Eligible(selection, _with_excluded(context.catalogue, blocked, options), candidates)


def _pins(context: ServingContext, user: User, rules: Rules, options: RankingOptions) -> dict[int, int]:
    """Return the product of each pinned position. A pin outranks the strategy and being seen, but no other rule."""
    if not options.pins:
        return {}
    catalogue = context.catalogue
    pins = sorted(options.pins, key=attrgetter("position"))
    products = catalogue.products.of(catalogue.indexes_of([pin.item_id for pin in pins]))
    is_shown = (products >= 0) & ~np.isin(products, _with_excluded(catalogue, user.state.feedback.disliked, options))
    is_shown[is_shown] = rules.passing.products.allowed[products[is_shown]]
    if rules.candidates is not None:
        is_shown &= np.isin(products, rules.candidates)
    firsts = np.unique(products, return_index=True)[1]
    return {pins[place].position - 1: int(products[place]) for place in firsts[is_shown[firsts]].tolist()}


def _with_excluded(catalogue: Catalogue, blocked: Indices, options: RankingOptions) -> Indices:
    item_ids = [*(options.exclude or ()), *(options.item_ids or ())]
    return np.union1d(blocked, catalogue.products_of(item_ids)) if item_ids else blocked


def _described(context: ServingContext, page: Page, fields: Sequence[str] | None) -> list[RecommendedItem]:
    items = cast(list[RecommendedItem], context.scored_items(page.ranked._replace(items=page.shown)))
    if fields or page.pinned or page.explored:
        for described, product, item in zip(items, page.ranked.items.tolist(), page.shown.tolist(), strict=True):
            if fields:
                features = context.catalogue.features_of(item)
                wanted = features if ALL_FIELDS in fields else fields
                described["features"] = {name: features[name] for name in wanted if name in features}
            if product in page.pinned:
                described["pinned"] = True
            if product in page.explored:
                described["explored"] = True
    return items
