"""Ridge regression from sparse features to factors."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import diags_array

from solver.models.one_class.fitting.shards import Shard, cut_into_shards, padded_zeros
from solver.numerics.arrays import Matrix, Sparse, Vector
from solver.numerics.threads import Map


class Ridge:
    """A ridge solver that minimises Σ_i weight_i ‖b_i − Wᵀx_i‖² + penalty ‖W‖² over W, for any B and penalty."""

    def __init__(self, features: Sparse, weights: Vector, rank: int, run: Map) -> None:
        weighted = Sparse(diags_array(weights.astype(np.float32)) @ features)
        self._run = run
        self._weights = weights.astype(np.float32)[:, None]
        self._features = cut_into_shards(features)
        self._transposed = cut_into_shards(Sparse(weighted.T))
        self._diagonal = np.asarray(weighted.multiply(features).sum(axis=0), np.float32)[:, None]
        self._fitted = padded_zeros(features.shape[0], rank)
        self._columns = [padded_zeros(features.shape[1], rank) for _ in range(3)]

    def predict_weighted(self, mapping: Matrix, out: Matrix) -> None:
        """Set `out` to ΛXW."""

        def fill(shard: Shard) -> None:
            np.multiply(self._predict(shard, mapping), self._weights[shard.rows], out=out[shard.rows])

        list(self._run(fill, self._features))

    def improve(self, mapping: Matrix, factors: Matrix, penalty: float, steps: int) -> float:
        """Move W in place by preconditioned conjugate gradients, and return ⟨W, XᵀΛ(B − XW) − penalty W⟩.

        XW is taken from the call of `predict_weighted` just before. The first call may start from zero without one.
        """
        residual, direction, product = self._columns
        scale = 1 / (self._diagonal + np.float32(penalty))

        def subtract(shard: Shard) -> None:
            np.subtract(factors[shard.rows], self._fitted[shard.rows], out=self._fitted[shard.rows])

        # These work on one shard of W's rows at a time, while it is in the cache, and return its share of a sum.
        def begin(shard: Shard) -> float:
            rows = shard.rows
            np.multiply(mapping[rows], -penalty, out=residual[rows])
            shard.add_product(residual[rows], self._fitted)
            np.multiply(residual[rows], scale[rows], out=direction[rows])
            return float(np.vdot(residual[rows], direction[rows]))

        def hessian_product(shard: Shard) -> float:
            rows = shard.rows
            np.multiply(direction[rows], penalty, out=product[rows])
            shard.add_product(product[rows], self._fitted)
            return float(np.vdot(direction[rows], product[rows]))

        def advance(shard: Shard) -> float:
            rows = shard.rows
            residual[rows] -= np.multiply(product[rows], length, out=product[rows])
            mapping[rows] += np.multiply(direction[rows], length, out=product[rows])
            return float(np.vdot(residual[rows], np.multiply(residual[rows], scale[rows], out=product[rows])))

        def next_direction(shard: Shard) -> float:
            direction[shard.rows] *= remaining / before
            direction[shard.rows] += product[shard.rows]
            return 0.0

        list(self._run(subtract, self._features))
        before = remaining = self._sum(begin)
        enough = 1e-10 * remaining + 1e-30
        for step in range(steps):
            if remaining <= enough:
                break
            if step:
                self._sum(next_direction)
            list(self._run(lambda shard: self._predict(shard, direction), self._features))
            length = remaining / self._sum(hessian_product)
            before = remaining
            remaining = self._sum(advance)
        return self._sum(lambda shard: float(np.vdot(mapping[shard.rows], residual[shard.rows])))

    def _predict(self, shard: Shard, mapping: Matrix) -> Matrix:
        block = self._fitted[shard.rows]
        block.fill(0)
        shard.add_product(block, mapping)
        return block

    def _sum(self, work: Callable[[Shard], float]) -> float:
        return sum(self._run(work, self._transposed))
