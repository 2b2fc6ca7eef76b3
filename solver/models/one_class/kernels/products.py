"""The product of a sparse matrix with factors."""

from typing import Any

from numba import float32, int32, int64

from solver.models.one_class.kernels.gathers import add_rows
from solver.models.one_class.kernels.lanes import start_of
from solver.numerics.compiled import given, kernel

AHEAD = 16


@kernel(float32[:, ::1], given(int64), given(int32), given(float32), given(float32, 2))
def add_product(out: Any, indptr: Any, indices: Any, data: Any, factors: Any) -> None:
    """out += S @ factors for the CSR rows S. The width is a multiple of the lanes."""
    width = out.shape[1]
    for row in range(len(out)):
        first = indptr[row]
        count = indptr[row + 1] - indptr[row]
        rows = start_of(indices, first)
        weights = start_of(data, first)
        coming = start_of(indices, min(first + max(count, AHEAD), len(indices) - count))
        add_rows(start_of(out, row * width), start_of(factors, 0), width, rows, count, weights, coming)
