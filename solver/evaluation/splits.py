"""Holding part of the training data out for validation."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from solver.numerics.arrays import Indices, Mask, Sparse

SHARE = 0.2
SITTING_SECONDS = 6 * 3600
SITTINGS_IN_PERIOD = 1000
"""A history is one sitting if it spans under six hours, and under a thousandth of the period that the data covers."""


@dataclass(frozen=True)
class Split:
    """Two matrices of the same shape that share the entries between them."""

    train: Sparse
    held_out: Sparse
    kind: Literal["time", "random"]


def split_entries(
    matrix: Sparse, times: Indices | None = None, share: float = SHARE, seed: int = 0, max_users: int | None = None
) -> Split:
    """Hold out about `share` of each row: the latest entries where `times` are meaningful, else random ones.

    `times` is in the order of `matrix.data`, -1 where unknown. Every row keeps at least one entry. With `max_users`,
    only a random sample of that many rows gives any up. Stored zeros count as entries.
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

    kind: Literal["time", "random"] = "random"
    if times is not None and len(rows) and _are_meaningful(times[entries], starts):
        shuffled = shuffled[np.lexsort((times[shuffled], owners))]
        kind = "time"
    held = np.zeros(matrix.nnz, bool)
    held[shuffled[is_last]] = True
    return Split(keep_entries(matrix, ~held), keep_entries(matrix, held), kind)


def _are_meaningful(times: Indices, starts: Indices) -> bool:
    """Say whether most rows span more than one sitting.

    Where they do not, the histories were imported in bulk or filled in on a form, and their order is not taste's.
    """
    last = np.maximum.reduceat(times, starts)
    first = np.minimum.reduceat(np.where(times >= 0, times, times.max()), starts)
    sitting = min(SITTING_SECONDS, (last.max() - first.min()) / SITTINGS_IN_PERIOD)
    return bool(np.mean(last - first > sitting) >= 0.5)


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
