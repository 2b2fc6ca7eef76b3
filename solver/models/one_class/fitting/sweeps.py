"""The steps of one half-sweep, shard by shard. Solving a shard reads only its arguments, so it may run anywhere."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from solver.models.one_class.fitting.shards import Shard, padded_zeros
from solver.models.one_class.kernels.rows import improve_rows
from solver.models.one_class.kernels.simd import SIMD_WIDTH
from solver.models.one_class.params import LOSS_CODES
from solver.models.one_class.settings import OneClassSettings
from solver.numerics.arrays import Indices, Matrix, Vector

DENSE_ROWS = 1024
"""Dense products take this many rows at a time, which bounds their temporary arrays."""
START_DEVIATION = 0.2


class StepConfig(NamedTuple):
    """How far one pass moves each row."""

    steps: int
    """Conjugate-gradient steps for each row. With none, a pass only measures."""
    relaxation: float = 1.0
    """The over-relaxation factor, which multiplies each row's step. It halves the number of sweeps needed."""


def step_config_for(sweep: int, sweeps: int) -> StepConfig:
    """Return a sweep's steps. The first and the last sweep are not over-relaxed, as they would overshoot."""
    return StepConfig(2, 1.4 if 0 < sweep < sweeps - 1 else 1.0)


@dataclass(frozen=True)
class FixedSide:
    """The side that a half-sweep holds fixed, in the basis where its weighted Gram matrix is diagonal."""

    factors: Matrix
    """(n, width)"""
    weights: Matrix
    """(n, 2) confidence and exposure."""
    spectrum: Vector
    """(width,) the diagonal of Hᵀdiag(exposure)H."""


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
    rows = shard.indptr, shard.indices, shard.data, factors, weights, prior_rhs
    other = fixed.factors, fixed.weights, fixed.spectrum
    return ObjectiveValue(
        *improve_rows(*rows, *other, LOSS_CODES[settings.loss], settings.margin, *step_config, *scratch)
    )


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


def diagonalise(grams: Iterable[Matrix], rank: int) -> tuple[Vector, Matrix]:
    """Sum the shards' Gram matrices in order; return the eigenvalues, largest first, and the rotation to them."""
    remaining = iter(grams)
    gram = next(remaining).astype(np.float64)
    for each in remaining:
        gram += each
    if not np.isfinite(gram).all():
        raise FloatingPointError("Training diverged. Raise the regularization, or leave it to be chosen.")
    values, vectors = eigh(gram[:rank, :rank].astype(np.float32), driver="evd", check_finite=False)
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
