"""Transposing a matrix that does not fit in memory, with files that are written from start to end."""

from collections.abc import Callable

import numpy as np

from solver.models.one_class.settings import column_counts
from solver.numerics.arrays import Sparse
from worker.matrices.storage import ArrayStorage, runs

BLOCK_ENTRIES = 2**21


def transpose(matrix: Sparse, storage: ArrayStorage, pulse: Callable[[], None]) -> Sparse:
    """Sort each block of rows by column; then, for each run of columns, merge its slice of every block."""
    starts = np.append(0, column_counts(matrix).cumsum()).astype(matrix.indptr.dtype)
    column_runs = runs(starts, BLOCK_ENTRIES)
    bounds = [run.start for run in column_runs] + [matrix.shape[1]]

    spills = (storage.column(np.int32), storage.column(np.int32), storage.column(np.float32))
    cuts = []
    for rows in runs(matrix.indptr, BLOCK_ENTRIES):
        pulse()
        block = matrix[rows].tocsc()
        cuts.append(spills[0].length + block.indptr[bounds].astype(np.int64))
        owners = np.arange(matrix.shape[1], dtype=np.int32).repeat(np.diff(block.indptr))
        for spill, values in zip(spills, (owners, block.indices + rows.start, block.data), strict=True):
            spill.add(values)

    spilt = [spill.array() for spill in spills]
    indices = storage.column(np.int32)
    data = storage.column(np.float32)
    for number, run in enumerate(column_runs):
        pulse()
        owners, others, values = (
            np.concatenate([each[cut[number] : cut[number + 1]] for cut in cuts]) for each in spilt
        )
        merged = Sparse((values, (owners - run.start, others)), shape=(run.stop - run.start, matrix.shape[0]))
        indices.add(merged.indices)
        data.add(merged.data)
    return Sparse((data.array(), indices.array(), starts), shape=matrix.shape[::-1])
