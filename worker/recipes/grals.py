"""The GRALS recipe: find the graphs, choose the penalties on held-out ratings, then fit on all of them."""

import time
from dataclasses import asdict
from typing import Any

from solver.models.data import Progress, Side, TrainingData, UnsuitableDataError
from solver.models.grals.model import GralsModel
from solver.models.grals.params import GralsParams
from solver.models.grals.training import GralsSettings, SideGraph, default_settings, fit_grals
from worker.recipes.contract import TrainRequest, TrainResult
from worker.tuning.coordinate_search import CoordinateSearch, ParamValues, geometric_grid, trial_budget
from worker.tuning.rating_validation import RatingValidation

TRIALS = 40
RANKS = (2, 5, 10, 20, 40)


def train(data: TrainingData, request: TrainRequest[GralsParams]) -> TrainResult:
    """Tune the penalties and the rank by coordinate search, then fit on all ratings."""
    params = request.params
    ratings = data.ratings
    if ratings is None or not ratings.nnz:
        raise UnsuitableDataError(
            "grals predicts ratings, but no interaction has a rating. Import ratings, or train one-class or omic."
        )
    began = time.perf_counter()
    users = _graph(data.users, params)
    items = _graph(data.items, params)
    point = asdict(default_settings(users, items))
    fixed = {name: value for name in point if (value := getattr(params, name)) is not None}
    point |= fixed

    metrics: dict[str, Any] = {}
    curves = {}
    searched = 0.0
    if (request.tune or params.measure) and (validation := RatingValidation.hold_out(data, params.seed)):
        budget = trial_budget(request.tune, params.trials, TRIALS, ratings.nnz)
        searched = budget / (budget + 1)

        def evaluate(point: ParamValues, _: GralsModel | None, progress: Progress) -> tuple[float, GralsModel]:
            model, _objectives = fit_grals(validation.train, users, items, GralsSettings(**point), progress)
            return validation.score(model), model

        search = CoordinateSearch(point, evaluate, budget, lambda done: request.progress(searched * done))
        search.sweep({name: grid for name, grid in _grids(point).items() if name not in fixed})
        point = search.point
        metrics = validation.report(search.result)
        curves = {"trials": [-s for s in search.scores]}
    tuned = time.perf_counter()

    model, curves["objective"] = fit_grals(
        ratings, users, items, GralsSettings(**point), lambda done: request.progress(searched + (1 - searched) * done)
    )
    return TrainResult(model, params.model_dump() | point, metrics, tuned - began, time.perf_counter() - tuned, curves)


def estimate_bytes(users: int, items: int, entries: int, params: GralsParams) -> int:
    """Return the peak memory of training, with the matrices that it is given."""
    return 64 * entries + (users + items) * (48 * ((params.rank or RANKS[-1]) + 2) + 48 * params.neighbours)


def _graph(side: Side, params: GralsParams) -> SideGraph:
    if params.use_graph is False:
        return SideGraph(Side.empty(side.graph.shape[0]).graph)
    return SideGraph(side.graph) if params.use_features is False else SideGraph.of(side, params.neighbours)


def _grids(start: ParamValues) -> dict[str, list[float]]:
    weights = {
        name: [0.0, *geometric_grid(start[name], 2)]
        for name in ("user_graph_weight", "item_graph_weight")
        if start[name]
    }
    return {"regularization": geometric_grid(start["regularization"], 1.5, 8), **weights, "rank": list(RANKS)}
