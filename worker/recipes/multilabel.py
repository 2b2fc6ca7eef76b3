"""`one-class` without user vectors: users are instances, known by their features, and items are labels."""

import time
from dataclasses import asdict, fields, replace
from typing import Any

import numpy as np

from solver.evaluation.splits import SHARE, without_rows
from solver.models.data import Progress, Side, TrainingData, UnsuitableDataError
from solver.models.multilabel.model import MultiLabelModel
from solver.models.multilabel.training import MultiLabelSettings, default_settings, fit_multilabel
from solver.models.one_class.params import OneClassParams
from solver.numerics.arrays import Indices, Sparse
from worker.recipes.contract import TrainRequest, TrainResult
from worker.tuning.coordinate_search import CoordinateSearch, ParamValues, geometric_grid, trial_budget
from worker.tuning.validation import MIN_USERS, Validation, sample_size

TRIALS = 14
GRAPH_WEIGHTS = [0.0, 0.01, 0.1, 1.0]


def train(data: TrainingData, request: TrainRequest[OneClassParams]) -> TrainResult:
    """Tune by coordinate search on held-out instances, then fit on all of them."""
    params = request.params
    began = time.perf_counter()
    data = _usable(data, params)
    fixed = params.model_dump(include={field.name for field in fields(MultiLabelSettings)}, exclude_none=True)
    point = asdict(default_settings(data.positives, **fixed))

    metrics: dict[str, Any] = {}
    curves = {}
    searched = 0.0
    if (request.tune or params.measure) and (validation := _hold_out_instances(data, params.seed)):
        budget = trial_budget(request.tune, params.trials, TRIALS, data.positives.nnz + data.users.features.nnz)
        searched = budget / (budget + 1)

        def evaluate(point: ParamValues, _: Indices | None, progress: Progress) -> tuple[float, Indices]:
            model, _objectives = _fit(validation.data, point, progress)
            lists = validation.lists(model.user_factors, model.item_factors)
            return float(validation.ndcg(lists).mean()), lists

        search = CoordinateSearch(point, evaluate, budget, lambda done: request.progress(searched * done))
        search.sweep({name: grid for name, grid in _grids(data, point).items() if name not in fixed})
        point = search.point
        metrics = validation.report(search.result)
        curves = {"trials": search.scores}
    tuned = time.perf_counter()

    model, curves["objective"] = _fit(data, point, lambda done: request.progress(searched + (1 - searched) * done))
    return TrainResult(model, params.model_dump() | point, metrics, tuned - began, time.perf_counter() - tuned, curves)


def estimate_bytes(users: int, items: int, entries: int, params: OneClassParams) -> int:
    """Return the peak memory of training, with the matrices that it is given."""
    return (
        64 * entries
        + 56 * (users + items) * (params.rank or MultiLabelSettings.rank)
        + 16 * users * (params.landmarks or 0)
    )


def _fit(data: TrainingData, point: ParamValues, progress: Progress) -> tuple[MultiLabelModel, list[float]]:
    return fit_multilabel(data.positives, data.users, data.items, MultiLabelSettings(**point), progress)


def _usable(data: TrainingData, params: OneClassParams) -> TrainingData:
    """Leave out unwanted graphs, and the labels of instances that have no features to explain them."""
    described = np.diff(data.users.features.indptr) > 0
    positives = without_rows(data.positives, ~described)
    if params.use_features is False or not positives.nnz:
        cause = (
            "use_features is false" if params.use_features is False else "no user with a positive interaction has any"
        )
        raise UnsuitableDataError(f"With user_vectors=false users are known by their features alone, but {cause}.")
    users, items = (
        replace(side, graph=Side.empty(side.graph.shape[0]).graph) if params.use_graph is False else side
        for side in (data.users, data.items)
    )
    return TrainingData(positives, users, items)


def _hold_out_instances(data: TrainingData, seed: int) -> Validation | None:
    """Hide every label of some instances: the model will be asked about instances that it has never seen."""
    labelled = np.flatnonzero(np.diff(data.positives.indptr))
    count = min(int(SHARE * len(labelled)), sample_size(data))
    if count < MIN_USERS:
        return None
    users = np.sort(np.random.default_rng(seed).choice(labelled, count, replace=False))
    train = without_rows(data.positives, np.isin(np.arange(data.positives.shape[0]), users))
    return Validation(replace(data, positives=train), users, Sparse(data.positives[users]), "users")


def _grids(data: TrainingData, point: ParamValues) -> dict[str, list[float]]:
    grids = {
        "regularization": geometric_grid(point["regularization"], 2, 8),
        "unobserved_weight": [value for value in geometric_grid(point["unobserved_weight"], 2, 6) if value <= 1],
    }
    if point["landmarks"]:
        grids["sharpness"] = geometric_grid(point["sharpness"], 2, 6)
    for name, side in ("user_graph_weight", data.users), ("item_graph_weight", data.items):
        if side.graph.nnz:
            grids[name] = GRAPH_WEIGHTS
    return grids
