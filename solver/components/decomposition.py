"""The nine components of a score, and how much each matters over all users and items."""

from dataclasses import dataclass

import numpy as np

from solver.components.groups import group_means
from solver.models.omic.params import COMPONENTS
from solver.numerics.arrays import Labels, Matrix, Vector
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

    def parts(self, vectors: Matrix, groups: Labels) -> Matrix:
        """Return the (t, 3, k) mean, group offset and residual of (t, k) vectors."""
        parts = np.empty((len(vectors), 3, len(self.mean)))
        parts[:, 0] = self.mean
        parts[:, 1] = self.offsets[groups]
        parts[:, 2] = vectors - self.mean - parts[:, 1]
        return parts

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


def components(user_parts: Matrix, item_parts: Matrix) -> Matrix:
    """Return the (t, 9) components, in the order of NAMES, from one user's (3, k) and t items' (t, 3, k) parts."""
    products = item_parts.reshape(-1, item_parts.shape[2]) @ user_parts.T
    return products.reshape(-1, 3, 3).transpose(0, 2, 1).reshape(-1, 9)


def mean_squares(user_grams: Matrix, item_grams: Matrix) -> Vector:
    """Return the (9,) mean square of each component over all pairs: ‖AᵀB‖² = ⟨AAᵀ, BBᵀ⟩. They sum to the score's."""
    return np.maximum(np.einsum("aij,bij->ab", user_grams, item_grams), 0).ravel()
