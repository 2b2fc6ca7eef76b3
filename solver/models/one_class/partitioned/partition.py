"""One partition of the users, which keeps their positives and their factors for a whole fit."""

from typing import NamedTuple

import numpy as np

from solver.models.one_class.fitting.shards import Shard, cut_into_shards, padded_zeros
from solver.models.one_class.fitting.sweeps import (
    FixedSide,
    HalfSweep,
    ObjectiveValue,
    StepConfig,
    rotate,
    start_rows,
    weighted_gram,
)
from solver.models.one_class.kernels.rows import CHUNK
from solver.models.one_class.kernels.shares import add_curvatures, add_residuals
from solver.models.one_class.kernels.simd import SIMD_WIDTH
from solver.models.one_class.params import LOSS_CODES
from solver.models.one_class.settings import OneClassSettings
from solver.numerics.arrays import Indices, Matrix, Sparse, Vector
from solver.numerics.threads import thread_map


class PartitionLayout(NamedTuple):
    """Which users a partition has. Its own rows are numbered from zero."""

    first_user: int
    indptr: Indices
    ranges: list[slice]
    """The rows of each of its shards."""
    item_count: int


class UserPartition:
    """Some users of a fit. `receive` brings their positives, and `index` then makes them ready."""

    def __init__(self, layout: PartitionLayout, settings: OneClassSettings) -> None:
        self._layout = layout
        self._settings = settings
        self._indices = np.empty(layout.indptr[-1], np.int32)
        self._data = np.empty(layout.indptr[-1], np.float32)
        self._factors = padded_zeros(len(layout.indptr) - 1, settings.rank)
        self._item_factors = padded_zeros(layout.item_count, settings.rank)
        self._prior_rhs = padded_zeros(0, settings.rank)
        self._curvatures: list[tuple[Shard, Vector]] = []
        """The entries of the items that are being solved, with the curvature of each."""

    def receive(self, first_entry: int, indices: Indices, data: Vector) -> None:
        self._indices[first_entry : first_entry + len(indices)] = indices
        self._data[first_entry : first_entry + len(indices)] = data

    def index(self) -> None:
        indptr = self._layout.indptr
        shape = len(self._factors), self._layout.item_count
        matrix = Sparse((self._data, self._indices, indptr.astype(np.int32) if indptr[-1] < 2**31 else indptr), shape)
        self._shards = cut_into_shards(matrix, self._layout.ranges)
        self._by_item = Sparse(matrix.T)

    def start(self, rows: slice, earlier: Matrix | None) -> None:
        counts = np.diff(self._layout.indptr[rows.start : rows.stop + 1])
        start_rows(self._factors[rows], self._layout.first_user + rows.start, counts, earlier, self._settings)

    def set_weights(self, weights: Matrix) -> None:
        self._weights = weights
        self._pair_weights = np.ascontiguousarray(weights[:, :2])

    def set_prior_rhs(self, rows: slice, prior_rhs: Matrix) -> None:
        if not len(self._prior_rhs):
            self._prior_rhs = padded_zeros(*self._factors.shape)
        self._prior_rhs[rows] = prior_rhs

    def factors(self, rows: slice) -> Matrix:
        return self._factors[rows]

    def gram(self) -> Matrix:
        with thread_map() as run:
            grams = run(lambda rows: weighted_gram(self._factors[rows], self._weights[rows, 1]), self._layout.ranges)
            return sum(grams, np.zeros((self._factors.shape[1],) * 2))

    def rotate(self, rotation: Matrix) -> None:
        with thread_map() as run:
            list(run(lambda rows: rotate(self._factors[rows], rotation), self._layout.ranges))

    def set_items(self, first_item: int, factors: Matrix) -> None:
        self._item_factors[first_item : first_item + len(factors)] = factors

    def improve(
        self, item_weights: Matrix, spectrum: Vector, off_diagonal: Matrix | None, step_config: StepConfig
    ) -> ObjectiveValue:
        """Run the users' half-sweep, against the factors that `set_items` brought."""
        fixed = FixedSide(self._item_factors, item_weights, spectrum, off_diagonal)
        half = HalfSweep(self._factors, self._weights, self._prior_rhs, fixed, self._settings, step_config)
        with thread_map() as run:
            return sum(run(half.solve, self._shards), ObjectiveValue(0.0, 0.0))

    def residuals(self, items: slice, weights: Matrix, is_diagonal: bool) -> tuple[Matrix, float]:
        """Begin on some items, as `set_items` left them. Return these users' share of their residuals and the loss."""
        factors = self._item_factors[items]
        indptr = self._by_item.indptr[items.start : items.stop + 1]
        entries = slice(indptr[0], indptr[-1])
        arrays = self._by_item.data[entries], self._by_item.indices[entries], indptr - indptr[0]
        shards = cut_into_shards(Sparse(arrays, (len(factors), len(self._factors))))
        self._curvatures = [(shard, np.empty(len(shard.indices) + SIMD_WIDTH, np.float32)) for shard in shards]
        residuals = padded_zeros(*factors.shape)
        loss = LOSS_CODES[self._settings.loss], self._settings.margin

        def add(shard: Shard, curvatures: Vector) -> float:
            items = shard.indptr, shard.indices, shard.data, factors[shard.rows], weights[shard.rows]
            outputs = residuals[shard.rows], curvatures, padded_zeros(3, CHUNK + SIMD_WIDTH)
            return add_residuals(*items, self._factors, self._pair_weights, *loss, is_diagonal, *outputs)

        with thread_map() as run:
            return residuals, sum(run(lambda pair: add(*pair), self._curvatures))

    def curvatures(self, directions: Matrix, with_products: bool) -> tuple[Matrix, Vector]:
        """Return these users' share of A d, or no rows, and of dᵀA d, for the items of the last `residuals`."""
        products = padded_zeros(len(directions) if with_products else 0, directions.shape[1])
        forms = np.empty(len(directions), np.float32)

        def add(shard: Shard, curvatures: Vector) -> None:
            rows = shard.rows
            inputs = shard.indptr, shard.indices, curvatures, directions[rows], self._factors
            add_curvatures(*inputs, products[rows], forms[rows])

        with thread_map() as run:
            list(run(lambda pair: add(*pair), self._curvatures))
        return products, forms
