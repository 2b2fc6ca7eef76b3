"""The one-class recipe on a cluster: the same steps, with the trials and the shards run on Dask workers."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from solver.models.data import Progress, TrainingData
from solver.models.one_class.params import OneClassParams
from worker.cluster.connection import Connection
from worker.cluster.dispatch import Dispatcher, Scattered, Task
from worker.cluster.executor import ClusterExecutor
from worker.cluster.samples import carry_over, hold_out, sample_users
from worker.matrices.storage import ArrayStorage
from worker.recipes import one_class
from worker.recipes.contract import TrainRequest, TrainResult
from worker.tuning.one_class.search import TrialRunner
from worker.tuning.one_class.trials import Trial, TrialResult
from worker.tuning.validation import Validation

SAMPLE_ENTRIES = 5_000_000
"""The most positives that any one process tunes on."""
_SAMPLED = 0.4
_VALIDATED = 0.8


class ClusterRecipe:
    """The one-class recipe for a Dask cluster. Large data is tuned on a sample of users, then fitted whole."""

    def __init__(self, connection: Connection, storage: ArrayStorage, check_cancelled: Callable[[], None]) -> None:
        self._dispatcher = Dispatcher(connection)
        self._storage = storage
        self._check_cancelled = check_cancelled

    @staticmethod
    def estimate_bytes(users: int, items: int, entries: int, params: OneClassParams) -> int:
        """Return the peak memory of the job's own worker, which has the factors and a sample."""
        return one_class.estimate_bytes(users, items, min(entries, SAMPLE_ENTRIES), params)

    def train(self, data: TrainingData, request: TrainRequest[OneClassParams]) -> TrainResult:
        if data.positives.nnz <= SAMPLE_ENTRIES or not (request.tune or request.params.measure):
            return self._run_recipe(data, request)
        began = time.perf_counter()
        sample = sample_users(data, SAMPLE_ENTRIES, request.params.seed)
        on_sample = self._run_recipe(sample, replace(_stage(request, 0, _SAMPLED), warm_start=None))
        candidates = [request.params]
        if request.tune:
            carried = carry_over(on_sample.params, request.params, sample.positives, data.positives)
            # The validation cannot measure cold start, so those settings stay as they were tuned on the sample.
            cold = {name: value for name, value in carried if name.startswith("cold_")}
            candidates = [self._affordable(carried, data, request), request.params.model_copy(update=cold)]
        share = sample.positives.nnz / data.positives.nnz
        found = on_sample.metrics
        curves = on_sample.curves
        del sample, on_sample

        chosen, metrics = self._best(candidates, data, _stage(request, _SAMPLED, _VALIDATED))
        searched = time.perf_counter() - began
        trained = self._fit(data, chosen, _stage(request, _VALIDATED, 1))
        return replace(
            trained,
            params=trained.params | {"measure": request.params.measure},
            metrics=metrics and found | metrics | {"sample_share": share},
            tune_seconds=searched,
            curves=curves | trained.curves,
        )

    def _best(
        self, candidates: list[OneClassParams], data: TrainingData, request: TrainRequest[OneClassParams]
    ) -> tuple[OneClassParams, dict[str, Any]]:
        """Return the candidate with the best NDCG on all of the data, where the sample's winner may lose."""
        if not (validation := hold_out(data, self._storage, request.params.seed)):
            return candidates[0], {}

        def evaluate(number: int) -> tuple[OneClassParams, dict[str, Any]]:
            step = replace(_stage(request, number / len(candidates), (number + 1) / len(candidates)), warm_start=None)
            model = self._fit(validation.data, candidates[number], step).model
            return candidates[number], validation.report(validation.lists(model.user_factors, model.item_factors))

        return max(map(evaluate, range(len(candidates))), key=lambda evaluated: evaluated[1]["ndcg"])

    def _affordable(
        self, params: OneClassParams, data: TrainingData, request: TrainRequest[OneClassParams]
    ) -> OneClassParams:
        def needs(params: OneClassParams) -> int:
            return self.estimate_bytes(data.positives.shape[0], data.positives.shape[1], data.positives.nnz, params)

        while not request.params.rank and params.rank and params.rank > 1 and needs(params) > request.memory_budget:
            params = params.model_copy(update={"rank": params.rank // 2})
        return params

    def _fit(self, data: TrainingData, params: OneClassParams, request: TrainRequest[OneClassParams]) -> TrainResult:
        return self._run_recipe(data, replace(request, params=params.model_copy(update={"measure": False}), tune=False))

    def _run_recipe(self, data: TrainingData, request: TrainRequest[OneClassParams]) -> TrainResult:
        # The local recipe chooses a rank that leaves room for the interactions, which are on disk here.
        sizes = data.positives.shape[0], data.positives.shape[1], data.positives.nnz, request.params
        budget = request.memory_budget + one_class.estimate_bytes(*sizes) - self.estimate_bytes(*sizes)
        executor = ClusterExecutor(self._dispatcher, self._storage, self._check_cancelled)
        return one_class.train(data, replace(request, memory_budget=budget), executor, self._runner)

    def _runner(self, splits: list[Validation], budget: int, progress: Progress) -> TrialRunner:
        shared = Scattered(splits)
        done = 0

        def run(trials: Sequence[Trial]) -> list[TrialResult]:
            nonlocal done
            results: dict[int, TrialResult] = {}
            tasks = [Task(trial, partial(results.__setitem__, number)) for number, trial in enumerate(trials)]
            self._dispatcher.run("try_settings", shared, tasks)
            done += len(trials)
            progress(done / budget)
            return [results[number] for number in range(len(trials))]

        return run


def _stage(request: TrainRequest[OneClassParams], first: float, last: float) -> TrainRequest[OneClassParams]:
    return replace(request, progress=lambda done: request.progress(first + (last - first) * done))
