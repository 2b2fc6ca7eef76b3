"""Multi-label learning on bibtex, with its standard test set."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from benchmarks.papers.arff import read_mulan
from benchmarks.papers.negatives import RATIOS, fit_subsampled
from benchmarks.papers.report import print_table, with_error
from solver.evaluation.ranking import per_user_ndcg
from solver.models.data import Side
from solver.models.multilabel.training import default_settings, fit_multilabel
from solver.numerics.arrays import Matrix, Sparse
from solver.scoring.batch import top_lists
from worker.tuning.coordinate_search import CoordinateSearch, ParamValues, geometric_grid

RANK = 150
TRIALS = 7

Fit = Callable[[Sparse, Sparse, ParamValues], tuple[Matrix, Matrix]]


def run(data: Path) -> None:
    header = ["Method", "Paper @1", "Ours @1", "Paper @5", "Ours @5", "Chosen"]
    print_table("bibtex: precision, %", header, _rows(data))


def _rows(data: Path) -> Iterator[list[str]]:
    train, test = (read_mulan(data, "bibtex", part) for part in ("train", "test"))
    features, labels = (np.vstack(pair) for pair in zip(train, test, strict=True))
    features = Sparse(features / np.linalg.norm(features, axis=1, keepdims=True))
    known = len(train[0])
    spare = np.random.default_rng(0).random(known) < 0.2

    def lists(fit: Fit, point: ParamValues, features: Sparse, labels: Matrix, hidden: np.ndarray) -> np.ndarray:
        users, items = fit(features, Sparse(labels * ~hidden[:, None]), point)
        return top_lists(users[hidden], items, Sparse((hidden.sum(), len(items))), 5)

    def row(
        name: str, paper: tuple[float, float], fit: Fit, start: ParamValues, grids: dict[str, list[float]]
    ) -> list[str]:
        def evaluate(point: ParamValues, *_: object) -> tuple[float, None]:
            found = lists(fit, point, features[:known], labels[:known], spare)
            return float(per_user_ndcg(found, Sparse(labels[:known][spare])).mean()), None

        search = CoordinateSearch(start, evaluate, TRIALS, lambda _: None)
        search.sweep(grids)
        start |= search.point
        found = lists(fit, start, features, labels, np.arange(len(labels)) >= known)
        hits = 100 * np.take_along_axis(labels[known:], found, axis=1)
        chosen = ", ".join(f"{key} {start[key]}" for key in grids)
        return [
            name,
            f"{paper[0]:.2f}",
            with_error(hits[:, 0]),
            f"{paper[1]:.2f}",
            with_error(hits.mean(axis=1)),
            chosen,
        ]

    squared = {"loss": "squared", "unobserved_weight": 1.0, "regularization": 2.8}
    yield row("SQ-SQ", (63.14, 28.81), _full, squared, {"regularization": geometric_grid(2.8, 1.5)})
    logistic: ParamValues = {"unobserved_weight": 0.01, "regularization": 0.35}
    grids = {"regularization": geometric_grid(0.35, 1.5), "unobserved_weight": geometric_grid(0.01, 2)}
    yield row("LR-wSQ", (63.22, 29.50), _full, logistic, grids)
    grids = {"sharpness": geometric_grid(0.5, 2), "regularization": geometric_grid(logistic["regularization"], 1.5)}
    yield row("LR-wSQ, Nyström", (63.26, 29.55), _full, logistic | {"landmarks": 1000, "sharpness": 0.5}, grids)
    grids = {"regularization": geometric_grid(0.5, 2), "ratio": RATIOS}
    yield row("Subsampled LR-LR", (52.92, 25.08), _subsampled, {"ratio": 2, "regularization": 0.5}, grids)


def _full(features: Sparse, labels: Sparse, point: ParamValues) -> tuple[Matrix, Matrix]:
    instances = Side(features, Side.empty(features.shape[0]).graph)
    model, _ = fit_multilabel(
        labels, instances, Side.empty(labels.shape[1]), default_settings(labels, rank=RANK, **point)
    )
    return model.user_factors, model.item_factors


def _subsampled(features: Sparse, labels: Sparse, point: ParamValues) -> tuple[Matrix, Matrix]:
    return fit_subsampled(labels, features, RANK, **point)
