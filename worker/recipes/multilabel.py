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
from solver.models.params import MAX_RANK
from solver.numerics.arrays import Indices, Sparse
from worker.recipes.contract import TrainRequest, TrainResult
from worker.tuning.coordinate_search import CoordinateSearch, ParamValues, trial_budget
from worker.tuning.pattern_search import Limits, Move, climb
from worker.tuning.validation import MIN_USERS, Validation, sample_size

TRIALS = 30
JUDGED_LABELS = 5
"""Trials are compared on the first few labels, as in the paper: a classifier's user reads no further."""
COARSE_MOVES: list[Move] = [
    {"regularization": 4},
    {"unobserved_weight": 4},
    {"rank": 2},
    {"sharpness": 2},
    {"user_graph_weight": 8},
    {"item_graph_weight": 8},
]
FINE_MOVES: list[Move] = [
    {"regularization": 2},
    # Good settings lie along a ridge, which a change of either one alone falls off.
    {"regularization": 2, "unobserved_weight": 4},
    {"unobserved_weight": 2},
    {"rank": 2},
    {"iterations": 2},
]
MOST_ITERATIONS = 15
"""The most that the paper tries."""


def train(data: TrainingData, request: TrainRequest[OneClassParams]) -> TrainResult:
    """Tune by pattern search on held-out instances, then fit on all of them."""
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
            return float(validation.ndcg(lists[:, :JUDGED_LABELS]).mean()), lists

        search = CoordinateSearch(point, evaluate, budget, lambda done: request.progress(searched * done))
        limits = {name: limit for name, limit in _limits(data, request).items() if name not in fixed}
        climb(search, COARSE_MOVES, limits)
        climb(search, FINE_MOVES, limits)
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


def _limits(data: TrainingData, request: TrainRequest[OneClassParams]) -> Limits:
    """Return the range of each setting that matters on this data. A job accepts every value in them."""
    limits = {
        "regularization": (1e-4, 1e6),
        "unobserved_weight": (1e-6, 100),
        "rank": (1, _greatest_rank(data, request)),
        "iterations": (1, MOST_ITERATIONS),
    }
    if request.params.landmarks:
        limits["sharpness"] = (1e-4, 1e6)
    for name, side in ("user_graph_weight", data.users), ("item_graph_weight", data.items):
        if side.graph.nnz:
            # It starts at zero, so its first move is to the least value.
            limits[name] = (0.01, 1e4)
    return limits


def _greatest_rank(data: TrainingData, request: TrainRequest[OneClassParams]) -> int:
    """Return the greatest rank that fits in memory and can add anything: the scores' own is at most min(d + 1, n)."""
    users, labels = data.positives.shape
    inputs = request.params.landmarks or data.users.features.shape[1]

    def fits(rank: int) -> bool:
        params = request.params.model_copy(update={"rank": rank})
        # Each input has a row of weights, which costs what a user's row does.
        return estimate_bytes(users + inputs, labels, data.positives.nnz, params) <= request.memory_budget

    rank = MultiLabelSettings.rank
    while rank < MAX_RANK and fits(2 * rank):
        rank *= 2
    return min(rank, inputs + 1, labels)
