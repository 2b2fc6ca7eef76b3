"""MovieLens 100K, as positives for the one-class paper and as ratings for GRALS and OMIC."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.folders import Folder, read_folder
from benchmarks.papers.report import print_table, with_error
from solver.models.data import Side, TrainingData
from solver.models.grals.params import GralsParams
from solver.models.omic.params import OmicParams
from solver.models.one_class.settings import OneClassSettings
from solver.models.one_class.training import fit_factors
from solver.numerics.arrays import Matrix
from solver.numerics.graphs import nearest_neighbour_graph
from solver.numerics.least_squares import sample
from solver.scoring.batch import top_lists
from worker.recipes import grals, omic
from worker.recipes.contract import TrainRequest, TrainResult
from worker.tuning.coordinate_search import CoordinateSearch, ParamValues, geometric_grid
from worker.tuning.validation import Validation

RANK = 64
SWEEPS = 15
TRIALS = 20
GRAPH_WEIGHTS = {"user_graph_weight": geometric_grid(0.4, 2)}
FORMULATIONS: dict[str, tuple[tuple[float, float], ParamValues]] = {
    "SQ-SQ": ((16.95, 19.05), {"loss": "squared", "unobserved_weight": 1.0, "regularization": 16}),
    "SQ-wSQ": ((18.04, 19.12), {"loss": "squared", "unobserved_weight": 0.25, "regularization": 8}),
    "LR-wSQ": ((18.80, 19.28), {"loss": "logistic", "unobserved_weight": 0.03, "regularization": 2}),
}
"""The paper's precision without and with its graph, and where the search starts."""
RATING_MODELS: list[tuple[str, str, Callable[[TrainingData, TrainRequest], TrainResult], Any]] = [
    ("Plain, rank 10, no biases", "0.973", grals.train, GralsParams(rank=10, biases=False, use_graph=False)),
    ("GRALS, rank 10, no biases", "0.945", grals.train, GralsParams(rank=10, biases=False)),
    ("SoftImpute", "0.8838 on 1M", omic.train, OmicParams(variant="softimpute")),
    ("BOMIC", "0.8534 on 1M", omic.train, OmicParams(variant="bomic")),
    ("BOMIC+", "0.8455 on 1M", omic.train, OmicParams(variant="bomic+")),
]


def run_positives(data: Path) -> None:
    header = ["Method", "User graph", "Paper", "Ours", "Chosen"]
    print_table("MovieLens 100K, ratings of 4 and 5: precision@5, %", header, _positive_rows(_read(data / "ml-100k")))


def run_ratings(data: Path) -> None:
    rows = _rating_rows(_read(data / "ml-100k-ratings"))
    print_table("MovieLens 100K ratings: RMSE", ["Method", "Paper", "Ours"], rows)


def _read(folder: Path) -> Folder:
    (folder / "holdout.csv").stat()
    return read_folder(folder)


def _positive_rows(folder: Folder) -> Iterator[list[str]]:
    data = folder.data
    validation = Validation.hold_out(folder.data)
    assert validation
    evaluated = np.flatnonzero(np.diff(folder.holdout.indptr))

    def evaluate(point: ParamValues, *_: object) -> tuple[float, None]:
        return float(validation.ndcg(validation.lists(*_factors(validation.data, **point))).mean()), None

    def row(start: ParamValues, grids: dict[str, list[float]]) -> tuple[ParamValues, list[str]]:
        search = CoordinateSearch(start, evaluate, TRIALS, lambda _: None)
        search.sweep(grids)
        users, items = _factors(data, **search.point)
        lists = top_lists(users[evaluated], items, data.positives[evaluated], 5)
        precisions = 100 * (folder.holdout[evaluated[:, None], lists].toarray() > 0).mean(axis=1)
        return search.point, [with_error(precisions), ", ".join(f"{key} {search.point[key]}" for key in grids)]

    for name, (papers, start) in FORMULATIONS.items():
        grids = {"regularization": geometric_grid(start["regularization"], 1.25, 12)}
        if name != "SQ-SQ":
            grids["unobserved_weight"] = [
                value for value in geometric_grid(start["unobserved_weight"], 1.5) if value < 1
            ]
        plain, cells = row(start, grids)
        yield [name, "none", f"{papers[0]:.2f}", *cells]
        for graph in "features", "histories":
            _, cells = row(plain | {"graph": graph, "user_graph_weight": 0.4}, grids | GRAPH_WEIGHTS)
            yield [name, graph, f"{papers[1]:.2f}", *cells]


def _factors(data: TrainingData, graph: str | None = None, **point: Any) -> tuple[Matrix, Matrix]:
    """The paper's objective: none of the weights by activity and popularity that a job adds to it."""
    users, items = map(Side.empty, data.positives.shape)
    if graph:
        likeness = data.positives if graph == "histories" else data.users.features
        users = replace(users, graph=nearest_neighbour_graph(likeness))
    fit = fit_factors(
        TrainingData(data.positives, users, items), OneClassSettings(rank=RANK, iterations=SWEEPS, **point)
    )
    return fit.users.factors, fit.items.factors


def _rating_rows(folder: Folder) -> Iterator[list[str]]:
    for name, paper, train, params in RATING_MODELS:
        model = train(folder.data, TrainRequest(params, True, 2**32, lambda _: None)).model
        assert model.rating_range
        predicted = sample(folder.holdout, model.user_factors, model.item_factors).clip(*model.rating_range)
        yield [name, paper, f"{np.sqrt(np.square(predicted - folder.holdout.data).mean(dtype=np.float64)):.4f}"]
