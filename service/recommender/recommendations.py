"""Recommendations, explained scores and predictions, as the replies that the API gives."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from service.loaded.filters import Filter
from service.monitoring.counters import lists_served
from service.recommender.context import ServingContext
from service.recommender.diversity import diversify, pool_size
from service.recommender.explaining.explanations import MAX_EVIDENCE, explain
from service.recommender.profiles import Profile, Visitor
from service.recommender.ranking import Ranked, rank, score
from solver.models.factor_model import Neighbours
from solver.numerics.arrays import Indices, Vector
from store.domain import limits
from store.domain.errors import InvalidError
from store.reading.live import StoredUser


@dataclass(frozen=True)
class RankingOptions:
    k: int = 10
    explain: bool = False
    max_evidence: int = MAX_EVIDENCE
    candidates: Sequence[str] | None = None
    exclude: Sequence[str] = ()
    filter: Filter | None = None
    include_seen: bool = False
    diversity: float = 0

    @classmethod
    def named_in(cls, request: Mapping[str, Any]) -> "RankingOptions":
        return cls(**{name: request[name] for name in cls.__dataclass_fields__ if request.get(name) is not None})


def recommend(
    context: ServingContext, visitor: Visitor, options: RankingOptions, stored: StoredUser | None = None
) -> dict[str, Any]:
    profile = context.profile(visitor, stored)
    ranked = choose(context, profile, options)
    items = context.entries(ranked.slots.tolist(), ranked.scores.tolist())
    if options.explain:
        for item, explanation in zip(items, explain(context, profile.taste, ranked, options.max_evidence), strict=True):
            item["explanation"] = explanation
    lists_served(context.dataset.name, profile.taste is not None).inc()
    return {"user_id": visitor.user_id, **context.heading(profile.taste is not None), "items": items}


def recommend_each(context: ServingContext, user_ids: Sequence[str], options: RankingOptions) -> list[dict[str, Any]]:
    most = limits.MAX_EXPLAINED_ITEMS if options.explain else limits.MAX_BATCH_ITEMS
    if len(user_ids) * options.k > most:
        raise InvalidError(f"user_ids: users times k may be at most {most:,} here. Ask in parts.")
    return [recommend(context, Visitor(user_id), options) for user_id in user_ids]


def choose(context: ServingContext, profile: Profile, options: RankingOptions) -> Ranked:
    catalogue = context.catalogue

    def known(item_ids: Sequence[str]) -> Indices:
        slots = catalogue.slots_of(item_ids)
        return slots[slots >= 0]

    blocked = np.unique(profile.disliked) if options.include_seen else profile.seen
    if options.exclude:
        blocked = np.union1d(blocked, known(options.exclude))
    candidates = None if options.candidates is None else known(options.candidates)
    varied = options.diversity > 0 and catalogue.snapshot is not None
    k = pool_size(options.k) if varied else options.k
    ranked = rank(context.loaded, catalogue, profile.vector, k, catalogue.select(options.filter), blocked, candidates)
    if not varied:
        return ranked
    vectors = catalogue.vectors(ranked.slots) - context.loaded.origin("items")
    return ranked.at(diversify(ranked.scores, vectors, options.k, options.diversity))


def explain_pair(context: ServingContext, user_id: str, item_id: str, max_evidence: int) -> dict[str, Any]:
    slot = context.slot(item_id)
    profile = context.profile(Visitor(user_id))
    scored = score(context.loaded, context.catalogue, profile.vector, np.array([slot]))
    return {
        "user_id": user_id,
        **context.heading(profile.taste is not None),
        **context.entries([slot], scored.scores.tolist())[0],
        "explanation": explain(context, profile.taste, scored, max_evidence)[0],
    }


def predict(context: ServingContext, pairs: Sequence[tuple[str, str]]) -> Vector:
    """Score (user, item) pairs. An unknown item counts as one of which nothing is known.

    A rating model takes an unknown user for the average one, and keeps within the range of the ratings that it saw.
    """
    snapshot = context.catalogue.snapshot
    slots = context.catalogue.slots_of(item_id for _, item_id in pairs)
    bounds = snapshot.model.rating_range if snapshot else None
    places_of: dict[str, list[int]] = defaultdict(list)
    for place, (user_id, _) in enumerate(pairs):
        places_of[user_id].append(place)
    blank = None
    if snapshot and (slots < 0).any():
        nobody = Neighbours(snapshot.model.item_factors[:0], slots[:0], np.zeros(0, np.float32))
        blank = snapshot.model.place_item(nobody, snapshot.items.attributes(-1, {}, None))

    scores = np.zeros(len(pairs))
    for user_id, listed in places_of.items():
        places = np.array(listed)
        vector = context.profile(Visitor(user_id)).vector
        if vector is None and snapshot and bounds:
            vector = snapshot.users.groups.split.mean
        if vector is not None and blank is not None:
            scores[places] = blank @ vector
        places = places[slots[places] >= 0]
        scores[places] = score(context.loaded, context.catalogue, vector, slots[places]).scores
    return scores.clip(*bounds) if bounds else scores
