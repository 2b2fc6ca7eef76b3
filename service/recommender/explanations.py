"""Explaining the scores that were served: nine components, evidence and a sentence."""

from collections import Counter

import numpy as np

from service.loaded.catalogue import Catalogue
from service.recommender import summaries
from service.recommender.context import ServingContext
from service.recommender.evidence import EvidenceTable
from service.recommender.replies import Explanation, GroupNames
from service.recommender.users import User
from solver.components.decomposition import NAMES, components
from solver.numerics.arrays import Indices, Matrix, Vector
from solver.scoring.scorer import Scorer
from solver.scoring.terms import ItemScores, ShortList
from solver.scoring.topk import Ranked
from store.snapshots.groups import Groups

MAX_EVIDENCE = 10
_COMPONENT_OF = {ItemScores: NAMES.index("item"), ShortList: NAMES.index("personal_match")}
"""Where the terms that are no dot product go: what is the same for every user, and what is not."""


def explain(
    context: ServingContext, user: User, scorer: Scorer, ranked: Ranked, max_evidence: int
) -> list[Explanation]:
    """Return an explanation for each ranked item."""
    catalogue = context.catalogue
    scores = ranked.scores.tolist()
    if not scorer.is_personal or not scores:
        return [_popular(score) for score in scores]
    groups, split = _components(catalogue, user, scorer, ranked.items)
    explanations: list[Explanation] = [
        {"summary": "", "groups": names, "components": dict(zip(NAMES, values, strict=True))}
        for names, values in zip(groups, split.tolist(), strict=True)
    ]
    causes = [found for term in scorer.terms if (found := term.causes(ranked.items)) is not None]
    if len(causes) < len(scorer.terms):
        for explanation, score in zip(explanations, scores, strict=True):
            explanation["summary"] = summaries.from_components(explanation["components"], explanation["groups"], score)
        return explanations
    table = EvidenceTable.of(causes, len(scores), user, catalogue, context.dataset.settings.name_friends)
    model = catalogue.snapshot.model
    scale = model.rating_range
    in_favour = table.in_favour(summaries.MOST_REASONS)
    own_group = groups[0]["user"] if model.groups and user.state.features.group >= 0 else None
    listed = zip(explanations, ranked.items.tolist(), scores, in_favour, table.largest(max_evidence), strict=True)
    for explanation, item, score, reasons, lines in listed:
        if scale:
            reasons, score = summaries.from_middle(reasons, score, scale)
        explanation["summary"] = summaries.from_evidence(reasons, catalogue.ids[item], score, bool(scale), own_group)
        explanation["evidence"] = lines
    return explanations


def user_group_names(catalogue: Catalogue) -> list[str]:
    return _group_names(catalogue, catalogue.snapshot.users.groups, "users", "fans of")


def item_group_names(catalogue: Catalogue) -> list[str]:
    return _group_names(catalogue, catalogue.snapshot.items.groups, "items", "items like")


def _components(catalogue: Catalogue, user: User, scorer: Scorer, items: Indices) -> tuple[list[GroupNames], Matrix]:
    """Return the groups of each pair, and the (t, 9) components of its score."""
    groups: list[GroupNames] = [{"user": "all users", "item": "all items"} for _ in items]
    split: Matrix = np.zeros((len(items), len(NAMES)))
    if len(scorer.vector):
        of_users = catalogue.snapshot.users.groups
        of_items = catalogue.snapshot.items.groups
        vectors = scorer.vectors.take(items)
        user_group = _group(of_users, user.state.features.group, scorer.vector)
        pairs = zip(items.tolist(), vectors, strict=True)
        item_groups = [_group(of_items, catalogue.group_of(item), vector) for item, vector in pairs]
        user_parts = of_users.split.parts(scorer.vector[None], np.array([user_group]))[0]
        split = components(user_parts, of_items.split.parts(vectors, np.array(item_groups)))
        user_name = user_group_names(catalogue)[user_group]
        item_names = item_group_names(catalogue)
        groups = [{"user": user_name, "item": item_names[group]} for group in item_groups]
    for term in scorer.terms:
        if (component := _COMPONENT_OF.get(type(term.scores))) is not None:
            split[:, component] += term.scores.of(items, scorer.vectors)
    return groups, split


def _group(groups: Groups, by_features: int, vector: Vector) -> int:
    return by_features if by_features >= 0 else groups.by_vector(vector)


def _group_names(catalogue: Catalogue, groups: Groups, side: str, lead: str) -> list[str]:
    """A group with no typical feature is named after a typical item, by its present title and never a hidden one."""
    if len(groups.labels) == 1 and groups.classes is None:
        return [f"all {side}"]
    names: list[str] = []
    taken: Counter[str] = Counter()
    for label, exemplars in zip(groups.labels, groups.exemplars, strict=True):
        if label is None:
            titles = (catalogue.titles[item] or catalogue.ids[item] for item in exemplars if catalogue.listed[item])
            label = next((name for title in titles if (name := f"{lead} {title}") not in taken), f"other {side}")
        taken[label] += 1
        names.append(label if taken[label] == 1 else f"{label} ({taken[label]})")
    return names


def _popular(share: float) -> Explanation:
    return {
        "summary": summaries.from_popularity(share),
        "groups": {"user": "all users", "item": "all items"},
        "components": dict.fromkeys(NAMES, 0.0) | {"item": share},
        "evidence": [{"kind": "baseline", "id": None, "contribution": share}],
    }
