import numpy as np
import pytest

from solver.evaluation.splits import split_entries, without_columns, without_rows
from solver.numerics.arrays import Sparse

RANDOM = np.random.default_rng(0)
MATRIX = Sparse(RANDOM.uniform(1, 2, (300, 60)) * (RANDOM.random((300, 60)) < RANDOM.random((300, 1)) / 2))


def test_split_shares_the_entries_out_and_empties_no_row():
    split = split_entries(MATRIX)
    assert (split.train + split.held_out != MATRIX).nnz == split.train.multiply(split.held_out).nnz == 0
    np.testing.assert_array_equal(np.diff(split.train.indptr) > 0, np.diff(MATRIX.indptr) > 0)
    assert split.held_out.nnz == pytest.approx(0.2 * MATRIX.nnz, rel=0.03)
    assert (split_entries(MATRIX).held_out != split.held_out).nnz == 0
    assert (split_entries(MATRIX, seed=1).held_out != split.held_out).nnz > 0


def test_only_the_sampled_users_give_entries_up():
    assert np.count_nonzero(np.diff(split_entries(MATRIX, max_users=25).held_out.indptr)) == 25


def test_rows_and_columns_can_be_emptied():
    rows, columns = np.arange(300) % 3 > 0, np.arange(60) < 7
    np.testing.assert_array_equal(without_rows(MATRIX, rows).toarray(), MATRIX.toarray() * ~rows[:, None])
    np.testing.assert_array_equal(without_columns(MATRIX, columns).toarray(), MATRIX.toarray() * ~columns)
