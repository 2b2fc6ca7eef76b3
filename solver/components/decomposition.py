"""The nine components of a score, and how much each matters over all users and items."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import float32, float64, int32

from solver.components.groups import group_means
from solver.models.omic.params import COMPONENTS
from solver.numerics.arrays import Labels, Matrix, Vector
from solver.numerics.compiled import kernel, readonly
from solver.numerics.threads import thread_map

NAMES = tuple(name for row in COMPONENTS for name in row)
_BLOCK = 8_192


@dataclass(frozen=True)
class FactorDecomposition:
    """One side's factors as three orthogonal parts: factors[i] = mean + offsets[groups[i]] + a residual."""

    mean: Vector
    offsets: Matrix

    @classmethod
    def of(cls, factors: Matrix, groups: Labels) -> "FactorDecomposition":
        means = group_means(factors, groups)
        mean = np.average(means, axis=0, weights=np.bincount(groups))
        return cls(mean, means - mean)

    def parts(self, vector: Vector, group: int, weight: float = 1) -> Matrix:
        """Return the (3, k) mean, group offset and residual of a vector that holds `weight` times a row's own."""
        return _parts(self.mean, self.offsets[group], vector, weight)

    def components(self, user_parts: Matrix, vectors: Matrix, groups: Labels) -> Matrix:
        """Return the (t, 9) components, in the order of NAMES, of one user's scores for t rows of this side."""
        return _components(user_parts, self.mean, self.offsets, vectors, groups)

    def grams(self, factors: Matrix, groups: Labels) -> Matrix:
        """Return the (3, k, k) mean of vvᵀ over the rows, for each of the three parts v."""
        centres = (self.mean + self.offsets).astype(np.float32)

        def residual_gram(start: int) -> Matrix:
            residuals = factors[start : start + _BLOCK] - centres[groups[start : start + _BLOCK]]
            return residuals.T @ residuals

        with thread_map() as run:
            own = sum(run(residual_gram, range(0, len(factors), _BLOCK)), np.zeros((len(self.mean),) * 2))
            grouped = self.offsets.T * np.bincount(groups) @ self.offsets
        return np.stack([np.outer(self.mean, self.mean), grouped / len(groups), own / len(groups)])


@kernel(*[readonly(float64)] * 3, float64)
def _parts(mean: Any, offset: Any, vector: Any, weight: float) -> Any:
    parts = np.empty((3, len(vector)))
    for place in range(len(vector)):
        parts[0, place] = weight * mean[place]
        parts[1, place] = weight * offset[place]
        parts[2, place] = vector[place] - parts[0, place] - parts[1, place]
    return parts


@kernel(readonly(float64, 2), readonly(float64), readonly(float64, 2), readonly(float32, 2), readonly(int32))
def _components(user_parts: Any, mean: Any, offsets: Any, vectors: Any, groups: Any) -> Any:
    found = np.empty((len(vectors), 9))
    for row, group in enumerate(groups):
        for part in range(3):
            of_mean = of_group = of_rest = 0.0
            for place in range(len(mean)):
                of_mean += user_parts[part, place] * mean[place]
                of_group += user_parts[part, place] * offsets[group, place]
                of_rest += user_parts[part, place] * (vectors[row, place] - mean[place] - offsets[group, place])
            found[row, 3 * part] = of_mean
            found[row, 3 * part + 1] = of_group
            found[row, 3 * part + 2] = of_rest
    return found


def mean_squares(user_grams: Matrix, item_grams: Matrix) -> Vector:
    """Return the (9,) mean square of each component over all pairs: ‖AᵀB‖² = ⟨AAᵀ, BBᵀ⟩. They sum to the score's."""
    return np.maximum(np.einsum("aij,bij->ab", user_grams, item_grams), 0).ravel()
