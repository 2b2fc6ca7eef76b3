"""The objective in one side's weights W (d, k), with the other side's factors H (n, k) held still:

    g(W) = Σ_Ω c_ij ℓ(s_ij) + Σ_{not Ω} p_i q_j (ā − s_ij)² + λ (‖W‖² + λ_g tr(BᵀLB)),    B = XW,  s_ij = b_i·h_j

The second sum is taken over all pairs, through M = Hᵀdiag(q)H and k = Hᵀq, and taken off again on Ω. Everything
here thus costs O((nnz X + |Ω| + nnz L)·k + m·k²).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit

from solver.numerics.arrays import Matrix, Sparse, Vector
from solver.numerics.least_squares import curvature_product, inner, multiply, owners, sample


@dataclass(frozen=True)
class Loss:
    """A convex loss on the score of a positive, with its first two derivatives.

    Each is a function from an array of scores to an array of the same shape: `value` is ℓ, `slope` is ℓ′ and
    `curvature` is ℓ″. For example, the exponential loss is

        Loss(lambda s: np.exp(-s), lambda s: -np.exp(-s), lambda s: np.exp(-s))
    """

    value: Callable[[Vector], Vector]
    slope: Callable[[Vector], Vector]
    curvature: Callable[[Vector], Vector]


LOSSES = {
    "squared": Loss(lambda s: (1 - s) ** 2, lambda s: 2 * (s - 1), lambda s: np.full_like(s, 2)),
    "logistic": Loss(lambda s: np.logaddexp(0, -s), lambda s: -expit(-s), lambda s: expit(s) * expit(-s)),
    "squared-hinge": Loss(
        lambda s: np.maximum(1 - s, 0) ** 2, lambda s: 2 * np.minimum(s - 1, 0), lambda s: 2.0 * (s < 1)
    ),
}


@dataclass(frozen=True)
class ObjectiveSide:
    """The features, weights and penalties of the users, or of the items, in the objective."""

    features: Sparse | Matrix | None
    """X; None for the identity, which gives each row a vector of its own."""
    unobserved_weights: Vector
    """(rows,) p, each row's factor in the weight of an unobserved pair."""
    regularization: float
    laplacian: Sparse | None = None
    """λ_g L"""

    @property
    def width(self) -> int:
        return len(self.unobserved_weights) if self.features is None else self.features.shape[1]

    @cached_property
    def _transposed(self) -> Sparse | Matrix | None:
        if self.features is None:
            return None
        return self.features.T if isinstance(self.features, np.ndarray) else Sparse(self.features.T)

    def expand(self, weights: Matrix) -> Matrix:
        """Return XW."""
        return _times(self.features, weights)

    def contract(self, by_row: Matrix) -> Matrix:
        """Return XᵀG."""
        return _times(self._transposed, by_row)

    def contract_squares(self, by_row: Matrix) -> Matrix:
        return _times(None if self._transposed is None else self._transposed**2, by_row)

    def smooth(self, factors: Matrix) -> Matrix | float:
        """Return λ λ_g LB."""
        return 0.0 if self.laplacian is None else self.regularization * _times(self.laplacian, factors)

    def penalty(self, weights: Matrix, factors: Matrix) -> float:
        rough = 0.0 if self.laplacian is None else inner(factors, _times(self.laplacian, factors))
        return self.regularization * (inner(weights, weights) + rough)


@dataclass(frozen=True)
class EvaluatedWeights:
    """Weights W with their factors XW, their scores and the objective's value."""

    weights: Matrix
    factors: Matrix
    scores: Vector
    """On Ω."""
    value: float


class Objective:
    """The objective in one side's weights, with its gradient and Hessian.

    `observed` (m, n) holds the weights c. A negative one marks a known negative, which costs |c| ℓ(−s).
    """

    def __init__(
        self, observed: Sparse, rows: ObjectiveSide, other: Matrix, other_weights: Vector, loss: Loss, target: float
    ) -> None:
        self.observed = observed
        self.rows = rows
        self.other = other
        self.loss = loss
        self.target = target
        self._signs = np.sign(observed.data)
        self._sizes = np.abs(observed.data)
        self._p = rows.unobserved_weights[:, None]
        self._pq = owners(observed, rows.unobserved_weights) * other_weights[observed.indices]
        self._gram = other.T @ (other_weights[:, None] * other)
        self._drift = target * self._p * (other_weights @ other)
        self._constant = target**2 * float(self._p.sum(dtype=np.float64) * other_weights.sum(dtype=np.float64))

    def at(self, weights: Matrix) -> EvaluatedWeights:
        factors = self.rows.expand(weights)
        scores = sample(self.observed, factors, self.other)
        smooth = inner(factors, self._quadratic(factors) - 2 * self._drift) + self._constant
        value = self._on_observed(scores) + smooth + self.rows.regularization * inner(weights, weights)
        return EvaluatedWeights(weights, factors, scores, value)

    def gradient(self, point: EvaluatedWeights) -> Matrix:
        slopes = self.observed.data * self.loss.slope(self._signs * point.scores)
        slopes += 2 * self._pq * (self.target - point.scores)
        by_row = multiply(self.observed, slopes, self.other) + 2 * (self._quadratic(point.factors) - self._drift)
        return self.rows.contract(by_row) + 2 * self.rows.regularization * point.weights

    def hessian(self, point: EvaluatedWeights) -> tuple[Callable[[Matrix], Matrix], Matrix]:
        """Return the Hessian-vector product at this point, and a positive estimate of the Hessian's diagonal."""
        rows = self.rows
        other = self.other
        curvatures = (self._sizes * self.loss.curvature(self._signs * point.scores) - 2 * self._pq).astype(other.dtype)

        def product(direction: Matrix) -> Matrix:
            moved = rows.expand(direction)
            by_row = curvature_product(self.observed, curvatures, other, moved) + 2 * self._quadratic(moved)
            return rows.contract(by_row) + 2 * rows.regularization * direction

        diagonal = multiply(self.observed, curvatures, other**2) + 2 * self._p * np.diag(self._gram)
        if rows.laplacian is not None:
            diagonal += 2 * rows.regularization * rows.laplacian.diagonal()[:, None]
        return product, rows.contract_squares(np.maximum(diagonal, 0)) + 2 * rows.regularization

    def along(self, point: EvaluatedWeights, direction: Matrix) -> Callable[[float], float]:
        """Return α ↦ g(W + α·direction). All but the sum over Ω is a parabola in α, so a call costs O(|Ω|)."""
        moved = self.rows.expand(direction)
        changes = sample(self.observed, moved, self.other)
        quadratic = self._quadratic(moved)
        ridge = self.rows.regularization
        constant = point.value - self._on_observed(point.scores)
        linear = 2 * (
            inner(point.factors, quadratic) - inner(moved, self._drift) + ridge * inner(point.weights, direction)
        )
        square = inner(moved, quadratic) + ridge * inner(direction, direction)
        return lambda step: (
            self._on_observed(point.scores + step * changes) + constant + step * (linear + step * square)
        )

    def _on_observed(self, scores: Vector) -> float:
        terms = self._sizes * self.loss.value(self._signs * scores) - self._pq * (self.target - scores) ** 2
        return float(terms.sum(dtype=np.float64))

    def _quadratic(self, factors: Matrix) -> Matrix:
        """Return diag(p) B M + λ λ_g L B."""
        return self._p * (factors @ self._gram) + self.rows.smooth(factors)


def _times(matrix: Sparse | Matrix | None, dense: Matrix) -> Matrix:
    if matrix is None:
        return dense
    return matrix @ dense if isinstance(matrix, np.ndarray) else multiply(matrix, matrix.data, dense)
