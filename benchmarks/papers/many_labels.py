"""The multi-label search on generated data with a thousand labels, beside a wide grid of settings.

The shape is that of the delicious data set: 500 binary features, and about twenty labels to an instance.

The search differs from the paper's. The paper tries all 42 pairs of regularization and unobserved weight, sets the rank
for each data set, takes the best of 1 to 15 sweeps, and chooses by precision@5. whyrec takes steps of four and then of
two while the score improves, doubles or halves the rank and the sweeps, and chooses by NDCG@5. It also scales each row
of features to length one, and adds a constant feature to each side.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from benchmarks.papers.multilabel import SEARCHED, Instances, describe, job_hits
from benchmarks.papers.report import print_table, with_error
from solver.numerics.arrays import Matrix
from worker.tuning.coordinate_search import ParamValues

TRAINED = 13_000
TESTED = 3_000
LABELS = 1_000
FEATURES = 500
TOPICS = 200
FACTORS = {"regularization": (1 / 16, 1 / 4, 4, 16), "unobserved_weight": (1 / 16, 1 / 4, 4, 16)}
"""The chosen settings are multiplied by these, one at a time."""
OTHERS: dict[str, Sequence[float]] = {"rank": (32, 128, 300), "iterations": (3, 6, 15), "margin": (0.0, 3.0)}


def run(data: Path) -> None:
    header = ["Settings", "Precision@1", "Against the search", "Precision@5", "Against the search"]
    print_table(f"Generated, {LABELS:,} labels: precision, %", header, _rows())


def generate() -> tuple[Instances, Instances]:
    """Return the training and test sets. An instance is about a few topics, each with its own words and labels."""
    random = np.random.default_rng(0)
    popularity = 1 / (np.arange(TOPICS) + 5)
    mixtures = random.dirichlet(1.5 * popularity / popularity.sum(), TRAINED + TESTED)

    def drawn(columns: int, each: int, noise: float) -> Matrix:
        common = 1 / (np.arange(columns) + 8)
        common /= common.sum()
        shares = (1 - noise) * mixtures @ random.dirichlet(25 * common, TOPICS) + noise * common
        return (random.multinomial(1 + random.poisson(each, len(shares)), shares) > 0).astype(np.float32)

    words = drawn(FEATURES, 20, noise=0.3)
    labels = drawn(LABELS, 24, noise=0.1)
    return Instances(words[:TRAINED], labels[:TRAINED]), Instances(words[TRAINED:], labels[TRAINED:])


def _rows() -> Iterator[list[str]]:
    train, test = generate()
    searched, params = job_hits(train, test, {})
    chosen = {name: params[name] for name in SEARCHED}

    def row(name: str, found: Matrix) -> list[str]:
        figures = [(found[:, :k].mean(axis=1), searched[:, :k].mean(axis=1)) for k in (1, 5)]
        return [name, *(cell for own, best in figures for cell in (f"{own.mean():.2f}", with_error(own - best)))]

    def untuned(name: str, fixed: ParamValues) -> list[str]:
        return row(name, job_hits(train, test, fixed, tune=False)[0])

    yield row(f"the search's: {describe(chosen)}", searched)
    popular = np.argsort(-train.labels.sum(axis=0))[:5]
    yield row("popularity", 100 * test.labels[:, popular])
    yield untuned("untuned", {})
    yield untuned("untuned, loss squared", {"loss": "squared"})
    multiples = {name: [chosen[name] * factor for factor in factors] for name, factors in FACTORS.items()}
    for name, values in (multiples | OTHERS).items():
        for value in values:
            if value != params[name]:
                yield untuned(describe({name: value}), chosen | {name: value})
