"""Side information as a prior on each row: Σ_i λ_i ‖b_i − Wᵀx_i‖² + λ_x ‖W‖² + Σ_{i<f} g_i S_if g_f ‖b_i − b_f‖².

The row solver needs only its part of the row's normal equations:

    l2_diagonal_i = λ_i + Σ_f g_i S_if g_f        prior_rhs_i = λ_i Wᵀx_i + Σ_f g_i S_if g_f b_f

Here x_i is the row of features times its 1-norm: a row with many features says more than a row with one.
The row's edges are further columns of x_i, so each neighbour has a row of W, its influence, and rows that have
neighbours in common get like priors. Rows with no history have λ_i = g_i = 0, so they drag down neither
their neighbours nor W.
"""

import numpy as np
from scipy.sparse import diags_array, hstack

from solver.models.data import Side
from solver.models.one_class.fitting.ridge import Ridge
from solver.models.one_class.fitting.shards import Shard, cut_into_shards, padded_zeros
from solver.models.one_class.settings import OneClassSettings, SideName, training_graph
from solver.numerics.arrays import Matrix, Sparse, Vector
from solver.numerics.threads import Map

RIDGE_STEPS = 2


class Prior:
    """The prior of one side. W is `mapping`, in scaled units and with only the rows in use; g is `edge_scales`."""

    def __init__(
        self, info: Side, regularization: Vector, settings: OneClassSettings, side: SideName, run: Map
    ) -> None:
        self._run = run
        self._regularization = regularization
        self._ridge: Ridge | None = None
        self._graph: list[Shard] = []
        self._prior_rhs = padded_zeros(0, settings.rank)
        self.mapping = padded_zeros(0, settings.rank)
        self.l2_diagonal = regularization.copy()
        self.edge_scales = np.zeros(len(regularization), np.float32)
        self.correction = 0.0
        """What the whole penalty has beyond Σ_i (l2_diagonal_i b_i − prior_rhs_i)·b_i."""

        self._blocks = (
            _scaled(scaled_by_l1_norm(info.features), settings.of(side, "feature_weight")),
            _scaled(info.graph, settings.of(side, "influence_weight")),
        )
        features = Sparse(hstack([block for block, _ in self._blocks], format="csr"))
        if features.nnz:
            self._penalty = settings.regularization
            self._ridge = Ridge(features, regularization, settings.rank, run)
            self.mapping = padded_zeros(features.shape[1], settings.rank)
        if (weight := settings.of(side, "graph_weight")) and (graph := Sparse(training_graph(info))).nnz:
            degrees = graph @ (regularization > 0).astype(np.float32)
            np.divide(weight * regularization, degrees, out=self.edge_scales, where=degrees > 0)
            np.sqrt(self.edge_scales, out=self.edge_scales)
            graph.data = graph.data * self.edge_scales[graph.indices]
            graph.data *= np.repeat(self.edge_scales, np.diff(graph.indptr))
            self.l2_diagonal += graph.sum(axis=1)
            self._graph = cut_into_shards(graph)
        if self._ridge or self._graph:
            self._prior_rhs = padded_zeros(len(regularization), settings.rank)

    @property
    def reads_factors(self) -> bool:
        """Whether there is any side information. Without it the prior is a plain L2 penalty."""
        return bool(len(self._prior_rhs))

    def mappings(self, rank: int) -> tuple[Matrix, Matrix]:
        """Return the rows of W for the features and for the neighbours, in the units of the data."""
        (features, feature_scale), (_, edge_scale) = self._blocks
        first, second = np.split(self.mapping[:, :rank], [features.shape[1]])
        return first * np.float32(feature_scale), second * np.float32(edge_scale)

    def drop_graph(self) -> None:
        self._graph = []
        self.edge_scales.fill(0)
        self.l2_diagonal = self._regularization

    def prior_rhs(self, factors: Matrix) -> Matrix:
        """Return the (rows, width) right-hand sides, or no rows if there are none.

        All are computed before any row moves, so the order in which rows are then solved cannot matter.
        """
        if self._ridge:
            self._ridge.predict_weighted(self.mapping, self._prior_rhs)
        else:
            self._prior_rhs.fill(0)
        list(self._run(lambda shard: shard.add_product(self._prior_rhs[shard.rows], factors), self._graph))
        return self._prior_rhs

    def update_mapping(self, factors: Matrix, steps: int = RIDGE_STEPS) -> None:
        """Move W towards its best value for these factors. W is zero, or as it was at the last call of `prior_rhs`."""
        if self._ridge:
            self.correction = -self._ridge.improve(self.mapping, factors, self._penalty, steps)


def scaled_by_l1_norm(features: Sparse) -> Sparse:
    """Multiply each row by its 1-norm."""
    return Sparse(diags_array(abs(features).sum(axis=1)) @ features)


def _scaled(columns: Sparse, weight: float) -> tuple[Sparse, float]:
    """Return the columns with a typical row's squared length made `weight`, and the scale that does that."""
    if not weight or not columns.nnz:
        return Sparse((columns.shape[0], 0), dtype=np.float32), 0.0
    lengths = np.sqrt(columns.astype(np.float64).power(2).sum(axis=1))
    scale = weight**0.5 / float(lengths[lengths > 0].mean())
    return Sparse(columns * scale, dtype=np.float32), scale
