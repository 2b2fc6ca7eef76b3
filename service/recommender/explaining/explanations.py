"""Explaining the scores that were served: nine components, evidence and a sentence."""

from typing import Any

import numpy as np

from service.recommender.context import ServingContext
from service.recommender.explaining import summaries
from service.recommender.explaining.evidence import Terms
from service.recommender.explaining.groups import item_group_names, user_group_names
from service.recommender.profiles import Taste
from service.recommender.ranking import Ranked
from solver.components.decomposition import NAMES, components
from solver.numerics.arrays import Vector
from store.snapshots.groups import Groups

MAX_EVIDENCE = 10


def explain(context: ServingContext, taste: Taste | None, ranked: Ranked, max_evidence: int) -> list[dict[str, Any]]:
    catalogue = context.catalogue
    snapshot = context.catalogue.snapshot
    slots = ranked.slots.tolist()
    scores = ranked.scores.tolist()
    if taste is None or snapshot is None or not slots:
        return [_popular(score) for score in scores]

    users = snapshot.users.groups
    items = snapshot.items.groups
    vector = taste.solved.vector
    user_group = _group(users, taste.attributes.group, vector)
    pairs = zip(slots, ranked.vectors, strict=True)
    item_groups = [_group(items, catalogue.group_of(slot), item) for slot, item in pairs]
    user_parts = users.split.parts(vector[None], np.array([user_group]))[0]
    split = components(user_parts, items.split.parts(ranked.vectors, np.array(item_groups)))
    user_name = user_group_names(catalogue, users)[user_group]
    item_names = item_group_names(catalogue, items)
    explanations: list[dict[str, Any]] = [
        {
            "summary": "",
            "groups": {"user": user_name, "item": item_names[group]},
            "components": dict(zip(NAMES, values, strict=True)),
        }
        for group, values in zip(item_groups, split.tolist(), strict=True)
    ]

    evidence = taste.solved.evidence(ranked.vectors)
    if evidence is None:
        for explanation, score in zip(explanations, scores, strict=True):
            explanation["summary"] = summaries.from_components(explanation["components"], explanation["groups"], score)
        return explanations
    terms = Terms.of(evidence, taste, catalogue, context.dataset.settings.name_friends)
    scale = snapshot.model.rating_range
    in_favour = terms.in_favour(summaries.MOST_REASONS)
    own_group = user_name if snapshot.model.groups and taste.attributes.group >= 0 else None
    for place, (explanation, listed) in enumerate(zip(explanations, terms.largest(max_evidence), strict=True)):
        reasons = in_favour[place]
        score = scores[place]
        if scale:
            reasons, score = summaries.from_middle(reasons, score, scale)
        summary = summaries.from_evidence(reasons, catalogue.ids[slots[place]], score, scale is not None, own_group)
        explanation |= {"summary": summary, "evidence": listed}
    return explanations


def _group(groups: Groups, by_attributes: int, vector: Vector) -> int:
    return by_attributes if by_attributes >= 0 else groups.by_vector(vector)


def _popular(share: float) -> dict[str, Any]:
    return {
        "summary": summaries.from_popularity(share),
        "groups": {"user": "all users", "item": "all items"},
        "components": dict.fromkeys(NAMES, 0.0) | {"item": share},
        "evidence": [{"kind": "baseline", "id": None, "contribution": share}],
    }
