"""Learning the weights for purchases, and checking them beside the simple rules of that goal and of revenue."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from solver.meanings import Goal
from solver.models.data import EventLog, Progress
from solver.models.intent import IntentSignal
from solver.models.sales import SalesSignal
from solver.models.signals import Blend, TrainedModel
from solver.numerics.arrays import Matrix, Vector
from worker.matrices.events import MIN_MOMENTS, moments_before_purchases, present_times
from worker.tuning.blending import CLEARLY, MIN_JUDGED, Collector, collect_and_compare, default_weights
from worker.tuning.comparison import MODEL, OWN_ITEMS, REPLAY_K, Comparison, in_every_context, simple_rules
from worker.tuning.questions import ModelView, Replay

BESTSELLERS = "bestsellers"
OPEN_ITEMS = "open_items"
WANTED_BUYERS = 1_000
LONGER_SHARES = 0.25, 0.4
"""One buyer's questions are much alike, so these shares of the events are replayed where buyers are few."""


class ChosenGoals(NamedTuple):
    """By goal, the weights to serve it with, and how those did beside its rules."""

    weights: dict[str, Mapping[str, Matrix]]
    reports: dict[str, dict[str, Any]]


def purchase_cut(log: EventLog, usual: float) -> float | None:
    """Return the time from which to replay purchases, no later than the `usual` cut. None if there are too few."""
    times = present_times(log)
    for cut in (usual, *np.quantile(times, 1 - np.array(LONGER_SHARES), method="lower").clip(max=usual).tolist()):
        moments = moments_before_purchases(log, cut, times.max())
        if len(np.unique(moments.users)) >= WANTED_BUYERS:
            break
    return cut if len(moments.users) >= 2 * MIN_MOMENTS and cut > times.min() else None


def unlearned_goals(blend: Blend, earlier: Blend | None) -> dict[str, Mapping[str, Matrix]]:
    """Return an earlier blend's weights if they fit this one's signals, and otherwise the defaults."""
    if SalesSignal.name not in blend.arrays:
        return {}
    defaults = default_weights(replace(blend, goal=Goal.PURCHASE))
    kept = earlier.goal_weights if earlier and list(earlier.type_names) == list(blend.type_names) else {}
    if kept and all(weights.keys() <= defaults.keys() for weights in kept.values()):
        return dict(kept)
    return {Goal.PURCHASE.value: {name: table for name, table in defaults.items() if table.any()}}


def purchase_rules(blend: Blend) -> dict[str, Blend]:
    """Return bestsellers; a user's carts and looks, and then those; and their own items again, if people do that."""
    sales = {SalesSignal.name: SalesSignal.bestsellers()}
    rules = {BESTSELLERS: sales, OPEN_ITEMS: sales | {IntentSignal.name: IntentSignal.open_items_first()}}
    blends = {name: replace(blend, weights=in_every_context(weights)) for name, weights in rules.items()}
    usual = simple_rules(blend)
    return blends | {"trending": usual["3 days"]} | {name: usual[name] for name in usual.keys() & {OWN_ITEMS}}


def choose_goals(view: ModelView, trained: TrainedModel, replay: Replay, progress: Progress) -> ChosenGoals:
    """Fit the weights on the first moments, compare them with the rules on the rest, and then fit them on all."""
    blend = replace(trained.blend, goal=Goal.PURCHASE)
    blend = replace(blend, weights=default_weights(blend))
    collector = Collector(view, replace(trained, blend=blend), 0)
    prices: dict[Goal, Vector | None] = {Goal.PURCHASE: None}
    if view.data.prices is not None:
        prices[Goal.REVENUE] = view.data.prices

    def compare(judged_from: float) -> list[Comparison]:
        # A purchase that answers one of the later questions must not have taught the weights.
        weights = collector.fit(progress, answered_before=judged_from)
        blends = {MODEL: replace(blend, weights=weights)} | purchase_rules(blend)
        return [Comparison(view, trained, blends, REPLAY_K, own) for own in prices.values()]

    comparisons = collect_and_compare(view, replay, collector, compare, progress)
    learned = collector.fit(progress)
    chosen = ChosenGoals({}, {})
    for goal, comparison in zip(prices, comparisons, strict=True):
        name = _winner(comparison)
        chosen.weights[goal.value] = learned if name == MODEL else comparison.blends[name].weights
        chosen.reports[goal.value] = goal_report(comparison, name)
    return chosen


def goal_report(comparison: Comparison, served: str) -> dict[str, Any]:
    """Return the measure of the blend that is `served`, beside that of each rule."""
    rules = {name: float(comparison.ndcg(name).mean()) for name in comparison.blends if name != MODEL}
    return comparison.summary(served) | {"rules": rules, "rule": None if served == MODEL else served}


def _winner(comparison: Comparison) -> str:
    """The blend holds every rule, so it is served unless one does clearly better, or better on few questions."""
    best_rule = max(
        (name for name in comparison.blends if name != MODEL), key=lambda name: comparison.ndcg(name).mean()
    )
    losses = comparison.ndcg(best_rule) - comparison.ndcg(MODEL)
    allowed = CLEARLY * losses.std() / len(losses) ** 0.5 if len(losses) >= MIN_JUDGED else 0
    return best_rule if losses.mean() > allowed else MODEL
