"""Grouping users or items by k-means: on their features where enough of them have some, else on their factors."""

import warnings

import numpy as np
from threadpoolctl import threadpool_limits

from solver.numerics.arrays import Labels, Matrix, Sparse

MAX_GROUPS = 12
MIN_DESCRIBED_SHARE = 0.3
SAMPLE = 10_000
_BLOCK = 16_384


def groups_by_features(features: Sparse) -> bool:
    """Say whether enough rows have features for clustering to use them."""
    return int(np.count_nonzero(np.diff(features.indptr))) >= max(1, MIN_DESCRIBED_SHARE * features.shape[0])


def cluster_rows(features: Sparse, factors: Matrix, seed: int) -> Labels:
    """Return (rows,) labels with every group in use. Rows of which nothing is known form a group of their own."""
    by_features = groups_by_features(features)
    known = np.flatnonzero(np.diff(features.indptr) if by_features else factors.any(axis=1))
    labels = np.full(len(factors), MAX_GROUPS, np.int32)

    def points(rows: Labels) -> Sparse | Matrix:
        # Factors are grouped by direction, which is taste; their length is mostly popularity.
        return features[rows] if by_features else _unit_rows(factors[rows])

    count = min(MAX_GROUPS, round((len(known) / 4) ** 0.5))
    if count > 1:
        from sklearn.cluster import KMeans
        from sklearn.exceptions import ConvergenceWarning

        sample = np.sort(np.random.default_rng(seed).permutation(known)[:SAMPLE])
        # One thread, because the order of k-means' sums would otherwise change the result.
        with threadpool_limits(1), warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            clusters = KMeans(count, n_init=1, max_iter=30, random_state=seed).fit(points(sample))
            for start in range(0, len(known), _BLOCK):
                labels[known[start : start + _BLOCK]] = clusters.predict(points(known[start : start + _BLOCK]))
    else:
        labels[known] = 0
    return np.unique(labels, return_inverse=True)[1].astype(np.int32)


def group_means(rows: Sparse | Matrix, groups: Labels) -> Matrix:
    """Return the (g, d) mean row of each group, summed in float64: float32 drifts over millions of rows."""
    sizes = np.bincount(groups)
    sums = np.zeros((len(sizes), rows.shape[1]))
    for start in range(0, len(groups), _BLOCK):
        labels = groups[start : start + _BLOCK]
        members = Sparse((np.ones(len(labels)), (labels, np.arange(len(labels)))), shape=(len(sizes), len(labels)))
        part = members @ rows[start : start + _BLOCK]
        sums += part if isinstance(part, np.ndarray) else part.toarray()
    return sums / sizes[:, None]


def _unit_rows(rows: Matrix) -> Matrix:
    return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), np.finfo(np.float32).tiny)
