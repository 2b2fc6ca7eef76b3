"""The one-class recipe on a cluster: the same steps, with the trials and the shards sent away."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from solver.data import Progress, TrainingData
from solver.one_class.params import OneClassParams
from worker.cluster.connection import Connection
from worker.cluster.dispatch import Dispatcher, Kept, Task
from worker.cluster.samples import carry_over, hold_out, sample_users
from worker.cluster.site import ClusterSite
from worker.jobs.columns import Room
from worker.recipes import one_class
from worker.recipes.contract import Order, Trained
from worker.tuning.one_class.search import Runner
from worker.tuning.one_class.trials import Outcome, Trial
from worker.tuning.validation import Validation

SAMPLE_ENTRIES = 5_000_000
"""The most positives that any one process tunes on."""
_SAMPLED, _VALIDATED = 0.4, 0.8


class ClusterRecipe:
    def __init__(self, connection: Connection, room: Room, pulse: Callable[[], None]) -> None:
        self._dispatcher, self._room, self._pulse = Dispatcher(connection), room, pulse

    @staticmethod
    def estimate_bytes(users: int, items: int, entries: int, params: OneClassParams) -> int:
        """Return the peak memory of the job's own worker, which has the factors and a sample."""
        return one_class.estimate_bytes(users, items, min(entries, SAMPLE_ENTRIES), params)

    def train(self, data: TrainingData, order: Order[OneClassParams]) -> Trained:
        if data.positives.nnz <= SAMPLE_ENTRIES or not (order.tune or order.params.measure):
            return self._follow(data, order)
        began = time.perf_counter()
        sample = sample_users(data, SAMPLE_ENTRIES, order.params.seed)
        on_sample = self._follow(sample, replace(_stage(order, 0, _SAMPLED), warm_start=None))
        candidates = [order.params]
        if order.tune:
            carried = carry_over(on_sample.params, order.params, sample.positives, data.positives)
            # The validation cannot judge how newcomers are placed, so there the sample's word stands.
            cold = {name: value for name, value in carried if name.startswith("cold_")}
            candidates = [self._affordable(carried, data, order), order.params.model_copy(update=cold)]
        share, found, curves = sample.positives.nnz / data.positives.nnz, on_sample.metrics, on_sample.curves
        del sample, on_sample

        chosen, metrics = self._best(candidates, data, _stage(order, _SAMPLED, _VALIDATED))
        searched = time.perf_counter() - began
        trained = self._fit(data, chosen, _stage(order, _VALIDATED, 1))
        return replace(
            trained,
            params=trained.params | {"measure": order.params.measure},
            metrics=metrics and found | metrics | {"sample_share": share},
            tune_seconds=searched,
            curves=curves | trained.curves,
        )

    def _best(
        self, candidates: list[OneClassParams], data: TrainingData, order: Order[OneClassParams]
    ) -> tuple[OneClassParams, dict[str, Any]]:
        """What won on a sample may not win on all of the data, so it has to beat the defaults there."""
        if not (validation := hold_out(data, self._room, order.params.seed)):
            return candidates[0], {}

        def judge(number: int) -> tuple[OneClassParams, dict[str, Any]]:
            step = replace(_stage(order, number / len(candidates), (number + 1) / len(candidates)), warm_start=None)
            model = self._fit(validation.data, candidates[number], step).model
            return candidates[number], validation.report(validation.lists(model.user_factors, model.item_factors))

        return max(map(judge, range(len(candidates))), key=lambda judged: judged[1]["ndcg"])

    def _affordable(self, params: OneClassParams, data: TrainingData, order: Order[OneClassParams]) -> OneClassParams:
        def needs(params: OneClassParams) -> int:
            return self.estimate_bytes(data.positives.shape[0], data.positives.shape[1], data.positives.nnz, params)

        while not order.params.rank and params.rank and params.rank > 1 and needs(params) > order.memory_budget:
            params = params.model_copy(update={"rank": params.rank // 2})
        return params

    def _fit(self, data: TrainingData, params: OneClassParams, order: Order[OneClassParams]) -> Trained:
        return self._follow(data, replace(order, params=params.model_copy(update={"measure": False}), tune=False))

    def _follow(self, data: TrainingData, order: Order[OneClassParams]) -> Trained:
        # The local recipe chooses a rank that leaves room for the interactions, which are on disk here.
        sizes = data.positives.shape[0], data.positives.shape[1], data.positives.nnz, order.params
        budget = order.memory_budget + one_class.estimate_bytes(*sizes) - self.estimate_bytes(*sizes)
        site = ClusterSite(self._dispatcher, self._room, self._pulse)
        return one_class.train(data, replace(order, memory_budget=budget), site, self._runner)

    def _runner(self, splits: list[Validation], budget: int, progress: Progress) -> Runner:
        shared, done = Kept(splits), 0

        def run(trials: Sequence[Trial]) -> list[Outcome]:
            nonlocal done
            outcomes: dict[int, Outcome] = {}
            tasks = [Task(trial, partial(outcomes.__setitem__, number)) for number, trial in enumerate(trials)]
            self._dispatcher.run("try_settings", shared, tasks)
            done += len(trials)
            progress(done / budget)
            return [outcomes[number] for number in range(len(trials))]

        return run


def _stage(order: Order[OneClassParams], first: float, last: float) -> Order[OneClassParams]:
    return replace(order, progress=lambda done: order.progress(first + (last - first) * done))
