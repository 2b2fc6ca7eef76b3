"""The scorer's top k for many queries at once, where each score is one dot product.

Tuning ranks thousands of users for every trial. As one matrix product, that is up to three times as fast as a search
for each user. The lists are those of `Scorer.top_k`, apart from scores that float32 cannot tell apart.
"""

from typing import Any

import numpy as np
from numba import float32, int32, int64

from solver.numerics.arrays import Indices, Matrix, Sparse
from solver.numerics.compiled import kernel, readonly
from solver.numerics.threads import thread_map

USERS_PER_BLOCK = 256
ITEMS_PER_BLOCK = 2048
RUN = 64


def top_lists(user_factors: Matrix, item_factors: Matrix, seen: Sparse, k: int) -> Indices:
    """Return (u, k) item rows, best first, without the `seen` (u, n) ones and padded with -1. Ties go to low rows."""
    users = np.ascontiguousarray(user_factors, np.float32)
    items = np.ascontiguousarray(item_factors, np.float32)
    seen = seen if seen.has_sorted_indices else seen.sorted_indices()
    indptr = seen.indptr.astype(np.int64)
    indices = seen.indices.astype(np.int32, copy=False)
    lists = np.full((len(users), k), -1, np.int32)

    def rank(start: int) -> None:
        rows = slice(start, min(start + USERS_PER_BLOCK, len(users)))
        best = np.full(lists[rows].shape, -np.inf, np.float32)
        cursors = indptr[rows].copy()
        ends = indptr[1:][rows]
        for first in range(0, len(items), ITEMS_PER_BLOCK):
            scores = users[rows] @ items[first : first + ITEMS_PER_BLOCK].T
            _keep_best(scores, first, indices, cursors, ends, best, lists[rows])

    with thread_map() as run:
        list(run(rank, range(0, len(users), USERS_PER_BLOCK)))
    return lists


def popular_lists(item_counts: Indices, seen: Sparse, k: int) -> Indices:
    """Return the lists that popularity gives, in the same form."""
    # No user has seen enough items to push a less popular one into their list.
    best = np.sort(np.argsort(-item_counts, kind="stable")[: k + np.diff(seen.indptr).max(initial=0)])
    counts = item_counts[best, None].astype(np.float32)
    lists = top_lists(np.ones((seen.shape[0], 1)), counts, Sparse(seen[:, best]), k)
    return np.where(lists < 0, -1, best[lists]).astype(np.int32)


@kernel(float32[:, ::1], int64, readonly(int32), int64[::1], readonly(int64), float32[:, ::1], int32[:, ::1])
def _keep_best(scores: Any, first: int, seen: Any, cursors: Any, ends: Any, best: Any, lists: Any) -> None:
    """Merge the scores of the items from `first` on into each user's sorted list."""
    size = scores.shape[1]
    last = best.shape[1] - 1
    for user in range(len(scores)):
        while cursors[user] < ends[user] and seen[cursors[user]] < first + size:
            scores[user, seen[cursors[user]] - first] = -np.inf
            cursors[user] += 1
        for start in range(0, size, RUN):
            run = scores[user, start : start + RUN]
            # Counting vectorises, and nearly always shows that there is nothing to insert.
            bar = best[user, last]
            better = np.int32(0)
            for offset in range(len(run)):
                better = np.int32(better + (run[offset] > bar))
            if better == 0:
                continue
            for offset in range(len(run)):
                if run[offset] > best[user, last]:
                    place = last
                    while place > 0 and best[user, place - 1] < run[offset]:
                        best[user, place] = best[user, place - 1]
                        lists[user, place] = lists[user, place - 1]
                        place -= 1
                    best[user, place] = run[offset]
                    lists[user, place] = first + start + offset
