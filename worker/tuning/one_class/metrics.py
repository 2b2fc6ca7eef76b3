"""The metrics of a model record: lists beside popularity, what side information gained, and cold start."""

from collections.abc import Collection
from typing import Any

from solver.models.data import Progress, TrainingData
from solver.models.one_class.cold_start import build_model
from solver.models.one_class.settings import OneClassSettings, available_side_weights, scaled_to_share
from solver.models.one_class.training import fit_factors
from worker.tuning.one_class.cold_start import ColdStartValidation
from worker.tuning.one_class.trials import Trial, TrialResult, is_significant, run_trial
from worker.tuning.validation import Validation

STAGES = 5
REPORTED_USERS = 2_000
"""Enough for figures that decide nothing."""
GAINS = {"features": ("feature_weight",), "graph": ("graph_weight", "influence_weight")}


def measure(
    data: TrainingData,
    validation: Validation,
    settings: OneClassSettings,
    found: TrialResult | None,
    fixed: Collection[str],
    progress: Progress,
) -> tuple[OneClassSettings, dict[str, Any]]:
    """Return the settings, less any side information that clearly does harm, and their metrics.

    `found` is the search's best trial, if there was a search. In that case the cold-start settings are tuned too.
    """

    def stage(number: int) -> Progress:
        return subprogress(progress, number / STAGES, (number + 1) / STAGES)

    metrics: dict[str, Any] = {"cold_users": {}, "cold_items": {}, "gains": {"features": 0.0, "graph": 0.0}}
    present = available_side_weights(data)
    if not present:
        validation = validation if found else validation.of_at_most(REPORTED_USERS)
        lists = (found or run_trial([validation], Trial(settings), progress)).lists
        assert lists is not None
        return settings, validation.report(lists) | metrics

    fit = fit_factors(validation.data, scaled_to_share(settings, validation.share), stage(0))
    ndcg = validation.ndcg(validation.lists(fit.users.factors, fit.items.factors))
    for number, (gain, suffixes) in enumerate(GAINS.items(), 1):
        if without := {name: 0.0 for name in present if name.endswith(suffixes) and getattr(settings, name)}:
            changes = run_trial([validation], Trial(settings.updated(without)), stage(number)).ndcg - ndcg
            metrics["gains"][gain] = -float(changes.mean())
            if is_significant(changes) and not without.keys() & set(fixed):
                rest = subprogress(progress, (number + 1) / STAGES, 1)
                return measure(data, validation, settings.updated(without), found, fixed, rest)
    if cold_start := ColdStartValidation.hold_out(data, validation, settings, stage(3)):
        if found:
            settings = cold_start.choose(settings, fixed, fit, stage(4))
        metrics |= cold_start.report(settings)
    model = build_model(fit, validation.data, settings)
    return settings, validation.report(validation.lists(model.user_factors, model.item_factors)) | metrics


def subprogress(progress: Progress, first: float, last: float) -> Progress:
    """Return a callback for one stage of the work, which spans `first` to `last` of the whole."""
    return lambda done: progress(min(last, first + (last - first) * done))
