"""The multi-label search on generated data with a thousand labels, beside a wide grid of settings.

The shape is that of the delicious data set: 500 binary features, and about twenty labels to an instance.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.papers.report import print_table, with_error
from solver.models.data import Side, TrainingData
from solver.models.one_class.params import OneClassParams
from solver.numerics.arrays import Matrix, Sparse
from solver.scoring.batch import top_lists
from worker.recipes import multilabel
from worker.recipes.contract import TrainRequest

TRAINED = 13_000
TESTED = 3_000
LABELS = 1_000
FEATURES = 500
TOPICS = 200
FACTORS = {"regularization": (1 / 16, 1 / 4, 4, 16), "unobserved_weight": (1 / 16, 1 / 4, 4, 16)}
"""The chosen settings are multiplied by these, one at a time."""
OTHERS = {"rank": (32, 256), "iterations": (3, 12), "margin": (0.0, 3.0), "loss": ("squared",)}


def run(data: Path) -> None:
    header = ["Settings", "Precision@1", "Against the search", "Precision@5", "Against the search"]
    print_table(f"Generated, {LABELS:,} labels: precision, %", header, _rows())


def generate() -> tuple[Sparse, Matrix]:
    """Return features and labels. An instance is about a few topics, each with its own words and its own labels."""
    random = np.random.default_rng(0)
    popularity = 1 / (np.arange(TOPICS) + 5)
    mixtures = random.dirichlet(1.5 * popularity / popularity.sum(), TRAINED + TESTED)

    def drawn(columns: int, each: int, noise: float) -> Matrix:
        common = 1 / (np.arange(columns) + 8)
        common /= common.sum()
        shares = (1 - noise) * mixtures @ random.dirichlet(25 * common, TOPICS) + noise * common
        return (random.multinomial(1 + random.poisson(each, len(shares)), shares) > 0).astype(np.float32)

    words = drawn(FEATURES, 20, noise=0.3)
    return Sparse(words / np.linalg.norm(words, axis=1, keepdims=True)), drawn(LABELS, 24, noise=0.1)


def _rows() -> Iterator[list[str]]:
    features, labels = generate()
    known = Sparse(labels * (np.arange(len(labels)) < TRAINED)[:, None])
    data = TrainingData(known, replace(Side.empty(len(labels)), features=features), Side.empty(LABELS))

    def hits(fixed: dict[str, Any], tune: bool = False) -> tuple[Matrix, dict[str, Any]]:
        params = OneClassParams(user_vectors=False, measure=False, **fixed)
        trained = multilabel.train(data, TrainRequest(params, tune, 2**33, lambda _: None))
        model = trained.model
        lists = top_lists(model.user_factors[TRAINED:], model.item_factors, Sparse((TESTED, LABELS)), 5)
        return 100 * np.take_along_axis(labels[TRAINED:], lists, axis=1), trained.params

    searched, params = hits({}, tune=True)
    chosen = {name: params[name] for name in FACTORS}

    def row(name: str, found: Matrix) -> list[str]:
        figures = [(found[:, :k].mean(axis=1), searched[:, :k].mean(axis=1)) for k in (1, 5)]
        return [name, *(cell for own, best in figures for cell in (f"{own.mean():.2f}", with_error(own - best)))]

    yield row(f"the search's: {', '.join(f'{name} {value:g}' for name, value in chosen.items())}", searched)
    popular = np.argsort(-labels[:TRAINED].sum(axis=0))[:5]
    yield row("popularity", 100 * labels[TRAINED:, popular])
    yield row("untuned", hits({})[0])
    for name, factors in FACTORS.items():
        for value in (chosen[name] * factor for factor in factors):
            yield row(f"{name} {value:.3g}", hits(chosen | {name: min(value, 1) if "weight" in name else value})[0])
    for name, values in OTHERS.items():
        for value in values:
            yield row(f"{name} {value}", hits({name: value} if name == "loss" else chosen | {name: value})[0])
