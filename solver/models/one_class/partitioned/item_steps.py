"""The conjugate-gradient steps of `improve_rows`, for a block of items whose sums over users come from elsewhere."""

import numpy as np

from solver.models.one_class.fitting.sweeps import FixedSide, ObjectiveValue
from solver.models.one_class.kernels.rows import TINY
from solver.numerics.arrays import Mask, Matrix, Vector


class ItemSteps:
    """The state of one block between its steps. It says how far to go along each `direction`, and moves nothing."""

    def __init__(self, factors: Matrix, weights: Matrix, prior_rhs: Matrix, fixed: FixedSide, sums: Matrix) -> None:
        """`sums` are those of `add_residuals` over all users, and are overwritten."""
        _, exposure, l2_diagonal = weights.T
        gram_products = factors * fixed.spectrum
        if fixed.off_diagonal is not None:
            gram_products += factors @ fixed.off_diagonal
        gram_products *= exposure[:, None]
        data_loss = np.vecdot(gram_products, factors).sum(dtype=np.float64)
        penalty = (l2_diagonal * np.vecdot(factors, factors)).sum(dtype=np.float64)

        self._diagonal = np.outer(exposure, fixed.spectrum)
        # An item with no positives has no weights and no residual. Any diagonal leaves it at zero.
        self._diagonal += np.where(exposure + l2_diagonal > 0, l2_diagonal, 1)[:, None]
        self._residual = sums
        self._residual -= gram_products
        self._residual -= np.multiply(l2_diagonal[:, None], factors, out=gram_products)
        if len(prior_rhs):
            self._residual += prior_rhs
            penalty -= np.vecdot(prior_rhs, factors).sum(dtype=np.float64)
        self.cost = ObjectiveValue(float(data_loss), float(penalty))
        """The items' terms of the objective, without those that sum over their entries."""
        self.direction = np.divide(self._residual, self._diagonal, out=gram_products)
        self._remaining = np.vecdot(self._residual, self.direction)

    def step(self, products: Matrix) -> Vector:
        """Return the lengths of a step, and turn to the next direction. `products` are those of `add_curvatures`."""
        products += self._diagonal * self.direction
        forms = np.vecdot(products, self.direction)
        is_moving = (self._remaining > TINY) & (forms > 0)
        lengths = _ratio(self._remaining, forms, is_moving)
        products *= lengths[:, None]
        self._residual -= products
        preconditioned = np.divide(self._residual, self._diagonal, out=products)
        remaining = np.vecdot(self._residual, preconditioned) * is_moving
        preconditioned += self.direction * _ratio(remaining, self._remaining, is_moving)[:, None]
        self.direction = preconditioned
        self._remaining = remaining
        return lengths

    def last_step(self, forms: Vector) -> Vector:
        """Return the lengths of the last step, which needs only the `forms` of `add_curvatures`."""
        forms += np.vecdot(self._diagonal * self.direction, self.direction)
        return _ratio(self._remaining, forms, (self._remaining > TINY) & (forms > 0))


def _ratio(numerators: Vector, denominators: Vector, where: Mask) -> Vector:
    return np.divide(numerators, denominators, out=np.zeros_like(numerators), where=where)
