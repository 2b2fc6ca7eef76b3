"""Recommendations, explained scores and predictions, as the replies that the API gives."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from service.explaining.explanations import MAX_EVIDENCE, explain
from service.inventory.filters import Filter
from service.monitoring.counters import lists_served
from service.serving.diversity import diversify, pool_size
from service.serving.profiles import Profile, Visitor
from service.serving.ranking import Ranked, rank, score
from service.serving.scene import Scene
from solver.arrays import Indices, Vector
from solver.model import Links
from store import limits
from store.errors import InvalidError
from store.reading.live import StoredUser


@dataclass(frozen=True)
class Wishes:
    k: int = 10
    explain: bool = False
    max_evidence: int = MAX_EVIDENCE
    candidates: Sequence[str] | None = None
    exclude: Sequence[str] = ()
    filter: Filter | None = None
    include_seen: bool = False
    diversity: float = 0

    @classmethod
    def named_in(cls, request: Mapping[str, Any]) -> "Wishes":
        return cls(**{name: request[name] for name in cls.__dataclass_fields__ if request.get(name) is not None})


def recommend(scene: Scene, visitor: Visitor, wishes: Wishes, stored: StoredUser | None = None) -> dict[str, Any]:
    profile = scene.profile(visitor, stored)
    ranked = choose(scene, profile, wishes)
    items = scene.entries(ranked.slots.tolist(), ranked.scores.tolist())
    if wishes.explain:
        for item, explanation in zip(items, explain(scene, profile.taste, ranked, wishes.max_evidence), strict=True):
            item["explanation"] = explanation
    lists_served(scene.dataset.name, profile.taste is not None).inc()
    return {"user_id": visitor.user_id, **scene.heading(profile.taste is not None), "items": items}


def recommend_each(scene: Scene, user_ids: Sequence[str], wishes: Wishes) -> list[dict[str, Any]]:
    most = limits.MAX_EXPLAINED_ITEMS if wishes.explain else limits.MAX_BATCH_ITEMS
    if len(user_ids) * wishes.k > most:
        raise InvalidError(f"user_ids: users times k may be at most {most:,} here. Ask in parts.")
    return [recommend(scene, Visitor(user_id), wishes) for user_id in user_ids]


def choose(scene: Scene, profile: Profile, wishes: Wishes) -> Ranked:
    catalogue = scene.catalogue

    def known(item_ids: Sequence[str]) -> Indices:
        slots = catalogue.slots_of(item_ids)
        return slots[slots >= 0]

    blocked = np.unique(profile.disliked) if wishes.include_seen else profile.seen
    if wishes.exclude:
        blocked = np.union1d(blocked, known(wishes.exclude))
    candidates = None if wishes.candidates is None else known(wishes.candidates)
    varied = wishes.diversity > 0 and catalogue.snapshot is not None
    k = pool_size(wishes.k) if varied else wishes.k
    ranked = rank(scene.stock, catalogue, profile.vector, k, catalogue.select(wishes.filter), blocked, candidates)
    if not varied:
        return ranked
    vectors = catalogue.vectors(ranked.slots) - scene.stock.origin("items")
    return ranked.at(diversify(ranked.scores, vectors, wishes.k, wishes.diversity))


def explain_pair(scene: Scene, user_id: str, item_id: str, max_evidence: int) -> dict[str, Any]:
    slot, profile = scene.slot(item_id), scene.profile(Visitor(user_id))
    scored = score(scene.stock, scene.catalogue, profile.vector, np.array([slot]))
    return {
        "user_id": user_id,
        **scene.heading(profile.taste is not None),
        **scene.entries([slot], scored.scores.tolist())[0],
        "explanation": explain(scene, profile.taste, scored, max_evidence)[0],
    }


def predict(scene: Scene, pairs: Sequence[tuple[str, str]]) -> Vector:
    """Score (user, item) pairs. An unknown item counts as one of which nothing is known.

    A rating model takes an unknown user for the average one, and keeps within the range of the ratings that it saw.
    """
    snapshot, slots = scene.catalogue.snapshot, scene.catalogue.slots_of(item_id for _, item_id in pairs)
    bounds = snapshot.model.rating_range if snapshot else None
    places_of: dict[str, list[int]] = defaultdict(list)
    for place, (user_id, _) in enumerate(pairs):
        places_of[user_id].append(place)
    blank = None
    if snapshot and (slots < 0).any():
        nobody = Links(snapshot.model.item_factors[:0], slots[:0], np.zeros(0, np.float32))
        blank = snapshot.model.place_item(nobody, snapshot.items.attributes(-1, {}, None))

    scores = np.zeros(len(pairs))
    for user_id, listed in places_of.items():
        places, vector = np.array(listed), scene.profile(Visitor(user_id)).vector
        if vector is None and snapshot and bounds:
            vector = snapshot.users.groups.split.mean
        if vector is not None and blank is not None:
            scores[places] = blank @ vector
        places = places[slots[places] >= 0]
        scores[places] = score(scene.stock, scene.catalogue, vector, slots[places]).scores
    return scores.clip(*bounds) if bounds else scores
