"""The metrics of a model record: lists beside popularity, what side information gained, and cold start."""

from collections.abc import Collection
from typing import Any

from solver.data import Progress, TrainingData
from solver.one_class.cold import build_model
from solver.one_class.settings import Settings, sources, thinned
from solver.one_class.training import fit_factors
from worker.tuning.one_class.newcomers import Newcomers
from worker.tuning.one_class.trials import Outcome, Trial, run_trial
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
    """Return the settings and their metrics. After a search, which `found` them, cold start is tuned on the way."""

    def stage(number: int) -> Progress:
        return lambda done: progress((number + done) / STAGES)

    metrics: dict[str, Any] = {"cold_users": {}, "cold_items": {}, "gains": {"features": 0.0, "graph": 0.0}}
    present = sources(data)
    if not present:
        lists = (found or run_trial([validation], Trial(settings), progress)).lists
        assert lists is not None
        return settings, validation.report(lists) | metrics

    fit = fit_factors(validation.data, thinned(settings, validation.share), stage(0))
    score = float(validation.ndcg(validation.lists(fit.users.factors, fit.items.factors)).mean())
    for number, (gain, suffixes) in enumerate(GAINS.items(), 1):
        if without := {name: 0.0 for name in present if name.endswith(suffixes) and getattr(settings, name)}:
            metrics["gains"][gain] = score - run_trial([validation], Trial(settings.but(without)), stage(number)).score
    if newcomers := Newcomers.hold_out(data, validation, settings, stage(3)):
        if found:
            settings = newcomers.choose(settings, given, fit, stage(4))
        metrics |= newcomers.report(settings)
    model = build_model(fit, validation.data, settings)
    return settings, validation.report(validation.lists(model.user_factors, model.item_factors)) | metrics
