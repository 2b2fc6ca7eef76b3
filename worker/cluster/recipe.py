"""The one-class recipe on a cluster: the same steps, with the trials, the fits and the counts run on Dask workers."""

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from solver.models.data import Progress, TrainingData
from solver.models.one_class.params import OneClassParams
from solver.models.one_class.partitioned.fit import fit_partitioned, lay_out
from solver.models.one_class.partitioned.partition import UserPartition
from solver.models.one_class.settings import OneClassSettings
from solver.models.one_class.training import OneClassFit
from solver.numerics.arrays import Matrix
from worker.cluster.connection import Connection, Workers
from worker.cluster.dispatch import Dispatcher, Scattered
from worker.cluster.partitions import remote_partitions
from worker.matrices.storage import ArrayStorage
from worker.recipes import one_class
from worker.recipes.contract import TrainRequest, TrainResult
from worker.tuning.one_class.search import TrialRunner
from worker.tuning.one_class.trials import Trial, TrialResult
from worker.tuning.samples import carry_over, hold_out, sample_users
from worker.tuning.validation import Validation

SAMPLE_ENTRIES = 5_000_000
"""The most positives that any one process tunes on."""
_BYTES_PER_USER = 200
_SAMPLED = 0.4
_VALIDATED = 0.8


class ClusterRecipe:
    """The one-class recipe for a Dask cluster. Large data is tuned on a sample of users, then fitted whole."""

    def __init__(self, connection: Connection, storage: ArrayStorage) -> None:
        self._dispatcher = Dispatcher(connection)
        self._storage = storage

    @staticmethod
    def estimate_bytes(users: int, items: int, entries: int, params: OneClassParams) -> int:
        """Return the peak memory of the job's own worker, which has the items' factors, the users' ids and a sample."""
        share = min(1, SAMPLE_ENTRIES / max(entries, 1))
        on_sample = one_class.estimate_bytes(round(share * users), items, round(share * entries), params)
        return on_sample + round((1 - share) * users * _BYTES_PER_USER)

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
        resources = one_class.Resources(self._fit_factors, self._runner, self._storage)
        return one_class.train(data, replace(request, memory_budget=budget), resources)

    def _fit_factors(
        self, data: TrainingData, settings: OneClassSettings, progress: Progress, start: tuple[Matrix, Matrix] | None
    ) -> OneClassFit:
        def attempt(workers: Workers) -> OneClassFit:
            layouts = lay_out(data.positives, list(workers.values()))
            arguments = ((layout, settings) for layout in layouts)
            with remote_partitions(self._dispatcher, workers, UserPartition, arguments) as partitions:
                return fit_partitioned(data, settings, (partitions, layouts), self._storage.zeros, progress, start)

        return self._dispatcher.retrying(attempt)

    def _runner(self, splits: list[Validation], budget: int, progress: Progress) -> TrialRunner:
        shared = Scattered(splits)
        done = 0

        def run(trials: Sequence[Trial]) -> list[TrialResult]:
            nonlocal done
            results = self._dispatcher.map("try_settings", shared, trials)
            done += len(trials)
            progress(done / budget)
            return results

        return run


def _stage(request: TrainRequest[OneClassParams], first: float, last: float) -> TrainRequest[OneClassParams]:
    return replace(request, progress=lambda done: request.progress(first + (last - first) * done))
