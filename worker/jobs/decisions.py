"""What training decided for itself, in sentences for the model's record."""

from typing import Any

import numpy as np

from solver.meanings import Goal
from solver.models.comebacks import Comebacks
from store.snapshots.format import Snapshot
from store.sql.datasets import Dataset
from worker.tuning.comparison import OWN_ITEMS, POPULARITY
from worker.tuning.goals import BESTSELLERS, OPEN_ITEMS

KEPT_WEIGHTS = (
    "Little is new since the last validation, so this version keeps the weights and the metrics of the one before."
)
_UNITS = {"year": 365 * 86_400, "month": 30 * 86_400, "week": 7 * 86_400, "day": 86_400, "hour": 3600, "minute": 60}
_RULES = {
    POPULARITY: "the most popular items",
    OWN_ITEMS: "each user's own items, and then what is trending",
    BESTSELLERS: "the bestsellers",
    OPEN_ITEMS: "each user's carts and views, and then the bestsellers",
}


def decisions(snapshot: Snapshot, dataset: Dataset, metrics: dict[str, Any]) -> list[str]:
    """Say which rule is served in place of a personal model, if any, and what becomes of a user's own items."""
    sentences = []
    if (rule := metrics.get("rule", "")) or metrics.get("signals") == ["trend"]:
        cause = (
            "Nothing personal did clearly better than a simple rule"
            if "ndcg" in metrics
            else "Too few users have had several items to show that anything personal helps"
        )
        sentences.append(f"{cause}, so lists hold {_RULES.get(rule, 'what is trending')}.")
    sentences += _goals(snapshot, dataset, metrics.get("goals", {}))
    if dataset.settings.seen_types is not None:
        return [*sentences, "The setting seen_types says which of a user's own items their lists leave out."]
    return [*sentences, _own_items(snapshot, dataset.meanings.has_stronger_than_wants, dataset.meanings.has_looks)]


def _goals(snapshot: Snapshot, dataset: Dataset, reports: dict[str, Any]) -> list[str]:
    sentences = [
        f"For the goal {goal}, a simple rule did better than anything learned: {_RULES.get(rule, 'what is trending')}."
        for goal, report in reports.items()
        if (rule := report["rule"])
    ]
    if (goal := dataset.settings.goal) != Goal.ENGAGEMENT and not snapshot.blend.goal_weights:
        sentences.append(f"The goal {goal} needs purchases with times, so lists aim at engagement.")
    return sentences


def _own_items(snapshot: Snapshot, has_stronger: bool, has_looks: bool) -> str:
    learned = snapshot.blend.comebacks
    own = "has had" if has_stronger else "has seen"
    if learned is None:
        found = f"Nothing shows that people come back to an item, so lists leave out what a user {own}"
    elif not (count := int(learned.comes_back.take(np.flatnonzero(snapshot.items.counts), mode="clip").sum())):
        found = f"People seldom come back to an item here, so lists leave out what a user {own}"
    else:
        total = np.count_nonzero(snapshot.items.counts)
        interval = _spelt(float(np.median(learned.intervals[learned.comes_back])))
        which = "every item" if count == total else f"{count:,} of the {total:,} items"
        rest = "them" if count == total else f"those, and leave out the others that a user {own}"
        found = f"People come back to {which}, typically after {interval}, so lists may repeat {rest}"
    if not (has_stronger and has_looks):
        return f"{found}."
    stays = (learned or Comebacks.unknown(has_stronger)).looks_stay
    return f"{found}; what they only looked at {'stays in' if stays else 'is left out, since that seldom leads on'}."


def _spelt(seconds: float) -> str:
    unit = next((unit for unit, length in _UNITS.items() if seconds >= 1.5 * length), None)
    return f"{round(seconds / _UNITS[unit])} {unit}s" if unit else "a minute"
