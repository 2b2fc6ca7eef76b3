"""Side information as a prior on each row: Σ_i λ_i ‖b_i − Wᵀx_i‖² + λ_x ‖W‖² + Σ_{i<f} g_i S_if g_f ‖b_i − b_f‖².

For the row solver it comes down to a stiffness λ_i + Σ_f g_i S_if g_f and a pull λ_i Wᵀx_i + Σ_f g_i S_if g_f b_f.
Here x_i is the row of features times its 1-norm: a row with many attributes says more than a row with one.
Rows with no history have λ_i = g_i = 0, so they drag down neither their neighbours nor W.
"""

import numpy as np
from scipy.sparse import diags_array

from solver.arrays import Matrix, Sparse, Vector
from solver.data import Side
from solver.one_class.ridge import Ridge
from solver.one_class.settings import Settings, SideName
from solver.one_class.shards import Shard, cut, padded_zeros
from solver.threads import Map

RIDGE_STEPS = 3


class Prior:
    """The prior of one side. W is `mapping`, with no rows if features are not in use; g is `edge_scales`."""

    def __init__(self, known: Side, regularization: Vector, settings: Settings, side: SideName, run: Map) -> None:
        self._run, self._regularization = run, regularization
        self._features: list[Shard] = []
        self._graph: list[Shard] = []
        self._pulls = padded_zeros(0, settings.rank)
        self.mapping = padded_zeros(0, settings.rank)
        self.stiffness = regularization.copy()
        self.edge_scales = np.zeros(len(regularization), np.float32)
        self.correction = 0.0
        """What the whole penalty has beyond Σ_i (stiffness_i b_i − pull_i)·b_i."""

        if (weight := settings.of(side, "feature_weight")) and known.features.nnz:
            lengths = abs(known.features).sum(axis=1)
            features = Sparse(diags_array(lengths) @ known.features)
            self._penalty = settings.regularization / weight * float(np.mean(lengths[lengths > 0]) ** 2)
            self._ridge = Ridge(features, regularization, run)
            self._features = cut(Sparse(diags_array(regularization) @ features))
            self.mapping = padded_zeros(known.features.shape[1], settings.rank)
        if (weight := settings.of(side, "graph_weight")) and known.graph.nnz:
            degrees = known.graph @ (regularization > 0).astype(np.float32)
            np.divide(weight * regularization, degrees, out=self.edge_scales, where=degrees > 0)
            np.sqrt(self.edge_scales, out=self.edge_scales)
            graph = Sparse(known.graph, copy=False)
            graph.data = graph.data * self.edge_scales[graph.indices]
            graph.data *= np.repeat(self.edge_scales, np.diff(graph.indptr))
            self.stiffness += graph.sum(axis=1)
            self._graph = cut(graph)
        if self._features or self._graph:
            self._pulls = padded_zeros(len(regularization), settings.rank)

    def drop_graph(self) -> None:
        self._graph = []
        self.edge_scales.fill(0)
        self.stiffness = self._regularization

    def pulls(self, factors: Matrix) -> Matrix:
        """Return the (rows, width) pulls, or no rows if there are none.

        All are computed before any row moves, so the order in which rows are then solved cannot matter.
        """
        self._pulls.fill(0)
        self._add(self._features, self.mapping)
        self._add(self._graph, factors)
        return self._pulls

    def follow(self, factors: Matrix, steps: int = RIDGE_STEPS) -> None:
        """Move W towards its best value for these factors."""
        if self._features:
            residual = self._ridge.improve(self.mapping, factors, self._penalty, steps)
            self.correction = -float(np.vdot(self.mapping, residual))

    def _add(self, shards: list[Shard], dense: Matrix) -> None:
        list(self._run(lambda shard: shard.add_product(self._pulls[shard.rows], dense), shards))
