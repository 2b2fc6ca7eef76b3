"""The term `query`: how well each product answers a request's `query`, or what its `candidates` say of that."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from service.recommender.context import ServingContext
from service.recommender.explanations.summaries import Wording
from service.recommender.options import RankingOptions
from service.recommender.rules.resolution import Rules
from service.recommender.search.answers import Answer, search
from service.recommender.search.grades import STEP, Graded
from service.recommender.search.wording import Matching
from service.state.catalogue import Catalogue
from service.state.costs import spend
from solver.numerics.arrays import Indices, Mask, Vector
from solver.scoring.terms import Causes, ShortList
from solver.scoring.topk import Eligible, Ranked, Selection
from solver.scoring.vectors import ItemVectors
from store.domain.products import MAX_DEPTH


class QueryTerm(NamedTuple):
    """The products that match, each once."""

    scores: ShortList
    vectors: ItemVectors
    signal: str = "query"

    def causes(self, items: Indices) -> Causes:
        return Causes(baseline=self.scores.of(items, self.vectors))


class Relevance(NamedTuple):
    """A list's rules and eligible products, narrowed to what matches if it has a query or given scores."""

    rules: Rules
    eligible: Eligible
    term: QueryTerm | None = None
    answer: Answer | None = None
    good: Mask | None = None
    """The items that match a query well."""

    @property
    def warning(self) -> str | None:
        return self.answer.warning if self.answer else None

    def wording(self, own: Wording | None, ranked: Ranked, shown: Indices) -> Wording | None:
        """Return the strategy's wording, led by what matched in the item that is shown of each product."""
        if self.answer is None:
            return own
        return Matching(self.answer, dict(zip(ranked.items.tolist(), shown.tolist(), strict=True)), own)


def relevance_of(
    context: ServingContext, rules: Rules, eligible: Eligible, options: RankingOptions, at: float | None
) -> Relevance:
    given = options.candidates if isinstance(options.candidates, dict) else None
    if options.query is None and given is None:
        return Relevance(rules, eligible)
    catalogue = context.catalogue
    allowed = eligible_items(catalogue, rules, eligible)
    answer = good = None
    items: Indices
    merits: Vector
    scores: Vector
    if options.query is None:
        items = np.flatnonzero(allowed)
        merits, scores = np.zeros((2, len(items)))
    else:
        answer, graded = _matches(context, options, allowed, at)
        good = np.zeros(len(catalogue), bool)
        good[graded.items[graded.is_good]] = True
        items, merits = graded.items, graded.coverage
        # Another strategy keeps its own order, among the good matches and then among the others.
        scores = _step(context) * graded.is_good + graded.scores * (options.strategy == "search")
    if given is not None:
        added = _given_scores(catalogue, given)[items]
        merits, scores = merits + added, scores + added
    if catalogue.products:
        best_items, items, scores = _by_product(catalogue, items, merits, scores)
        rules = _showing(catalogue, rules, items, best_items, options)
    matching = np.zeros(len(catalogue), bool)
    matching[items] = True
    eligible = Eligible(Selection.of(matching, context.vectors), eligible.blocked)
    return Relevance(rules, eligible, QueryTerm(ShortList(items, scores), context.vectors), answer, good)


def _matches(
    context: ServingContext, options: RankingOptions, allowed: Mask, at: float | None
) -> tuple[Answer, Graded]:
    """A filter narrows what the whole catalogue gives, as its facet promised, and lets no poorer match in.

    Only if that leaves nothing are the allowed items compared among themselves.
    """
    answer, graded = search(context, options, context.catalogue.offered, at)
    kept = allowed[graded.items]
    if kept.all():
        return answer, graded
    return (
        (answer, Graded._make(column[kept] for column in graded))
        if kept.any()
        else search(context, options, allowed, at)
    )


def eligible_items(catalogue: Catalogue, rules: Rules, eligible: Eligible) -> Mask:
    """Mark the items that the list may show, where `eligible` has their products."""
    spend(len(catalogue) / 5_000)
    return rules.passing.items & _of_items(catalogue, eligible.marks())


def _of_items(catalogue: Catalogue, products: Mask) -> Mask:
    """Mark the items of the marked products."""
    if not catalogue.products:
        return products
    spend(len(catalogue) / 1_000)
    return products.take(catalogue.memo.get("products", lambda: catalogue.products.of(np.arange(len(catalogue)))))


def _step(context: ServingContext) -> float:
    """A rating model's scores are ratings, on whatever scale."""
    lowest, highest = context.model.snapshot.model.rating_range or (0, 0)
    return max(STEP, 10 * (highest - lowest))


def _given_scores(catalogue: Catalogue, given: Mapping[str, float]) -> Vector:
    """Return each item's score. One that has none of its own takes its parent's."""
    spend(len(given) + len(catalogue) / 100)
    named = catalogue.indexes_of(list(given))
    scores = np.full(len(catalogue), np.nan)
    scores[named[named >= 0]] = np.fromiter(given.values(), np.float64, len(given))[named >= 0]
    parents = catalogue.products.parents
    for _ in range(MAX_DEPTH if catalogue.products else 0):
        lacking = np.flatnonzero(np.isnan(scores[: len(parents)]) & (parents >= 0))
        scores[lacking] = scores[parents[lacking]]
    return np.nan_to_num(scores)


def _by_product(
    catalogue: Catalogue, items: Indices, merits: Vector, scores: Vector
) -> tuple[Indices, Indices, Vector]:
    """Return the items that match best among their siblings, and then the products with those items' best score."""
    spend(len(items) / 20 + len(catalogue) / 1_000)
    products = catalogue.products.of(items)
    highest = np.full(len(catalogue), -np.inf)
    np.maximum.at(highest, products, merits)
    is_best = merits >= highest[products] - 1e-9
    highest[products] = -np.inf
    np.maximum.at(highest, products[is_best], scores[is_best])
    distinct = np.flatnonzero(highest > -np.inf)
    return items[is_best], distinct, highest[distinct]


def _showing(catalogue: Catalogue, rules: Rules, products: Indices, items: Indices, options: RankingOptions) -> Rules:
    """Return the rules under which some products are shown only as these items, or as one that is pinned."""
    is_other = np.ones(len(catalogue), bool)
    is_other[products] = False
    is_shown = _of_items(catalogue, is_other)
    is_shown[items] = True
    if options.pins:
        is_shown[catalogue.known([pin.item_id for pin in options.pins])] = True
    return rules._replace(passing=rules.passing._replace(items=rules.passing.items & is_shown))
