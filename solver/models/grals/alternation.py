"""GRALS: minimise ½‖P_Ω(Y − WHᵀ)‖² + ½ tr(WᵀL_w W) + ½ tr(HᵀL_h H), one factor at a time.

With biases, Y is compared with WHᵀ + b 1ᵀ + 1 cᵀ. A bias is the last column of its side's factors, under the same L.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import eye_array

from solver.numerics.arrays import Matrix, Sparse, Vector
from solver.numerics.graphs import laplacian
from solver.numerics.least_squares import conjugate_gradient, curvature_product, inner, multiply, sample

STEPS = 6
TOLERANCE = 1e-5


def regulariser(graph: Sparse, graph_weight: float, ridge: float) -> Sparse:
    """Return L = λ_L Lap(graph) + λ_w I."""
    identity = eye_array(graph.shape[0], dtype=graph.dtype, format="csr")
    return Sparse(graph_weight * laplacian(graph) + ridge * identity if graph_weight else ridge * identity)


@dataclass(frozen=True)
class Subproblem:
    """The quadratic in one side's factors S (rows, k): ½ Σ_Ω (target_ij − s_i · other_j)² + ½ tr(SᵀLS)."""

    ratings: Sparse
    regulariser: Sparse
    other: Matrix
    targets: Vector
    ones: Vector
    gram: Matrix | None
    """otherᵀ other, where every pair is observed."""

    @classmethod
    def against(cls, ratings: Sparse, regulariser: Sparse, other: Matrix, biases: bool) -> "Subproblem":
        """Return the subproblem in which the other side's factors are fixed at `other`."""
        targets = ratings.data
        if biases:
            targets = targets - other[:, -1][ratings.indices]
            other = other.copy()
            other[:, -1] = 1
        gram = other.T @ other if ratings.nnz == ratings.shape[0] * ratings.shape[1] else None
        return cls(ratings, regulariser, other, targets, np.ones(ratings.nnz, other.dtype), gram)

    def value(self, factors: Matrix) -> float:
        errors = self.targets - sample(self.ratings, factors, self.other)
        return (float(np.square(errors).sum(dtype=np.float64)) + inner(factors, self.smooth(factors))) / 2

    def smooth(self, factors: Matrix) -> Matrix:
        return multiply(self.regulariser, self.regulariser.data, factors)

    def hessian_product(self, direction: Matrix) -> Matrix:
        if self.gram is not None:
            return self.smooth(direction) + direction @ self.gram
        return self.smooth(direction) + curvature_product(self.ratings, self.ones, self.other, direction)

    def linear_term(self) -> Matrix:
        """Return the right-hand side: the gradient at S is hessian_product(S) minus this."""
        return multiply(self.ratings, self.targets, self.other)

    def solve(self, start: Matrix, steps: int = STEPS, prior_rhs: Matrix | float = 0.0) -> Matrix:
        """Minimise from `start`, with ⟨prior_rhs, S⟩ taken off the value."""
        diagonal = multiply(self.ratings, self.ones, self.other**2) + self.regulariser.diagonal()[:, None]
        return conjugate_gradient(
            self.hessian_product, self.linear_term() + prior_rhs, diagonal, start, steps, TOLERANCE
        )


class GralsSweep(NamedTuple):
    """W, H and the objective after one sweep."""

    users: Matrix
    items: Matrix
    objective: float


def alternate(
    ratings: Sparse, user_regulariser: Sparse, item_regulariser: Sparse, rank: int, biases: bool, seed: int
) -> Iterator[GralsSweep]:
    """Yield W, H and the objective after each sweep, without end."""
    by_item = Sparse(ratings.T)
    random = np.random.default_rng(seed)
    users = (random.normal(size=(ratings.shape[0], rank + biases)) / np.sqrt(rank)).astype(ratings.dtype)
    users[:, rank:] = 0
    items = np.zeros((ratings.shape[1], rank + biases), ratings.dtype)
    while True:
        items = Subproblem.against(by_item, item_regulariser, users, biases).solve(items)
        subproblem = Subproblem.against(ratings, user_regulariser, items, biases)
        users = subproblem.solve(users)
        smoothness = inner(items, multiply(item_regulariser, item_regulariser.data, items))
        yield GralsSweep(users, items, subproblem.value(users) + smoothness / 2)
