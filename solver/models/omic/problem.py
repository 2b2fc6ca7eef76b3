"""The smooth part of OMIC's objective, and the matrix Z in its split form.

    ½ Σ_Ω c_ij (R_ij − Z_ij)² + ½ ρ Σ_{not Ω} Z_ij² + Σ_kl λ_kl ‖P_k Z Q_l‖_*

Ratings have c = 1 and ρ = 0. The one-class form has R = 1 and ρ > 0; a target other than zero for the unobserved
pairs would only shift and scale its scores.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from solver.models.omic.spaces import REST, Space
from solver.numerics.arrays import Matrix, Sparse, Vector
from solver.numerics.least_squares import sample

Penalties: TypeAlias = dict[tuple[int, int], float]
"""λ for each (user part, item part)."""
BLOCK = 2**15
_ALL = slice(None)


@dataclass(frozen=True)
class OmicSolution:
    """The completed matrix, stored as its orthogonal parts.

    Z = U core Vᵀ + U by_itemᵀ + by_user Vᵀ + left diag(spectrum) rightᵀ, for the bases U (m, d) and V (n, e).
    """

    core: Matrix
    """(d, e)"""
    by_item: Matrix
    """(n, d), orthogonal to V."""
    by_user: Matrix
    """(m, e), orthogonal to U."""
    left: Matrix
    """(m, r), orthonormal and orthogonal to U."""
    spectrum: Vector
    """(r,) falling. Directions shrunk to zero are kept, so that they can come back."""
    right: Matrix
    """(n, r), orthonormal and orthogonal to V."""

    @property
    def rank(self) -> int:
        return int(np.count_nonzero(self.spectrum))

    def inner(self, other: "OmicSolution") -> float:
        """Return ⟨Z, Z′⟩: the parts are orthogonal, so each meets only its own kind."""
        small = np.vdot(self.core, other.core) + np.vdot(self.by_item, other.by_item)
        small += np.vdot(self.by_user, other.by_user)
        if other is self:
            return float(small + self.spectrum @ self.spectrum)
        mine = self.rank
        theirs = other.rank
        overlap = (self.left[:, :mine].T @ other.left[:, :theirs]) * (self.right[:, :mine].T @ other.right[:, :theirs])
        return float(small + self.spectrum[:mine] @ overlap @ other.spectrum[:theirs])


@dataclass(frozen=True)
class OmicProblem:
    """The observed entries and the two bases, which together define the smooth part of the objective."""

    entries: Sparse
    """(m, n) ratings R or, in the one-class form, weights c."""
    users: Space
    items: Space
    unobserved_weight: float = 0.0
    """ρ"""

    def targets(self, block: slice) -> Vector | float:
        return 1.0 if self.unobserved_weight else self.entries.data[block]

    def weights(self, block: slice = _ALL) -> Vector | float:
        return self.entries.data[block] if self.unobserved_weight else 1.0

    def blocks(self) -> Iterator[slice]:
        """Cut Ω into blocks. Arithmetic on all of it at once would wait for memory, and for new pages of it."""
        return (slice(start, start + BLOCK) for start in range(0, self.entries.nnz, BLOCK))

    def zero(self) -> OmicSolution:
        (m, d) = self.users.basis.shape
        (n, e) = self.items.basis.shape
        shapes = (d, e), (n, d), (m, e), (m, 0), (0,), (n, 0)
        return OmicSolution(*map(np.zeros, shapes))

    def profiles(self, solution: OmicSolution) -> Matrix:
        """Return ZᵀU, (n, d): what each of the users' coordinates says of each item."""
        return solution.by_item + self.items.basis @ solution.core.T

    def factors(self, solution: OmicSolution) -> tuple[Matrix, Matrix]:
        """Return thin matrices whose product is Z."""
        rank = solution.rank
        users = np.hstack([self.users.basis, solution.by_user, solution.left[:, :rank] * solution.spectrum[:rank]])
        return users, np.hstack([self.profiles(solution), self.items.basis, solution.right[:, :rank]])

    def scores(self, solution: OmicSolution) -> Vector:
        """Return Z on Ω."""
        return sample(self.entries, *self.factors(solution))

    def loss(self, scores: Vector, squared_norm: float) -> float:
        observed = 0.0
        for block in self.blocks():
            errors = self.targets(block) - scores[block]
            observed += float(errors @ (self.weights(block) * errors))
        unobserved = self.unobserved_weight * (squared_norm - scores @ scores) if self.unobserved_weight else 0
        return float(observed + unobserved) / 2

    def residuals(self, scores: Vector, block: slice = _ALL) -> Vector:
        """From a block's scores, return its values in the sparse S for which the loss has the gradient ρZ − S."""
        errors = self.targets(block) - scores
        return self.weights(block) * errors + self.unobserved_weight * scores if self.unobserved_weight else errors

    def noise_levels(self) -> Penalties:
        """Return the largest singular value that each component would have if the entries were noise.

        Penalties stated in this unit carry over between components, rating scales and sizes of data.
        """
        values = self.entries.data
        if self.unobserved_weight:
            typical = np.sqrt(np.mean(np.square(values), dtype=np.float64))
        else:
            typical = values.std(dtype=np.float64) or 1.0
        unit = typical * np.sqrt(self.entries.nnz / self.entries.shape[0] / self.entries.shape[1])
        return {
            (user_part, item_part): float(unit * (np.sqrt(height) + np.sqrt(width)))
            for user_part, height in self.users.dimensions().items()
            for item_part, width in self.items.dimensions().items()
        }

    def largest_rank(self) -> int:
        return min(self.users.dimensions()[REST], self.items.dimensions()[REST])
