"""Ridge regression from sparse features to factors."""

import numpy as np
from scipy.sparse import diags_array

from solver.arrays import Matrix, Sparse, Vector
from solver.one_class.shards import Shard, cut, padded_zeros
from solver.threads import Map

MAX_PRODUCTS_PER_ENTRY = 32
"""XᵀΛX is formed only where that takes no more multiplications than this for each entry of X."""


class Ridge:
    """Minimises Σ_i weight_i ‖b_i − Wᵀx_i‖² + penalty ‖W‖² over W, for any B and penalty."""

    def __init__(self, features: Sparse, weights: Vector, run: Map) -> None:
        weighted = Sparse(diags_array(weights.astype(np.float32)) @ features)
        transposed = Sparse(weighted.T)
        self._run = run
        self._transposed = cut(transposed)
        self._diagonal = np.asarray(weighted.multiply(features).sum(axis=0), np.float32)[:, None]
        self._chain = [cut(features), self._transposed]
        if np.square(np.diff(features.indptr), dtype=np.int64).sum() <= MAX_PRODUCTS_PER_ENTRY * features.nnz:
            normal = Sparse(transposed @ features)
            if normal.nnz < 2 * features.nnz:
                self._chain = [cut(normal)]

    def improve(self, mapping: Matrix, factors: Matrix, penalty: float, steps: int) -> Matrix:
        """Move W in place by preconditioned conjugate gradients, and return the residual XᵀΛB − (XᵀΛX + penalty)W."""
        scale = 1 / (self._diagonal + np.float32(penalty))
        residual = self._multiply(self._transposed, factors) - self._apply(mapping, penalty)
        direction = residual * scale
        remaining = float(np.vdot(residual, direction))
        enough = 1e-10 * remaining + 1e-30
        for _ in range(steps):
            if remaining <= enough:
                break
            product = self._apply(direction, penalty)
            length = remaining / float(np.vdot(direction, product))
            mapping += length * direction
            residual -= length * product
            scaled = residual * scale
            before, remaining = remaining, float(np.vdot(residual, scaled))
            direction *= remaining / before
            direction += scaled
        return residual

    def _apply(self, mapping: Matrix, penalty: float) -> Matrix:
        product = mapping
        for shards in self._chain:
            product = self._multiply(shards, product)
        product += np.float32(penalty) * mapping
        return product

    def _multiply(self, shards: list[Shard], dense: Matrix) -> Matrix:
        out = padded_zeros(shards[-1].rows.stop, dense.shape[1])
        list(self._run(lambda shard: shard.add_product(out[shard.rows], dense), shards))
        return out
