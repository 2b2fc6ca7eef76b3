"""The OMIC paper's Appendix G: recovering user and item biases from generated, unevenly observed matrices.

A matrix is the share α of pure biases, and the rest is taste with no bias. Half of the users have γ times as many
observed entries as the others.
"""

from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks.papers.report import print_table
from solver.models.omic.params import Variant
from solver.models.omic.training import PENALTIES, OmicTrainer
from solver.numerics.arrays import Mask, Matrix, Sparse

SIZE = 100
SHARES = (0.15, 0.3, 0.5)
SAMPLES = 2
RANK = 6
PATH = (1, 0.3, 0.1, 0.03, 0.01)
BIAS_RATIOS = (0.1, 1)
ITERATIONS = 100


def run(data: Path) -> None:
    names = ["BOMIC", "Biases, then SoftImpute", "SoftImpute"]
    header = ["α", "γ", *(f"{name}: RMSE / bias error" for name in names)]
    print_table("Bias recovery on generated matrices", header, _rows())


def _rows() -> Iterator[list[object]]:
    random = np.random.default_rng(0)
    means = []
    for skew, alpha in product([1, 4], [0, 0.25, 0.5, 0.75, 1]):
        truth = _matrix(alpha)
        errors = []
        for share, _ in product(SHARES, range(SAMPLES)):
            observed = _observe(share, skew, random)
            spare = observed & (random.random(observed.shape) < 0.2)
            biases = _fit(truth, observed, "bomic", [{"personal_match": 1000, "user": 0, "item": 0}])[0]
            estimates = (
                _tuned(truth, observed, spare, "bomic"),
                biases + _tuned(truth - biases, observed, spare, "softimpute"),
                _tuned(truth, observed, spare, "softimpute"),
            )
            errors.append([_errors(estimate - truth, observed) for estimate in estimates])
        means.append(np.mean(errors, axis=0))
        yield [alpha, skew, *(f"{rmse:.3f} / {bias:.3f}" for rmse, bias in means[-1])]
    yield ["all", "both", *(f"{rmse:.3f} / {bias:.3f}" for rmse, bias in np.mean(means, axis=0))]


def _matrix(alpha: float) -> Matrix:
    """The paper prints the blocks' entries as 1/mn. Its footnote wants entries near one, which takes 1/√(mn)."""
    ramp = np.arange(SIZE) - (SIZE - 1) / 2
    biases = np.add.outer(ramp, ramp) / np.linalg.norm(ramp) / np.sqrt(SIZE) / 2
    return SIZE * (alpha * biases + (1 - alpha) * np.sign(np.outer(ramp, ramp)) / SIZE)


def _observe(share: float, skew: int, random: np.random.Generator) -> Mask:
    """The first half of the rows gets `skew` times the entries of the second."""
    counts = np.array([skew, 1]) * share * SIZE**2 / (skew + 1)
    return np.concatenate([random.permutation(SIZE**2 // 2) < count for count in counts]).reshape(SIZE, SIZE)


def _tuned(truth: Matrix, observed: Mask, spare: Mask, variant: Variant) -> Matrix:
    best = np.inf, [{}]
    for ratio in BIAS_RATIOS if variant == "bomic" else BIAS_RATIOS[:1]:
        path = [{"personal_match": step, "user": ratio * step, "item": ratio * step} for step in PATH]
        for place, estimate in enumerate(_fit(truth, observed & ~spare, variant, path)):
            if (error := np.square(estimate - truth)[spare].mean()) < best[0]:
                best = error, path[: place + 1]
    return _fit(truth, observed, variant, best[1])[-1]


def _fit(truth: Matrix, observed: Mask, variant: Variant, path: list[dict]) -> list[Matrix]:
    trainer = OmicTrainer(Sparse((truth[observed], np.nonzero(observed)), shape=truth.shape), variant)
    estimates = []
    for penalties in path:
        trainer.descend(PENALTIES | penalties, RANK, ITERATIONS, tolerance=1e-4)
        model = trainer.model()
        estimates.append(model.user_factors @ model.item_factors.T)
    return estimates


def _errors(difference: Matrix, observed: Mask) -> tuple[float, float]:
    """Return the RMSE on the unobserved entries, and the paper's (UBD + IBD) / 2."""
    centred = difference - difference.mean()
    deviations = [np.linalg.norm(centred.mean(axis=axis)) for axis in (0, 1)]
    return float(np.sqrt(np.square(difference[~observed]).mean())), float(np.mean(deviations))
