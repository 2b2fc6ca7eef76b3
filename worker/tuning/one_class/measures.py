"""The metrics of a model record: lists beside popularity, what side information gained, and cold start."""

from collections.abc import Collection
from typing import Any

from solver.models.data import Progress, TrainingData
from solver.models.one_class.cold import build_model
from solver.models.one_class.settings import Settings, sources, thinned
from solver.models.one_class.training import fit_factors
from worker.tuning.one_class.cold_start import ColdStartValidation
from worker.tuning.one_class.trials import Outcome, Trial, is_clear, run_trial
from worker.tuning.validation import Validation

STAGES = 5
GAINS = {"features": ("feature_weight",), "graph": ("graph_weight", "influence_weight")}


def measure(
    data: TrainingData,
    validation: Validation,
    settings: Settings,
    found: Outcome | None,
    given: Collection[str],
    progress: Progress,
) -> tuple[Settings, dict[str, Any]]:
    """Return the settings, less any side information that clearly does harm, and their metrics.

    After a search, which `found` them, cold start is tuned on the way.
    """

    def stage(number: int) -> Progress:
        return between(progress, number / STAGES, (number + 1) / STAGES)

    metrics: dict[str, Any] = {"cold_users": {}, "cold_items": {}, "gains": {"features": 0.0, "graph": 0.0}}
    present = sources(data)
    if not present:
        lists = (found or run_trial([validation], Trial(settings), progress)).lists
        assert lists is not None
        return settings, validation.report(lists) | metrics

    fit = fit_factors(validation.data, thinned(settings, validation.share), stage(0))
    ndcg = validation.ndcg(validation.lists(fit.users.factors, fit.items.factors))
    for number, (gain, suffixes) in enumerate(GAINS.items(), 1):
        if without := {name: 0.0 for name in present if name.endswith(suffixes) and getattr(settings, name)}:
            changes = run_trial([validation], Trial(settings.but(without)), stage(number)).ndcg - ndcg
            metrics["gains"][gain] = -float(changes.mean())
            if is_clear(changes) and not without.keys() & set(given):
                rest = between(progress, (number + 1) / STAGES, 1)
                return measure(data, validation, settings.but(without), found, given, rest)
    if cold_start := ColdStartValidation.hold_out(data, validation, settings, stage(3)):
        if found:
            settings = cold_start.choose(settings, given, fit, stage(4))
        metrics |= cold_start.report(settings)
    model = build_model(fit, validation.data, settings)
    return settings, validation.report(validation.lists(model.user_factors, model.item_factors)) | metrics


def between(progress: Progress, first: float, last: float) -> Progress:
    """Report a part of the work as the stretch from `first` to `last` of the whole."""
    return lambda done: progress(min(last, first + (last - first) * done))
