"""Explaining the scores that were served: by signal, by component and by cause, and in a sentence."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from service.recommender.context import ServingContext
from service.recommender.explanations.claims import Clause
from service.recommender.explanations.evidence import EvidenceTable, Naming
from service.recommender.explanations.groups import item_group_names, item_groups, user_group_names
from service.recommender.explanations.summaries import (
    BASELINE,
    Cause,
    ForYou,
    Narrator,
    Reason,
    Reasons,
    Wording,
    leading_signals,
    runner_up,
)
from service.recommender.options import RankingOptions
from service.recommender.replies import Explanation, GroupNames
from service.recommender.users import User
from service.state.costs import spend
from solver.components.decomposition import NAMES
from solver.models.trend import TrendTerm
from solver.numerics.arrays import Indices, Matrix, Vector
from solver.scoring.scorer import Scorer
from solver.scoring.terms import DotProduct, ItemScores, ShortList
from solver.scoring.vectors import stretches

_COMPONENT_OF = {ItemScores: NAMES.index("item"), ShortList: NAMES.index("personal_match")}
"""Where the terms that are no dot product go: what is the same for every user, and what is not."""
_PERSONAL_COMPONENTS = "group_affinity", "user_group_item", "user_item_group", "personal_match"
_UNNAMED_GROUPS: GroupNames = {"user": "your group", "item": "its group"}
"""A group is named for its typical features, which are the shop's own business."""


def explain(
    context: ServingContext,
    user: User,
    scorer: Scorer,
    items: Indices,
    options: RankingOptions,
    wording: Wording | None = None,
) -> list[Explanation]:
    """Return an explanation of each item's score. `wording` is the strategy's, if it has its own."""
    if not len(items):
        return []
    spend(len(items) * (60 + len(user.seen) / 2))
    narrator = Narrator(context, user)
    reasons: Sequence[Iterable[Reasons]]
    if scorer.is_personal:
        explanations, reasons = _personal(context, user, scorer, items, options)
    else:
        explanations = [_impersonal(score) for score in scorer.score(items).tolist()]
        reasons = [[{"trend": []}]] * len(items)
    has_group = context.model.snapshot.model.groups and user.state.features.group >= 0 and not options.for_public
    wording = wording or ForYou(explanations[0]["groups"]["user"] if has_group else None)
    trend = next((term for term in scorer.terms if isinstance(term, TrendTerm)), None)
    rising = trend.rising(items).tolist() if trend else [False] * len(items)
    for explanation, item, choices, is_rising in zip(explanations, items.tolist(), reasons, rising, strict=True):
        clauses: list[Clause] = []
        for own in choices:
            if clauses := wording.clauses(narrator, item, own, is_rising):
                break
        explanation["summary"], explanation["facts"] = narrator.summary(clauses)
    return explanations


def _personal(
    context: ServingContext, user: User, scorer: Scorer, items: Indices, options: RankingOptions
) -> tuple[list[Explanation], list[Iterable[Reasons]]]:
    """Return the explanations without their summaries, and for each the reasons to write one from, the best first."""
    by_term = [term.scores.of(items, scorer.vectors) for term in scorer.terms]
    groups, split = _components(context, user, scorer, items, by_term)
    explanations: list[Explanation] = [
        {
            "summary": "",
            "facts": [],
            "groups": _UNNAMED_GROUPS if options.for_public else names,
            "signals": signals,
            "components": dict(zip(NAMES, values, strict=True)),
        }
        for names, signals, values in zip(groups, _signals(scorer, by_term), split.tolist(), strict=True)
    ]
    causes = [(term.signal, found) for term in scorer.terms if (found := term.causes(items)) is not None]
    if len(causes) < len(scorer.terms):
        return explanations, [[_from_components(explanation["components"])] for explanation in explanations]

    naming = Naming(context.dataset.settings.name_friends and not options.for_public, options.for_public)
    table = EvidenceTable(causes, len(items), user, context, naming)
    for explanation, lines in zip(explanations, table.largest(options.max_evidence), strict=True):
        explanation["evidence"] = lines
    scale = context.model.snapshot.model.rating_range

    def choices(place: int) -> Iterator[Reasons]:
        signals = explanations[place]["signals"]
        for choose in leading_signals, runner_up:
            found = {name: [] if name == "trend" else table.in_favour(name, place) for name in choose(signals)}
            yield _from_middle(found, sum(signals.values()), scale) if scale else found

    return explanations, list(map(choices, range(len(items))))


def _from_components(components: Mapping[str, float]) -> Reasons:
    """A model that has no evidence can still tell what is particular to the user from what suits everyone."""
    personal = sum(components[name] for name in _PERSONAL_COMPONENTS)
    if personal <= 0:
        return {"trend": []}
    return {"taste": [(Cause("other"), personal)]}


def _from_middle(reasons: Reasons, score: float, scale: tuple[float, float]) -> Reasons:
    """Count the baseline and the score from the middle of a rating scale: two stars of five are not in favour."""
    middle = sum(scale) / 2

    def in_favour(own: Sequence[Reason]) -> list[Reason]:
        moved = [(cause, size - middle * (cause == BASELINE)) for cause, size in own]
        return sorted([(cause, size) for cause, size in moved if size > 0], key=lambda reason: -reason[1])

    return {signal: in_favour(own) for signal, own in reasons.items()} if score > middle else {}


def _signals(scorer: Scorer, by_term: list[Vector]) -> list[dict[str, float]]:
    """Return what each signal adds to each item's score."""
    totals: dict[str, Vector] = {}
    for term, scores in zip(scorer.terms, by_term, strict=True):
        totals[term.signal] = totals[term.signal] + scores if term.signal in totals else scores
    return [
        dict(zip(totals, row, strict=True)) for row in zip(*(each.tolist() for each in totals.values()), strict=True)
    ]


def _components(
    context: ServingContext, user: User, scorer: Scorer, items: Indices, by_term: list[Vector]
) -> tuple[list[GroupNames], Matrix]:
    """Return the groups of each pair, and the (t, 9) components of its score."""
    groups: list[GroupNames]
    if len(scorer.vector):
        of_users = context.model.snapshot.users.groups
        of_items = context.model.snapshot.items.groups
        vectors = scorer.vectors.take(items)
        if (user_group := user.state.features.group) < 0:
            user_group = of_users.by_vector(scorer.vector)
        own_groups = item_groups(context, items, vectors)
        weight = sum([term.scores.weight for term in scorer.terms if isinstance(term.scores, DotProduct)])
        split = of_items.split.components(of_users.split.parts(scorer.vector, user_group, weight), vectors, own_groups)
        split *= stretches(vectors, scorer.vectors.index.usual_length)[:, None]
        user_name = user_group_names(context)[user_group]
        item_names = item_group_names(context)
        groups = [{"user": user_name, "item": item_names[group]} for group in own_groups.tolist()]
    else:
        groups = [{"user": "all users", "item": "all items"} for _ in range(len(items))]
        split = np.zeros((len(items), len(NAMES)))
    for term, scores in zip(scorer.terms, by_term, strict=True):
        if (component := _COMPONENT_OF.get(type(term.scores))) is not None:
            split[:, component] += scores
    return groups, split


def _impersonal(score: float) -> Explanation:
    return {
        "summary": "",
        "facts": [],
        "groups": {"user": "all users", "item": "all items"},
        "signals": {"trend": score},
        "components": dict.fromkeys(NAMES, 0.0) | {"item": score},
        "evidence": [{"kind": "baseline", "id": None, "signal": "trend", "contribution": score}],
    }
