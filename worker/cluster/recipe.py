"""The one-class recipe on a cluster: the same steps, with the trials and the fits run on Dask workers."""

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from solver.models.data import Progress, TrainingData
from solver.models.one_class.params import OneClassParams
from solver.models.one_class.settings import OneClassSettings, default_settings, defaults_for_counts, rounded
from solver.models.one_class.training import OneClassFit, fit_factors
from solver.numerics.arrays import Matrix
from worker.cluster import dataset
from worker.cluster.dataset import ClusterDataset
from worker.cluster.dispatch import Scattered
from worker.matrices.sampled import SampledData, alone, positive_counts
from worker.recipes import one_class
from worker.recipes.contract import TrainRequest, TrainResult
from worker.tuning.one_class.search import TrialRunner
from worker.tuning.one_class.trials import Trial, TrialResult
from worker.tuning.samples import sample_users
from worker.tuning.validation import Validation

_BYTES_PER_USER = 200
_SAMPLED = 0.4
_VALIDATED = 0.8


class ClusterRecipe:
    """The one-class recipe for a Dask cluster. Large data is tuned on its sample of users, then fitted whole."""

    def __init__(self, whole: ClusterDataset) -> None:
        self._whole = whole

    @staticmethod
    def estimate_bytes(users: int, items: int, entries: int, params: OneClassParams) -> int:
        """Return the peak memory of the job's own worker, which has the items' factors, the users' ids and a sample."""
        share = min(1, dataset.SAMPLE_EVENTS / max(entries, 1))
        on_sample = one_class.estimate_bytes(round(share * users), items, round(share * entries), params)
        return on_sample + round((1 - share) * users * _BYTES_PER_USER)

    def train(self, data: TrainingData, request: TrainRequest[OneClassParams]) -> TrainResult:
        assert isinstance(data, SampledData)
        if data.share == 1 or not (request.tune or request.params.measure):
            return self._run_recipe(data, request)
        began = time.perf_counter()
        sample = sample_users(data, data.positives.nnz, request.params.seed)
        on_sample = self._run_recipe(sample, replace(_stage(request, 0, _SAMPLED), warm_start=None))
        candidates = [request.params]
        if request.tune:
            carried = _carry_over(on_sample.params, request.params, sample, data)
            # The validation cannot measure cold start, so those settings stay as they were tuned on the sample.
            cold = {name: value for name, value in carried if name.startswith("cold_")}
            candidates = [self._affordable(carried, data, request), request.params.model_copy(update=cold)]
        found = on_sample.metrics
        curves = on_sample.curves
        del sample, on_sample

        chosen, metrics = self._best(candidates, data, _stage(request, _SAMPLED, _VALIDATED))
        searched = time.perf_counter() - began
        trained = self._fit(data, chosen, _stage(request, _VALIDATED, 1))
        return replace(
            trained,
            params=trained.params | {"measure": request.params.measure},
            metrics=metrics and found | metrics | {"sample_share": data.share},
            tune_seconds=searched,
            curves=curves | trained.curves,
        )

    def _best(
        self, candidates: list[OneClassParams], data: TrainingData, request: TrainRequest[OneClassParams]
    ) -> tuple[OneClassParams, dict[str, Any]]:
        """Return the candidate with the best NDCG when it is fitted on everyone, where the sample's winner may lose."""
        if not (validation := Validation.hold_out(data, request.params.seed, self._whole.storage)):
            return candidates[0], {}

        def evaluate(number: int) -> tuple[OneClassParams, dict[str, Any]]:
            step = replace(_stage(request, number / len(candidates), (number + 1) / len(candidates)), warm_start=None)
            model = self._fit(validation.data, candidates[number], step).model
            return candidates[number], validation.report(validation.lists(model.user_factors, model.item_factors))

        return max(map(evaluate, range(len(candidates))), key=lambda evaluated: evaluated[1]["ndcg"])

    def _affordable(
        self, params: OneClassParams, data: TrainingData, request: TrainRequest[OneClassParams]
    ) -> OneClassParams:
        entries = int(positive_counts(data).items.sum())

        def needs(params: OneClassParams) -> int:
            return self.estimate_bytes(data.positives.shape[0], data.positives.shape[1], entries, params)

        while not request.params.rank and params.rank and params.rank > 1 and needs(params) > request.memory_budget:
            params = params.model_copy(update={"rank": params.rank // 2})
        return params

    def _fit(self, data: TrainingData, params: OneClassParams, request: TrainRequest[OneClassParams]) -> TrainResult:
        return self._run_recipe(data, replace(request, params=params.model_copy(update={"measure": False}), tune=False))

    def _run_recipe(self, data: TrainingData, request: TrainRequest[OneClassParams]) -> TrainResult:
        # The local recipe chooses a rank that leaves room for all users' factors, which are not in this process.
        users, items = data.positives.shape
        needed = self.estimate_bytes(users, items, int(positive_counts(data).items.sum()), request.params)
        budget = (
            request.memory_budget + one_class.estimate_bytes(users, items, data.positives.nnz, request.params) - needed
        )
        resources = one_class.Resources(self._fit_factors, self._runner, self._whole.storage)
        return one_class.train(data, replace(request, memory_budget=budget), resources)

    def _fit_factors(
        self, data: TrainingData, settings: OneClassSettings, progress: Progress, start: tuple[Matrix, Matrix] | None
    ) -> OneClassFit:
        """A sample that stands for itself alone is not on the cluster."""
        if isinstance(data, SampledData):
            return self._whole.fit(data, settings, progress, start)
        return fit_factors(data, settings, progress, start)

    def _runner(self, splits: list[Validation], budget: int, progress: Progress) -> TrialRunner:
        shared = Scattered([replace(split, data=alone(split.data)) for split in splits])
        done = 0

        def run(trials: Sequence[Trial]) -> list[TrialResult]:
            nonlocal done
            results = self._whole.dispatcher.map("try_settings", shared, trials)
            done += len(trials)
            progress(done / budget)
            return results

        return run


def _carry_over(
    tuned: dict[str, Any], fixed: OneClassParams, sample: TrainingData, whole: TrainingData
) -> OneClassParams:
    """Scale the settings tuned on a sample to the whole data.

    Those whose defaults follow the data's size keep their ratio to the default. The rank never falls.
    """
    small = default_settings(sample.positives, tuned["loss"])
    large = defaults_for_counts(*positive_counts(whole), tuned["loss"])
    scaled = {
        "regularization": max(1e-4, rounded(tuned["regularization"] * large.regularization / small.regularization)),
        "unobserved_weight": rounded(tuned["unobserved_weight"] * large.unobserved_weight / small.unobserved_weight),
        "rank": max(tuned["rank"], large.rank),
    }
    return fixed.model_copy(update=tuned | scaled | fixed.model_dump(exclude_none=True))


def _stage(request: TrainRequest[OneClassParams], first: float, last: float) -> TrainRequest[OneClassParams]:
    return replace(request, progress=lambda done: request.progress(first + (last - first) * done))
