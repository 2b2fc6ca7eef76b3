"""The search space of the continuous settings, and two ways to search it from earlier factors.

Settings are measured in steps from a centre. One step along any axis changes a model about as much.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from solver.models.one_class.settings import SIDE_WEIGHTS, OneClassSettings, rounded
from worker.tuning.one_class.trials import Trial, TrialResult, is_significant


@dataclass(frozen=True)
class Axis:
    """One continuous setting: its bounds, and the step that is added to it or multiplies it."""

    step: float
    low: float
    high: float
    multiplies: bool = False

    def move(self, value: float, steps: float) -> float:
        moved = rounded(value * self.step**steps) if self.multiplies else round(value + self.step * steps, 3)
        return float(np.clip(moved, self.low, self.high))


_EXPONENT = Axis(0.1, -0.5, 1.2)
AXES = {
    "regularization": Axis(1.3, 1e-4, 1e6, multiplies=True),
    "unobserved_weight": Axis(1.6, 1e-9, 1.0, multiplies=True),
    "item_exposure": _EXPONENT,
    **dict.fromkeys(SIDE_WEIGHTS, Axis(1.6, 1e-4, 100, multiplies=True)),
    "margin": Axis(0.5, 0, 6),
    "item_shrinkage": _EXPONENT,
    "item_damping": _EXPONENT,
    "history_weight": Axis(1.4, 0.25, 16, multiplies=True),
    "history_popularity": _EXPONENT,
    "user_damping": _EXPONENT,
    "user_shrinkage": _EXPONENT,
    "user_exposure": _EXPONENT,
}
"""Those that matter most come first: a small budget is spent on them alone."""


def active_axes(settings: OneClassSettings) -> list[str]:
    """Name the axes along which these settings can change."""
    inactive = {name for name in SIDE_WEIGHTS if not getattr(settings, name)}
    if settings.loss != "logistic":
        inactive.add("margin")
    return [name for name in AXES if name not in inactive]


def moved(centre: OneClassSettings, steps: Mapping[str, float]) -> OneClassSettings:
    """Return `centre` with each named setting moved by its number of steps."""
    return centre.updated({name: AXES[name].move(getattr(centre, name), count) for name, count in steps.items()})


BATCH = 4
"""Optuna is asked for this many trials at once. It is fixed, so that results do not depend on how many run at once."""
WARM_SWEEPS = 4


def explore(
    centre: OneClassSettings,
    names: Sequence[str],
    radius: float,
    trials: int,
    seed: int,
    run: Callable[[list[Trial]], list[TrialResult]],
) -> list[OneClassSettings]:
    """Search within `radius` steps along each named axis, on the search split, and return two candidates.

    Every fit is warm-started from the centre's factors.
    """
    import optuna

    start = run([Trial(centre, search_split=True, keep_factors=True)])[0].factors
    quick = centre.updated({"iterations": min(WARM_SWEEPS, centre.iterations)})
    (baseline,) = run([Trial(quick, search_split=True, start=start)])
    count = trials - 2

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = optuna.samplers.TPESampler(seed=seed % 2**32, multivariate=True, n_startup_trials=max(BATCH, count // 3))
    study = optuna.create_study(sampler=sampler, direction="maximize")
    space: dict[str, Any] = dict.fromkeys(names, optuna.distributions.FloatDistribution(-radius, radius))
    study.add_trial(
        optuna.trial.create_trial(params=dict.fromkeys(names, 0.0), distributions=space, value=baseline.score)
    )
    for done in range(0, count, BATCH):
        asked = [study.ask(space) for _ in range(min(BATCH, count - done))]
        results = run(
            [
                Trial(moved(quick, each.params), search_split=True, start=start, baseline_ndcg=baseline.ndcg)
                for each in asked
            ]
        )
        for each, result in zip(asked, results, strict=True):
            study.tell(each, result.score)

    # The very best trial was partly lucky. The middle of the best few is often better on other data.
    top = sorted(study.trials, key=lambda each: -(each.value or 0))[: max(2, count // 6)]
    middle = {name: float(np.mean([each.params[name] for each in top])) for name in names}
    return [moved(centre, middle), moved(centre, top[0].params)]


def refine(baseline: Trial, names: Sequence[str], run: Callable[[list[Trial]], list[TrialResult]]) -> list[TrialResult]:
    """Step along each named axis in turn, for as long as the gain is more than noise. Each fit starts as `baseline`.

    Return the baseline's result, and then each that improved on the one before. This takes far fewer trials than
    `explore`, and finds less where axes interact.
    """
    path = run([baseline])

    def gains(name: str, steps: float) -> bool:
        best = path[-1]
        trial = replace(baseline, settings=moved(best.settings, {name: steps}), baseline_ndcg=best.ndcg)
        better = [result for result in run([trial]) if is_significant(result.ndcg - best.ndcg)]
        path.extend(better)
        return bool(better)

    for name in names if path else ():
        # The score has one peak along an axis, so a step down can pay only if a step up did not.
        steps = next((steps for steps in (1, -1) if gains(name, steps)), 0)
        while steps and gains(name, steps):
            pass
    return path
