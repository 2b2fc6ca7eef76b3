"""How good predicted ratings are."""

import numpy as np

from solver.numerics.arrays import Vector


def rmse(predicted: Vector, actual: Vector) -> float:
    """Return the root of the mean squared error."""
    _check(predicted, actual)
    return float(np.sqrt(np.mean(np.square(np.subtract(predicted, actual, dtype=np.float64)))))


def spearman(predicted: Vector, actual: Vector) -> float:
    """Return the correlation of the ranks, ties sharing their mean rank; zero if either side is constant."""
    _check(predicted, actual)
    first = _centred_ranks(predicted)
    second = _centred_ranks(actual)
    spread = np.sqrt(np.square(first).sum() * np.square(second).sum())
    return float((first * second).sum() / spread) if spread else 0.0


def _centred_ranks(values: Vector) -> Vector:
    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (counts.cumsum() - counts / 2)[places] - len(values) / 2


def _check(predicted: Vector, actual: Vector) -> None:
    if len(predicted) != len(actual) or not len(actual):
        raise ValueError(f"Cannot compare {len(predicted)} predictions with {len(actual)} ratings.")
