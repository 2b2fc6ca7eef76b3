"""Joint completion on emotions, yeast and the paper's generated tables. Labels and features are seen equally often.

As in the paper, λ is one and μ is cross-validated. Four things differ. The masks are ours, since the paper's are not
published. Features are standardised. The steps take momentum, and a stage ends on the objective's change over three
steps, or after 200. The series of μ may go on below 10⁻⁵, and is cut short once the held-out error rises.
"""

from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path

import numpy as np
from scipy.special import expit

from benchmarks.papers.arff import read_mulan
from benchmarks.papers.report import print_table, with_error
from solver.models.completion.model import PartialTable
from solver.models.completion.params import Method
from solver.models.completion.selection import LABEL_WEIGHTS, cross_validate, solve
from solver.numerics.arrays import Matrix

METHODS: tuple[Method, ...] = ("mc-b", "mc-1")
SHARES = (0.4, 0.6, 0.8)
PAPER = {
    "emotions": {"mc-b": (28.0, 25.2, 22.2), "mc-1": (27.4, 23.7, 19.8)},
    "yeast": {"mc-b": (16.1, 12.2, 8.7), "mc-1": (16.7, 13.0, 8.5)},
}
PAPER_GENERATED = {"mc-b": (25.6, 0.66), "mc-1": (21.4, 0.66)}
MASKS = 10
"""Random masks of each real table, as in the paper."""
GENERATED_TRIALS = 3


def run_emotions(data: Path) -> None:
    _run_real(data, "emotions")


def run_yeast(data: Path) -> None:
    _run_real(data, "yeast")


def run_generated(data: Path) -> None:
    header = ["Method", "Paper, label error %", "Ours", "Paper, imputation error", "Ours"]
    print_table("Generated tables: the mean of 24 settings", header, _generated_rows())


def _run_real(data: Path, name: str) -> None:
    """As in the paper, λ is one and only μ is cross-validated."""
    parts = (read_mulan(data, name, part) for part in ("train", "test"))
    features, labels = (np.vstack(pair).astype(np.float64) for pair in zip(*parts, strict=True))

    def error(method: Method, share: float, seed: int) -> float:
        observed = np.random.default_rng(seed).random((len(labels), labels.shape[1] + features.shape[1])) < share
        seen = observed[:, labels.shape[1] :]
        standard = (features - features.mean(axis=0, where=seen)) / features.std(axis=0, where=seen)
        return _errors(2 * labels - 1, standard, observed, method, [1.0])[0]

    rows = (
        [
            method.replace("mc", "MC"),
            f"{share:.0%}",
            paper,
            with_error([error(method, share, seed) for seed in range(MASKS)]),
        ]
        for method in METHODS
        for share, paper in zip(SHARES, PAPER[name][method], strict=True)
    )
    print_table(f"{name}: label error, %", ["Method", "Observed", "Paper", "Ours"], rows)


def _generated_rows() -> Iterator[list[object]]:
    settings = list(product([0.01, 0.1], [2, 4], [100, 400], [0.1, 0.2, 0.4]))
    for method in METHODS:
        trials = []
        for seed in range(GENERATED_TRIALS):
            random = np.random.default_rng(seed)
            errors = [_errors(*_generate(*setting, random), method, LABEL_WEIGHTS) for setting in settings]
            trials.append(np.mean(errors, axis=0))
        (labels, features) = np.transpose(trials)
        paper = PAPER_GENERATED[method]
        yield [method.replace("mc", "MC"), paper[0], with_error(labels, 1), paper[1], with_error(features)]


def _generate(
    noise: float, rank: int, rows: int, share: float, random: np.random.Generator
) -> tuple[Matrix, Matrix, np.ndarray]:
    clean = random.normal(size=(rows, rank)) @ random.normal(size=(rank, 20))
    clean /= clean.std()
    odds = np.sqrt(10) * (clean @ random.normal(size=(20, 10)) + random.normal(size=10))
    labels = np.where(random.random(odds.shape) < expit(odds), 1.0, -1.0)
    return labels, clean + np.sqrt(noise) * random.normal(size=clean.shape), random.random((rows, 30)) < share


def _errors(
    labels: Matrix, features: Matrix, observed: np.ndarray, method: Method, weights: Sequence[float]
) -> tuple[float, float]:
    whole = PartialTable(np.hstack([labels, features]), np.ones_like(observed), labels.shape[1])
    table = whole.without(~observed)
    gaps = whole.without(observed)
    choice = cross_validate(table, list(product([method], weights)))
    scores = solve(table, method, choice.label_weight, choice.penalty).scores
    return 100 * gaps.label_error(scores), gaps.feature_error(scores)
