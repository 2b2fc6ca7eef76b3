"""Holding part of the training data out for validation."""

from dataclasses import dataclass

import numpy as np

from solver.numerics.arrays import Mask, Sparse

SHARE = 0.2


@dataclass(frozen=True)
class Split:
    """Two matrices of the same shape that share the entries between them."""

    train: Sparse
    held_out: Sparse


def split_entries(matrix: Sparse, share: float = SHARE, seed: int = 0, max_users: int | None = None) -> Split:
    """Hold out about `share` of each row, at random. Every row keeps at least one entry.

    With `max_users`, only a random sample of that many rows gives any up. Stored zeros count as entries.
    """
    random = np.random.default_rng(seed)
    counts = np.diff(matrix.indptr)
    taken = np.minimum(np.floor(share * counts + random.random(len(counts))), counts - 1).astype(np.int64)
    rows = np.flatnonzero(taken > 0)
    if max_users is not None and len(rows) > max_users:
        rows = np.sort(random.choice(rows, max_users, replace=False))
    counts = counts[rows]
    taken = taken[rows]

    owners = np.repeat(np.arange(len(rows)), counts)
    starts = np.cumsum(counts) - counts
    places = np.arange(len(owners)) - starts[owners]
    entries = matrix.indptr[rows][owners] + places
    is_last = places >= (counts - taken)[owners]
    shuffled = entries[np.argsort(owners + random.random(len(owners)))]

    held = np.zeros(matrix.nnz, bool)
    held[shuffled[is_last]] = True
    return Split(keep_entries(matrix, ~held), keep_entries(matrix, held))


def keep_entries(matrix: Sparse, kept: Mask) -> Sparse:
    """Return the matrix with only the entries marked in `kept`, which is in the order of `matrix.data`."""
    if np.count_nonzero(kept) * 2 < len(kept):
        indptr = np.searchsorted(np.flatnonzero(kept), matrix.indptr)
    else:
        indptr = matrix.indptr - np.searchsorted(np.flatnonzero(~kept), matrix.indptr)
    return Sparse((matrix.data[kept], matrix.indices[kept], indptr.astype(matrix.indptr.dtype)), shape=matrix.shape)


def without_rows(matrix: Sparse, rows: Mask) -> Sparse:
    """Return the matrix with the marked rows emptied, as if they were newcomers."""
    return keep_entries(matrix, np.repeat(~rows, np.diff(matrix.indptr)))


def without_columns(matrix: Sparse, columns: Mask) -> Sparse:
    return keep_entries(matrix, ~columns[matrix.indices])
