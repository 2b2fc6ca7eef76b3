"""The products on a sparse matrix's entries, against SciPy's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from solver.numerics.arrays import Sparse
from solver.numerics.least_squares import CACHED_BYTES, curvature_product, multiply, multiply_transposed, sample

WIDTH = 19


@pytest.mark.parametrize("columns", [50, CACHED_BYTES // WIDTH // 8 + 1], ids=["cached", "prefetched"])
def test_products_match_scipy(columns):
    random = np.random.default_rng(0)
    places = random.integers(30, size=200), random.integers(columns, size=200)
    matrix = Sparse((random.normal(size=200), places), shape=(30, columns))
    left = random.normal(size=(30, WIDTH))
    right = random.normal(size=(columns, WIDTH))
    sampled = (left @ right.T)[matrix.nonzero()]
    weighted = Sparse((matrix.data * sampled, matrix.indices, matrix.indptr), shape=matrix.shape)

    assert_allclose(sample(matrix, left, right), sampled)
    assert_allclose(multiply(matrix, matrix.data, right), matrix @ right)
    assert_allclose(multiply_transposed(matrix, matrix.data, left), matrix.T @ left)
    assert_allclose(curvature_product(matrix, matrix.data, right, left), weighted @ right)
