"""How good ranked lists are. `lists` is (u, k) item rows padded with -1; `relevant` is (u, n), stored where liked."""

import numpy as np

from solver.numerics.arrays import Indices, Mask, Sparse, Vector

METRICS = ("ndcg", "recall", "precision", "map", "coverage", "novelty")


def list_metrics(lists: Indices, relevant: Sparse, item_counts: Indices, users: int) -> dict[str, float]:
    """Average over the users who have a relevant item; every figure is zero if none has.

    `item_counts` (n,) is the number of training positives of each item, out of `users` users. Coverage is the share
    of the n items that are listed at all. Novelty is the mean of −log₂(the share of users who had a listed item).
    """
    wanted = np.diff(relevant.indptr)
    judged = wanted > 0
    if not judged.any():
        return dict.fromkeys(METRICS, 0.0)
    k = lists.shape[1]
    hits = _hits(lists, relevant)[judged]
    wanted = wanted[judged]
    precisions = hits * hits.cumsum(axis=1) / np.arange(1, k + 1)
    listed = lists[judged][lists[judged] >= 0]
    surprise = np.log2(max(users, 1) / np.clip(item_counts[listed], 1, max(users, 1)))
    return {
        "ndcg": float(_ndcg(hits, wanted).mean()),
        "recall": float((hits.sum(axis=1) / wanted).mean()),
        "precision": float(hits.mean()),
        "map": float((precisions.sum(axis=1) / np.minimum(wanted, k)).mean()),
        "coverage": len(np.unique(listed)) / relevant.shape[1],
        "novelty": float(surprise.mean()) if len(listed) else 0.0,
    }


def per_user_ndcg(lists: Indices, relevant: Sparse) -> Vector:
    """Return (u,) NDCG at k: zero for a user with no relevant item."""
    return _ndcg(_hits(lists, relevant), np.diff(relevant.indptr))


def per_user_gain(lists: Indices, relevant: Sparse, values: Vector) -> Vector:
    """Return (u,) the discounted value of the relevant items that are listed, over the mean of the best possible.

    That is NDCG with the items' values as gains, but a user who spends more also counts for more.
    """
    discounts = 1 / np.log2(np.arange(2, lists.shape[1] + 2))
    rows = (
        np.sort(values[items])[::-1][: len(discounts)] for items in np.split(relevant.indices, relevant.indptr[1:-1])
    )
    best = np.mean([row @ discounts[: len(row)] for row in rows])
    return (_hits(lists, relevant) * values[lists]) @ discounts / (best or 1)


def _hits(lists: Indices, relevant: Sparse) -> Mask:
    rows = np.arange(len(lists), dtype=np.int64) * relevant.shape[1]
    pairs = np.repeat(rows, np.diff(relevant.indptr)) + relevant.indices
    return np.isin(rows[:, None] + lists, pairs) & (lists >= 0)


def _ndcg(hits: Mask, wanted: Indices) -> Vector:
    discounts = 1 / np.log2(np.arange(2, hits.shape[1] + 2))
    return (hits * discounts).sum(axis=1) / discounts.cumsum()[np.clip(wanted, 1, hits.shape[1]) - 1]
