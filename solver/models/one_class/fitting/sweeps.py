"""One half-sweep, shard by shard. Nothing here looks beyond its arguments, so a shard may be solved anywhere."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from solver.models.one_class.fitting.shards import Shard, padded_zeros
from solver.models.one_class.kernels.lanes import LANES
from solver.models.one_class.kernels.rows import improve_rows
from solver.models.one_class.losses import CODES
from solver.models.one_class.settings import OneClassSettings
from solver.numerics.arrays import Matrix, Vector

DENSE_ROWS = 1024
"""Dense products take this many rows at a time, which bounds their temporary arrays."""
START_DEVIATION = 0.2


class StepConfig(NamedTuple):
    steps: int
    """Conjugate-gradient steps for each row. With none, a pass only measures."""
    relaxation: float = 1.0
    """Each row moves this many times as far as it should. The other side then follows, which halves the sweeps."""


def pace_of(sweep: int, sweeps: int) -> StepConfig:
    """The first sweep has no direction to go on in, and the last must not overshoot."""
    return StepConfig(2, 1.4 if 0 < sweep < sweeps - 1 else 1.0)


@dataclass(frozen=True)
class Fixed:
    """The side that stands still, in the basis where its weighted Gram matrix is diagonal."""

    factors: Matrix
    """(n, width)"""
    weights: Matrix
    """(n, 2) confidence and exposure."""
    spectrum: Vector
    """(width,) the diagonal of Hᵀdiag(exposure)H."""


@dataclass(frozen=True)
class Cost:
    """The objective's terms for some rows, as they stood before they were improved."""

    misfit: float
    penalty: float


def solve_shard(
    shard: Shard,
    factors: Matrix,
    weights: Matrix,
    pulls: Matrix,
    fixed: Fixed,
    settings: OneClassSettings,
    pace: StepConfig,
) -> Cost:
    """Improve the shard's `factors` in place. `weights` is (rows, 3): confidence, exposure and stiffness."""
    room = int(np.diff(shard.indptr).max()) + LANES
    scratch = padded_zeros(5, factors.shape[1]), padded_zeros(4, room), np.empty(room, np.int32)
    rows = shard.indptr, shard.indices, shard.data, factors, weights, pulls
    other = fixed.factors, fixed.weights, fixed.spectrum
    return Cost(*improve_rows(*rows, *other, CODES[settings.loss], settings.margin, *pace, *scratch))


def start_shard(shard: Shard, factors: Matrix, first: int, settings: OneClassSettings) -> None:
    """Fill the columns from `first` on with small random numbers, in the rows that have entries."""
    random = np.random.default_rng([settings.seed, shard.rows.start])
    values = random.random((len(factors), settings.rank - first), dtype=np.float32)
    values -= 0.5
    values *= (np.float32(START_DEVIATION * (12 / settings.rank) ** 0.5) * (np.diff(shard.indptr) > 0))[:, None]
    factors[:, first : settings.rank] = values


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
