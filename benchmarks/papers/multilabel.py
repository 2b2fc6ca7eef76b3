"""Multi-label learning on bibtex, with its standard test set. The full objective is tuned by the product's own job."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.papers.arff import read_mulan
from benchmarks.papers.negatives import RATIOS, fit_subsampled
from benchmarks.papers.report import print_table, with_error
from solver.api.results import Classifier
from solver.evaluation.ranking import per_user_ndcg
from solver.models.data import Side, TrainingData
from solver.models.multilabel.model import MultiLabelModel
from solver.models.one_class.params import OneClassParams
from solver.numerics.arrays import Indices, Matrix, Sparse
from worker.recipes import multilabel
from worker.recipes.contract import TrainRequest
from worker.tuning.coordinate_search import CoordinateSearch, ParamValues, geometric_grid

RANK = 150
METHODS: list[tuple[str, tuple[float, float], ParamValues]] = [
    ("SQ-SQ", (63.14, 28.81), {"loss": "squared", "unobserved_weight": 1.0}),
    ("LR-wSQ", (63.22, 29.50), {}),
    ("LR-wSQ, Nyström", (63.26, 29.55), {"landmarks": 1000}),
]
"""Each method's name, its precision at 1 and at 5 in the paper, and the parameters that define it."""
SEARCHED = ("regularization", "unobserved_weight", "rank", "iterations")
SUBSAMPLED_TRIALS = 7


class Instances(NamedTuple):
    """Rows of features, with their 0/1 labels."""

    features: Matrix
    labels: Matrix


def run(data: Path) -> None:
    header = ["Method", "Paper @1", "Ours @1", "Paper @5", "Ours @5", "Chosen"]
    print_table("bibtex: precision, %", header, _rows(data))


def job_hits(train: Instances, test: Instances, fixed: ParamValues, tune: bool = True) -> tuple[Matrix, dict[str, Any]]:
    """Run a job on `train`. Return 100 or 0 for each of a test instance's first five labels, and the job's settings."""
    instances = replace(Side.empty(len(train.labels)), features=_unit_rows(train.features))
    data = TrainingData(Sparse(train.labels), instances, Side.empty(train.labels.shape[1]))
    params = OneClassParams(user_vectors=False, measure=False, **fixed)
    trained = multilabel.train(data, TrainRequest(params, tune, 2**33, lambda _: None))
    assert isinstance(trained.model, MultiLabelModel)
    scores = Classifier(trained.model, []).scores(_unit_rows(test.features))
    return 100 * np.take_along_axis(test.labels, _first_five(scores), axis=1), trained.params


def describe(settings: ParamValues) -> str:
    return ", ".join(f"{name} {value:g}" for name, value in settings.items())


def _rows(data: Path) -> Iterator[list[str]]:
    train, test = (Instances(*read_mulan(data, "bibtex", part)) for part in ("train", "test"))

    def row(name: str, paper: tuple[float, float], hits: Matrix, chosen: ParamValues) -> list[str]:
        ours = with_error(hits[:, 0]), with_error(hits.mean(axis=1))
        return [name, f"{paper[0]:.2f}", ours[0], f"{paper[1]:.2f}", ours[1], describe(chosen)]

    for name, paper, defining in METHODS:
        fixed = defining | {"rank": RANK}
        hits, params = job_hits(train, test, fixed)
        searched = [*SEARCHED, "sharpness"] if params["landmarks"] else SEARCHED
        yield row(name, paper, hits, {key: params[key] for key in searched if key not in fixed})
    yield row("Subsampled LR-LR", (52.92, 25.08), *_subsampled_hits(train, test))


def _subsampled_hits(train: Instances, test: Instances) -> tuple[Matrix, ParamValues]:
    def lists(point: ParamValues, features: Matrix, labels: Matrix, hidden: np.ndarray) -> Indices:
        users, items = fit_subsampled(Sparse(labels * ~hidden[:, None]), _unit_rows(features), RANK, **point)
        return _first_five(users[hidden] @ items.T)

    spare = np.random.default_rng(0).random(len(train.labels)) < 0.2

    def evaluate(point: ParamValues, *_: object) -> tuple[float, None]:
        return float(per_user_ndcg(lists(point, *train, spare), Sparse(train.labels[spare])).mean()), None

    search = CoordinateSearch({"regularization": 0.5, "ratio": 2}, evaluate, SUBSAMPLED_TRIALS, lambda _: None)
    search.sweep({"regularization": geometric_grid(0.5, 2), "ratio": RATIOS})
    features, labels = (np.vstack(pair) for pair in zip(train, test, strict=True))
    found = lists(search.point, features, labels, np.arange(len(labels)) >= len(train.labels))
    return 100 * np.take_along_axis(test.labels, found, axis=1), search.point


def _unit_rows(features: Matrix) -> Sparse:
    """Scale each row to length one, as the product's encoder does."""
    return Sparse(features / np.linalg.norm(features, axis=1, keepdims=True))


def _first_five(scores: Matrix) -> Indices:
    return np.argsort(-scores, axis=1)[:, :5]
