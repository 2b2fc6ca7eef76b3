"""The one-class recipe: choose the settings, measure them on held-out data, then fit on everything."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, TypeAlias

from solver.models.data import Progress, Side, TrainingData, UnsuitableDataError
from solver.models.one_class.cold_start import build_model
from solver.models.one_class.model import OneClassModel
from solver.models.one_class.params import LossName, OneClassParams
from solver.models.one_class.settings import (
    DEFAULT_RANK,
    SETTING_NAMES,
    SIDE_WEIGHTS,
    OneClassSettings,
    available_side_weights,
    defaults_for_counts,
    with_neighbours,
)
from solver.models.one_class.training import OneClassFit, fit_factors
from solver.numerics.arrays import Matrix
from worker.matrices.events import data_before, time_cut
from worker.matrices.sampled import positive_counts
from worker.matrices.storage import IN_MEMORY, ArrayStorage
from worker.recipes.contract import TrainRequest, TrainResult, WarmStart
from worker.tuning.one_class.metrics import measure, subprogress
from worker.tuning.one_class.search import OneClassSearch, TrialRunner, default_trials
from worker.tuning.one_class.trials import Trial, TrialResult, run_trial
from worker.tuning.validation import Validation

RANKS = 16, 32, 64, 128, 256, 512, 1024
MAX_DENSE_WORK = 10**11
"""Tuning goes past the usual rank only while (users + items) · rank², which a sweep's time follows, is under this."""
TIMED_TRIALS = 36
"""With times, taste is one signal of several. It gets a short search, and no rank above the usual one."""
KNOWN_SHARE = 0.75
"""A warm start halves the sweeps if it knows the users, and the items, of this share of the positives."""

TrialRunnerFactory: TypeAlias = Callable[[list[Validation], int, Progress], TrialRunner]


@dataclass(frozen=True)
class Resources:
    """What runs the final fit and the trials, and where large arrays go. A cluster has its own."""

    fit: Callable[[TrainingData, OneClassSettings, Progress, tuple[Matrix, Matrix] | None], OneClassFit]
    runner: TrialRunnerFactory
    storage: ArrayStorage


@dataclass(frozen=True)
class _Tuning:
    """The settings for the final fit, and what was measured on the way to them."""

    settings: OneClassSettings
    metrics: dict[str, Any] = field(default_factory=dict)
    curves: dict[str, list[float]] = field(default_factory=dict)
    """The trials' scores; empty if there was no search."""
    progress: float = 0.0
    """The share of the job that is now done."""


def train(data: TrainingData, request: TrainRequest[OneClassParams], resources: Resources | None = None) -> TrainResult:
    """Tune, validate and fit the one-class model, by default in this process."""
    resources = resources or Resources(fit_factors, _local_runner, IN_MEMORY)
    params = request.params
    began = time.perf_counter()
    if not data.positives.nnz:
        raise UnsuitableDataError("There is no positive interaction to learn from.")
    data = replace(data, users=_usable_side(data.users, params), items=_usable_side(data.items, params))
    tuning = _tune(data, request, resources.runner)
    settings = tuning.settings
    tuned = time.perf_counter()

    # Tuned settings were measured from a random start, so that is how they are used.
    start = None if tuning.curves else _earlier_factors(request.warm_start, data, settings, resources.storage)
    sweeps = settings.iterations if start is None else min(settings.iterations, max(2, settings.iterations // 2))
    progress = subprogress(request.progress, tuning.progress, 1)
    fit = resources.fit(data, settings.updated({"iterations": sweeps}), progress, start)
    model = build_model(fit, data, settings)
    if params.use_graph is False:
        model = model.without_graph()
    used = params.model_dump() | asdict(settings)
    seconds = time.perf_counter() - tuned
    return TrainResult(
        model, used, tuning.metrics, tuned - began, seconds, tuning.curves | {"objective": fit.objective}
    )


def estimate_bytes(users: int, items: int, entries: int, params: OneClassParams) -> int:
    """Return the peak memory of tuning and training, with the interactions but without any side information."""
    rank = params.rank or min(DEFAULT_RANK, users, items)
    return 40 * entries + (users + items) * (16 * rank + 100) + 64 * rank**2


def _tune(data: TrainingData, request: TrainRequest[OneClassParams], runner: TrialRunnerFactory) -> _Tuning:
    """Choose the settings and measure them on held-out data, as far as the request asks for either."""
    params = request.params
    fixed = {name: value for name in SETTING_NAMES if (value := getattr(params, name)) is not None}
    highest_rank = _highest_rank(data, request)
    counts = positive_counts(data)

    def defaults(loss: LossName) -> OneClassSettings:
        default = defaults_for_counts(*counts, params.loss or loss)
        side = {name: SIDE_WEIGHTS[name] for name in available_side_weights(data)}
        return default.updated(side | {"rank": min(default.rank, highest_rank)} | fixed)

    settings = defaults("logistic")
    if not (request.tune or params.measure) or not (validation := Validation.hold_out(data, params.seed)):
        return _Tuning(settings)
    found = None
    curves = {}
    searched = 0.0
    measured = 0.5
    usual = default_trials(data.positives.nnz)
    if validation.kind == "time":
        usual = min(usual, TIMED_TRIALS)
        highest_rank = min(highest_rank, DEFAULT_RANK)
    if request.tune and (budget := params.trials or usual) > 1:
        searched = 0.8
        measured = 0.9
        splits = [validation, _search_split(data, validation, params.seed + 1)]
        run = runner(splits, budget, subprogress(request.progress, 0, searched))
        search = OneClassSearch(data, defaults, fixed, run)
        found = search.find(budget, highest_rank)
        settings = found.settings
        curves = {"trials": search.scores}
    settings, metrics = measure(
        data, validation, settings, found, fixed, subprogress(request.progress, searched, measured)
    )
    return _Tuning(settings, metrics, curves, measured)


def _search_split(data: TrainingData, validation: Validation, seed: int) -> Validation:
    """Return another random split or, with times, the period before the validation's."""
    if validation.kind == "time" and (cut := time_cut(data.events)) is not None:
        data = data_before(data, cut)
    return Validation.hold_out(data, seed) or validation


def _local_runner(splits: list[Validation], budget: int, progress: Progress) -> TrialRunner:
    """Run trials one after another, each on all threads."""
    numbers = iter(range(budget))

    def run(trials: Sequence[Trial]) -> Iterator[TrialResult]:
        for trial, number in zip(trials, numbers, strict=False):
            yield run_trial(splits, trial, subprogress(progress, number / budget, (number + 1) / budget))

    return run


def _highest_rank(data: TrainingData, request: TrainRequest[OneClassParams]) -> int:
    users, items = data.positives.shape
    # A prior takes two more arrays the size of the factors, and learning the neighbours' influences five more again.
    copies = ((side, 7 if side.graph.nnz else 2 if side.features.nnz else 0) for side in (data.users, data.items))
    prior_rows = sum(count * side.graph.shape[0] for side, count in copies)

    def is_affordable(rank: int) -> bool:
        needed = estimate_bytes(users, items, data.positives.nnz, request.params.model_copy(update={"rank": rank}))
        needed += 4 * rank * prior_rows
        return needed <= request.memory_budget and (rank <= DEFAULT_RANK or (users + items) * rank**2 <= MAX_DENSE_WORK)

    return min(users, items, max(filter(is_affordable, RANKS), default=RANKS[0]))


def _usable_side(side: Side, params: OneClassParams) -> Side:
    empty = Side.empty(side.graph.shape[0])
    features = side.usable_features(params.use_features)
    if params.use_graph is False:
        return Side(features, empty.graph)
    return with_neighbours(Side(features, side.graph), params.neighbours or 0)


def _earlier_factors(
    start: WarmStart | None, data: TrainingData, settings: OneClassSettings, storage: ArrayStorage
) -> tuple[Matrix, Matrix] | None:
    """Return None unless the earlier model is near enough to this one to save sweeps."""
    if start is None or not isinstance(model := start.model, OneClassModel):
        return None
    if model.loss != settings.loss or len(model.spectrum) != settings.rank:
        return None
    factors = []
    present = positive_counts(data)
    for rows, earlier, counts, now in [
        (start.user_rows, model.user_factors, model.user_counts, present.users),
        (start.item_rows, model.item_factors, model.item_counts, present.items),
    ]:
        if now[(rows >= 0) & (counts[rows] > 0)].sum() < KNOWN_SHARE * now.sum():
            return None
        factors.append(earlier.take(rows, axis=0, out=storage.zeros(len(rows), settings.rank), mode="clip"))
        factors[-1][rows < 0] = 0
    return factors[0], factors[1]
