"""The pipeline that every list goes through, and the re-ranking in it. It knows nothing of HTTP."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from service.loaded.filters import Filter
from service.monitoring.counters import lists_served
from service.recommender.context import ServingContext
from service.recommender.explanations import MAX_EVIDENCE, explain
from service.recommender.replies import Recommendations, RecommendedItem
from service.recommender.users import User, load_user
from solver.numerics.arrays import Matrix, Vector
from solver.scoring.query import Query
from solver.scoring.scorer import Scorer
from solver.scoring.topk import Eligible, Ranked
from store.domain import limits
from store.domain.errors import InvalidError
from store.reading.live import UserRows

MAX_POOL = 2_000
"""The most items that a varied list is chosen from."""


class RankingOptions(NamedTuple):
    """What a request says about the list that it wants."""

    k: int = 10
    explain: bool = False
    max_evidence: int = MAX_EVIDENCE
    candidates: Sequence[str] | None = None
    exclude: Sequence[str] = ()
    filter: Filter | None = None
    include_seen: bool = False
    diversity: float = 0
    seen_types: Sequence[str] | None = None
    """None takes the dataset's setting."""

    @classmethod
    def named_in(cls, request: Mapping[str, Any]) -> "RankingOptions":
        return cls(**{name: request[name] for name in cls._fields if request.get(name) is not None})


def recommend(
    context: ServingContext, query: Query, options: RankingOptions, stored: UserRows | None = None
) -> Recommendations:
    """Rank the eligible items for one query. `stored` is what SQL holds of the user, if that has been read already."""
    user = load_user(context, query, stored)
    scorer = context.scorer(user.state)
    eligible = eligible_items(context, user, options)
    ranked = rank(context, scorer, eligible, options)
    items = cast(list[RecommendedItem], context.scored_items(ranked))
    if options.explain:
        explanations = explain(context, user, scorer, ranked, options.max_evidence)
        for item, explanation in zip(items, explanations, strict=True):
            item["explanation"] = explanation
    lists_served(context.dataset.name, scorer.is_personal).inc()
    return {"user_id": query.user_id, **context.source(scorer.is_personal), "items": items}


def recommend_each(context: ServingContext, queries: Sequence[Query], options: RankingOptions) -> list[Recommendations]:
    """Return a list for each user, in their order."""
    most = limits.MAX_EXPLAINED_ITEMS if options.explain else limits.MAX_BATCH_ITEMS
    if len(queries) * options.k > most:
        raise InvalidError(f"user_ids: users times k may be at most {most:,} here. Ask in parts.")
    return [recommend(context, query, options) for query in queries]


def eligible_items(context: ServingContext, user: User, options: RankingOptions) -> Eligible:
    """Return the items that the list may hold."""
    catalogue = context.catalogue
    seen_types = context.dataset.settings.seen_types if options.seen_types is None else options.seen_types
    blocked = user.blocked(() if options.include_seen else seen_types)
    if options.exclude:
        blocked = np.union1d(blocked, catalogue.known(options.exclude))
    candidates = None if options.candidates is None else catalogue.known(options.candidates)
    return Eligible(catalogue.select(options.filter), blocked, candidates)


def rank(context: ServingContext, scorer: Scorer, eligible: Eligible, options: RankingOptions) -> Ranked:
    """Return the top k, or with `diversity` a varied k of a longer list."""
    if not options.diversity:
        return scorer.top_k(eligible, options.k)
    pool = scorer.top_k(eligible, min(max(10 * options.k, 100), MAX_POOL))
    vectors = scorer.vectors.take(pool.items) - context.model.origin(context.model.snapshot.items)
    return pool.at(diversify(pool.scores, vectors, options.k, options.diversity))


def diversify(scores: Vector, vectors: Matrix, k: int, diversity: float) -> list[int]:
    """Pick k places by maximal marginal relevance (Carbonell and Goldstein, 1998).

    Each is the best by (1 − diversity) × its scaled score − diversity × its likeness to any that is picked. The scores
    fall, so the first pick is the best item whatever the diversity.
    """
    if not len(scores):
        return []
    directions = vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-30)
    relevance = (1 - diversity) * (scores - scores[-1]) / (scores[0] - scores[-1] or 1)
    picked = [0]
    likeness = np.full(len(scores), -1.0)
    while len(picked) < min(k, len(scores)):
        relevance[picked[-1]] = -np.inf
        likeness = np.maximum(likeness, directions @ directions[picked[-1]])
        picked.append(int((relevance - diversity * likeness).argmax()))
    return picked
