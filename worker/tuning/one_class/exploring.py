"""One round of Optuna around given settings, on the practice split."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from solver.models.one_class.settings import Settings
from worker.tuning.one_class.space import moved
from worker.tuning.one_class.trials import Outcome, Trial

BATCH = 4
"""Optuna is asked for this many trials at once. It is fixed, so that results do not depend on how many run at once."""
WARM_SWEEPS = 4


def explore(
    centre: Settings,
    names: Sequence[str],
    reach: float,
    trials: int,
    seed: int,
    run: Callable[[list[Trial]], list[Outcome]],
) -> list[Settings]:
    """Search `reach` steps along each named axis, and return two candidates. Fits start from the centre's factors."""
    import optuna

    start = run([Trial(centre, search_split=True, keep_factors=True)])[0].factors
    quick = centre.but({"iterations": min(WARM_SWEEPS, centre.iterations)})
    (rival,) = run([Trial(quick, search_split=True, start=start)])
    count = trials - 2

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = optuna.samplers.TPESampler(seed=seed % 2**32, multivariate=True, n_startup_trials=max(BATCH, count // 3))
    study = optuna.create_study(sampler=sampler, direction="maximize")
    space: dict[str, Any] = dict.fromkeys(names, optuna.distributions.FloatDistribution(-reach, reach))
    study.add_trial(optuna.trial.create_trial(params=dict.fromkeys(names, 0.0), distributions=space, value=rival.score))
    for done in range(0, count, BATCH):
        asked = [study.ask(space) for _ in range(min(BATCH, count - done))]
        outcomes = run(
            [Trial(moved(quick, each.params), search_split=True, start=start, bar=rival.ndcg) for each in asked]
        )
        for each, outcome in zip(asked, outcomes, strict=True):
            study.tell(each, outcome.score)

    # The very best trial was partly lucky. The middle of the best few is often better on other data.
    top = sorted(study.trials, key=lambda each: -(each.value or 0))[: max(2, count // 6)]
    middle = {name: float(np.mean([each.params[name] for each in top])) for name in names}
    return [moved(centre, middle), moved(centre, top[0].params)]
