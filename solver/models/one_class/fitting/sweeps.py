"""The steps of one half-sweep, shard by shard. Solving a shard reads only its arguments, so it may run anywhere."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from solver.models.one_class.fitting.shards import Shard, padded_zeros
from solver.models.one_class.kernels.rows import TINY, improve_rows
from solver.models.one_class.kernels.simd import SIMD_WIDTH
from solver.models.one_class.params import LOSS_CODES
from solver.models.one_class.settings import OneClassSettings
from solver.numerics.arrays import Indices, Matrix, Vector

DENSE_ROWS = 1024
"""Dense products take this many rows at a time, which bounds their temporary arrays."""
START_DEVIATION = 0.2
RELAXATION = 1.4
MAX_COUPLING = 0.4
"""A Hessian that is too small by this share still gives descent, since RELAXATION · (1 + MAX_COUPLING) < 2."""
_POWER_STEPS = 12


class StepConfig(NamedTuple):
    """How far one pass moves each row."""

    steps: int
    """Conjugate-gradient steps for each row. With none, a pass only measures."""
    relaxation: float = 1.0
    """The over-relaxation factor, which multiplies each row's step. It halves the number of sweeps needed."""


def step_config_for(sweep: int, sweeps: int) -> StepConfig:
    """Return a sweep's steps. The first and the last sweep are not over-relaxed, as they would overshoot."""
    return StepConfig(2, RELAXATION if 0 < sweep < sweeps - 1 else 1.0)


@dataclass(frozen=True)
class FixedSide:
    """The side that a half-sweep holds fixed, with its weighted Gram matrix Hᵀdiag(exposure)H."""

    factors: Matrix
    """(n, width)"""
    weights: Matrix
    """(n, 2) confidence and exposure."""
    spectrum: Vector
    """(width,) the Gram matrix's diagonal."""
    off_diagonal: Matrix | None = None
    """(width, width) the rest of it, or None in the basis where that is zero."""


@dataclass(frozen=True)
class ObjectiveValue:
    """The objective's terms for some rows, as they stood before they were improved."""

    data_loss: float
    penalty: float

    def __add__(self, other: "ObjectiveValue") -> "ObjectiveValue":
        return ObjectiveValue(self.data_loss + other.data_loss, self.penalty + other.penalty)


def solve_shard(
    shard: Shard,
    factors: Matrix,
    weights: Matrix,
    prior_rhs: Matrix,
    fixed: FixedSide,
    settings: OneClassSettings,
    step_config: StepConfig,
) -> ObjectiveValue:
    """Improve the shard's `factors` in place. `weights` is (rows, 3): confidence, exposure and l2_diagonal."""
    capacity = int(np.diff(shard.indptr).max()) + SIMD_WIDTH
    scratch = padded_zeros(5, factors.shape[1]), padded_zeros(4, capacity), np.empty(capacity, np.int32)
    other = fixed.factors, fixed.weights, fixed.spectrum
    loss = LOSS_CODES[settings.loss], settings.margin
    total = ObjectiveValue(0.0, 0.0)
    size = len(factors) if fixed.off_diagonal is None else DENSE_ROWS
    for start in range(0, len(factors), size):
        block = slice(start, start + size)
        entries = shard.indptr[start:], shard.indices, shard.data
        rows = factors[block], weights[block], prior_rhs[block]
        products = factors[:0] if fixed.off_diagonal is None else factors[block] @ fixed.off_diagonal
        total += ObjectiveValue(*improve_rows(*entries, *rows, *other, products, *loss, *step_config, *scratch))
    return total


def start_rows(
    factors: Matrix, first_row: int, counts: Indices, earlier: Matrix | None, settings: OneClassSettings
) -> None:
    """Fill the rows that have entries: with `earlier` as far as its rank goes, and then with small random numbers."""
    kept = 0 if earlier is None else min(earlier.shape[1], settings.rank)
    random = np.random.default_rng([settings.seed, first_row])
    values = random.random((len(factors), settings.rank - kept), dtype=np.float32)
    values -= 0.5
    values *= (np.float32(START_DEVIATION * (12 / settings.rank) ** 0.5) * (counts > 0))[:, None]
    factors[:, kept : settings.rank] = values
    if earlier is not None:
        np.multiply(earlier[:, :kept], (counts > 0)[:, None], out=factors[:, :kept])


def weighted_gram(factors: Matrix, exposure: Vector) -> Matrix:
    """Return Bᵀdiag(exposure)B."""
    gram = np.zeros((factors.shape[1],) * 2, np.float32)
    roots = np.sqrt(exposure)[:, None]
    for start in range(0, len(factors), DENSE_ROWS):
        scaled = factors[start : start + DENSE_ROWS] * roots[start : start + DENSE_ROWS]
        gram += scaled.T @ scaled
    return gram


def sum_grams(grams: Iterable[Matrix]) -> Matrix:
    """Add the shards' Gram matrices in order."""
    remaining = iter(grams)
    gram = next(remaining).astype(np.float64)
    for each in remaining:
        gram += each
    gram = gram.astype(np.float32)
    if not np.isfinite(gram).all():
        raise FloatingPointError("Training diverged. Raise the regularization, or leave it to be chosen.")
    return gram


def coupling(spectrum: Vector, off_diagonal: Matrix, ridge: float) -> float:
    """Estimate ‖D^-½ E D^-½‖ by power iteration, where D = diag(spectrum) + ridge · I and E = `off_diagonal`.

    It bounds the share by which a row's curvature is misjudged when E is left out.
    """
    scales = 1 / np.sqrt(spectrum + np.float32(ridge + TINY))
    vector = np.random.default_rng(0).standard_normal(len(spectrum), np.float32)
    for _ in range(_POWER_STEPS):
        vector /= max(float(np.linalg.norm(vector)), TINY)
        vector = scales * (off_diagonal @ (scales * vector))
    return float(np.linalg.norm(vector))


def diagonalise(gram: Matrix, rank: int) -> tuple[Vector, Matrix]:
    """Return a Gram matrix's eigenvalues, largest first, and the rotation to its eigenvectors."""
    values, vectors = eigh(gram[:rank, :rank], driver="evd", check_finite=False)
    spectrum = np.zeros(len(gram), np.float32)
    rotation = np.zeros(gram.shape, np.float32)
    spectrum[:rank] = np.maximum(values[::-1], 0)
    rotation[:rank, :rank] = vectors[:, ::-1]
    return spectrum, rotation


def rotate(factors: Matrix, rotation: Matrix) -> None:
    """factors ← factors @ rotation. Done to both sides, it changes no score."""
    for start in range(0, len(factors), DENSE_ROWS):
        block = factors[start : start + DENSE_ROWS]
        block[:] = block @ rotation


@dataclass(frozen=True)
class HalfSweep:
    """The inputs of one half-sweep, apart from the sparse entries. The first three arrays have a row for each row."""

    factors: Matrix
    weights: Matrix
    prior_rhs: Matrix
    fixed: FixedSide
    settings: OneClassSettings
    step_config: StepConfig

    def solve(self, shard: Shard) -> ObjectiveValue:
        own = self.factors[shard.rows], self.weights[shard.rows], self.prior_rhs[shard.rows]
        return solve_shard(shard, *own, self.fixed, self.settings, self.step_config)
