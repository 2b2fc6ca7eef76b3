"""Sparse rows cut into shards, which are the units of work for threads and for a cluster."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from solver.models.one_class.kernels.gathers import add_product
from solver.models.one_class.kernels.simd import SIMD_WIDTH
from solver.numerics.arrays import Indices, Matrix, Sparse, Vector

ROW_COST = 24
"""A row costs about as much as this many entries."""
SHARDS = 16
SHARD_COSTS = 40_000, 400_000
"""The least and the most work in a shard: enough to hide Python's overhead, few enough to stay in the cache."""


@dataclass(frozen=True)
class Shard:
    """Consecutive CSR rows. `indices` and `data` are views of the whole matrix, and `indptr` starts at zero."""

    rows: slice
    indptr: Indices
    indices: Indices
    data: Vector

    def add_product(self, out: Matrix, factors: Matrix) -> None:
        """out += these rows @ factors, where `out` has one row for each of them."""
        add_product(out, self.indptr, self.indices, self.data, factors)


def cut_into_shards(matrix: Sparse, ranges: list[slice] | None = None) -> list[Shard]:
    """Cut a matrix into these ranges of rows, or into shards of equal work, which follow from its row lengths alone."""
    indptr = matrix.indptr.astype(np.int64)
    indices = matrix.indices.astype(np.int32, copy=False)
    data = matrix.data.astype(np.float32, copy=False)
    return [
        Shard(rows, indptr[rows.start : rows.stop + 1] - first, indices[first:last], data[first:last])
        for rows in ranges or row_ranges(indptr)
        for first, last in [(indptr[rows.start], indptr[rows.stop])]
    ]


def row_ranges(indptr: Indices) -> list[slice]:
    work = indptr + ROW_COST * np.arange(len(indptr), dtype=np.int64)
    count = int(np.ceil(work[-1] / np.clip(work[-1] / SHARDS, *SHARD_COSTS)))
    # An even number, so that two threads end together.
    count += count % 2 if count > 1 else 0
    bounds = np.unique(np.searchsorted(work, np.linspace(0, work[-1], count + 1)))
    return [slice(int(start), int(stop)) for start, stop in pairwise(bounds)]


def padded_zeros(rows: int, rank: int) -> Matrix:
    """Return zeros whose rows are whole SIMD vectors, each in one cache line. Columns past `rank` stay zero."""
    width = -(-rank // SIMD_WIDTH) * SIMD_WIDTH
    memory = np.zeros(rows * width + SIMD_WIDTH, np.float32)
    skip = -memory.ctypes.data % (4 * SIMD_WIDTH) // 4
    return memory[skip : skip + rows * width].reshape(rows, width)
