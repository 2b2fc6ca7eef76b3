"""The time that each takes to reach LightFM's best NDCG@20 on a validation split, with the same item features."""

import time
from dataclasses import replace

from benchmarks.accuracy.peers import PEERS, fit_lightfm
from benchmarks.training.against_implicit import timed
from solver.models.data import Side, TrainingData
from solver.models.one_class.settings import SIDE_WEIGHTS, available_side_weights, default_settings
from solver.models.one_class.training import fit_factors
from worker.tuning.validation import Validation

RANK = 64
HEADER = "NDCG@20", "LightFM epochs", "s", "whyrec sweeps", "s", "Speed-up"


def compare(data: TrainingData) -> list[object]:
    # LightFM cannot use a graph, so neither gets one.
    validation = Validation.hold_out(replace(data, users=Side.empty(data.positives.shape[0])))
    assert validation
    train = validation.data
    results = []
    for penalty in 1e-4, 4e-4:
        point = PEERS["LightFM"].start | {"rank": RANK, "item_features": 0.3, "penalty": penalty}
        spent = 0.0
        began = time.perf_counter()
        for epochs, factors in fit_lightfm(train, point | {"epochs": range(5, 45, 5)}):
            spent += time.perf_counter() - began
            results.append((validation.ndcg(validation.lists(*factors)).mean(), epochs, spent))
            began = time.perf_counter()
    # Its curve is flat at the top, so it is credited with the first time that it came within 1% of its best.
    goal = max(results)[0]
    _, epochs, spent = min((each for each in results if each[0] >= 0.99 * goal), key=lambda each: each[2])

    usual = default_settings(train.positives).updated(
        {name: SIDE_WEIGHTS[name] for name in available_side_weights(train)}
    )
    for sweeps in range(1, 20):
        settings = usual.updated({"rank": RANK, "iterations": sweeps})
        seconds, fit = timed(lambda settings=settings: fit_factors(train, settings))
        if validation.ndcg(validation.lists(fit.users.factors, fit.items.factors)).mean() >= goal:
            return [f"{goal:.3f}", epochs, f"{spent:.1f}", sweeps, f"{seconds:.2f}", f"{spent / seconds:.0f}"]
    return [f"{goal:.3f}", epochs, f"{spent:.1f}", "not reached", "", ""]
