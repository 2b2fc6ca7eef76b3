"""Products with rows gathered from a factor matrix, whose width is a multiple of SIMD_WIDTH."""

from typing import Any

from numba import float32, int32, int64

from solver.models.one_class.kernels.simd import SIMD_WIDTH, load, store, store_totals, zeros
from solver.numerics.compiled import inlined, kernel, readonly
from solver.numerics.pointers import advance, prefetch, start_of

GROUP = 8


@inlined
def dot_rows(out: Any, factors: Any, width: int, rows: Any, count: int, vector: Any) -> None:
    """out[e] = factors[rows[e]] · vector. `rows` is read, and `out` written, up to a multiple of GROUP."""
    for e in range(0, count, GROUP):
        h0 = advance(factors, rows[e] * width)
        h1 = advance(factors, rows[e + 1] * width)
        h2 = advance(factors, rows[e + 2] * width)
        h3 = advance(factors, rows[e + 3] * width)
        h4 = advance(factors, rows[e + 4] * width)
        h5 = advance(factors, rows[e + 5] * width)
        h6 = advance(factors, rows[e + 6] * width)
        h7 = advance(factors, rows[e + 7] * width)
        s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = zeros()
        for k in range(0, width, SIMD_WIDTH):
            x = load(vector, k)
            s0 = s0 + x * load(h0, k)
            s1 = s1 + x * load(h1, k)
            s2 = s2 + x * load(h2, k)
            s3 = s3 + x * load(h3, k)
            s4 = s4 + x * load(h4, k)
            s5 = s5 + x * load(h5, k)
            s6 = s6 + x * load(h6, k)
            s7 = s7 + x * load(h7, k)
        store_totals(out, e, (s0, s1, s2, s3, s4, s5, s6, s7))


@inlined
def add_rows(out: Any, factors: Any, width: int, rows: Any, count: int, weights: Any, upcoming: Any) -> None:
    """out += Σ_e weights[e] factors[rows[e]]. Meanwhile as many `upcoming` rows are fetched into the cache."""
    whole = count - count % 4
    for e in range(0, whole, 4):
        h0 = advance(factors, rows[e] * width)
        h1 = advance(factors, rows[e + 1] * width)
        h2 = advance(factors, rows[e + 2] * width)
        h3 = advance(factors, rows[e + 3] * width)
        n0 = advance(factors, upcoming[e] * width)
        n1 = advance(factors, upcoming[e + 1] * width)
        n2 = advance(factors, upcoming[e + 2] * width)
        n3 = advance(factors, upcoming[e + 3] * width)
        w0 = weights[e]
        w1 = weights[e + 1]
        w2 = weights[e + 2]
        w3 = weights[e + 3]
        for k in range(0, width, SIMD_WIDTH):
            prefetch(n0, k), prefetch(n1, k), prefetch(n2, k), prefetch(n3, k)
            store(out, k, load(out, k) + (w0 * load(h0, k) + w1 * load(h1, k) + w2 * load(h2, k) + w3 * load(h3, k)))
    for e in range(whole, count):
        h0 = advance(factors, rows[e] * width)
        w0 = weights[e]
        n0 = advance(factors, upcoming[e] * width)
        for k in range(0, width, SIMD_WIDTH):
            prefetch(n0, k)
            store(out, k, load(out, k) + w0 * load(h0, k))


PREFETCH_DISTANCE = 16


@kernel(float32[:, ::1], readonly(int64), readonly(int32), readonly(float32), readonly(float32, 2))
def add_product(out: Any, indptr: Any, indices: Any, data: Any, factors: Any) -> None:
    """out += S @ factors for the CSR rows S. The width is a multiple of SIMD_WIDTH."""
    width = out.shape[1]
    for row in range(len(out)):
        first = indptr[row]
        count = indptr[row + 1] - indptr[row]
        rows = start_of(indices, first)
        weights = start_of(data, first)
        upcoming = start_of(indices, min(first + max(count, PREFETCH_DISTANCE), len(indices) - count))
        add_rows(start_of(out, row * width), start_of(factors, 0), width, rows, count, weights, upcoming)
