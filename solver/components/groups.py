"""Grouping users or items by k-means: on their features where enough of them have some, else on their factors."""

import numpy as np

from solver.numerics.arrays import Labels, Matrix, Sparse
from solver.numerics.threads import single_threaded_blas

MAX_GROUPS = 12
MIN_DESCRIBED_SHARE = 0.3
SAMPLE = 10_000
_BLOCK = 16_384
_CANDIDATES = 4
_ROUNDS = 30
_SAME_POINT = 1e-5


def groups_by_features(features: Sparse) -> bool:
    """Say whether enough rows have features for clustering to use them."""
    return int(np.count_nonzero(np.diff(features.indptr))) >= max(1, MIN_DESCRIBED_SHARE * features.shape[0])


@single_threaded_blas()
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
        random = np.random.default_rng(seed)
        centres = _k_means(points(np.sort(random.permutation(known)[:SAMPLE])), count, random)
        for start in range(0, len(known), _BLOCK):
            labels[known[start : start + _BLOCK]] = _nearest(points(known[start : start + _BLOCK]), centres)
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
        sums += _dense(part)
    return sums / sizes[:, None]


def _k_means(points: Sparse | Matrix, count: int, random: np.random.Generator) -> Matrix:
    """Return up to `count` centres, by Lloyd's method from a greedy k-means++ start.

    scikit-learn has this, but importing it takes as long as a small training job.
    """
    squares = np.asarray((points * points).sum(axis=1))
    centres = _dense(points[[random.integers(len(squares))]])
    gaps = np.maximum(squares + _relative_distances(points, centres)[:, 0], 0, dtype=np.float64)
    while len(centres) < count and gaps.max() > _SAME_POINT:
        candidates = _dense(points[random.choice(len(gaps), _CANDIDATES, p=gaps / gaps.sum())])
        left = np.clip(squares[:, None] + _relative_distances(points, candidates), 0, gaps[:, None])
        best = left.sum(axis=0).argmin()
        centres = np.vstack([centres, candidates[best]])
        gaps = left[:, best]
    members: Labels = np.zeros(0, np.int64)
    for _ in range(_ROUNDS):
        before = members
        members = np.unique(_nearest(points, centres), return_inverse=True)[1]
        if np.array_equal(members, before):
            break
        indicator = np.equal.outer(np.arange(members.max() + 1), members).astype(points.dtype)
        centres = indicator @ points / indicator.sum(axis=1, keepdims=True)
    return centres


def _nearest(points: Sparse | Matrix, centres: Matrix) -> Labels:
    return _relative_distances(points, centres).argmin(axis=1)


def _relative_distances(points: Sparse | Matrix, centres: Matrix) -> Matrix:
    """Return the (points, centres) squared distances, less each point's squared length."""
    return np.vecdot(centres, centres) - 2 * (points @ centres.T)


def _dense(rows: Sparse | Matrix) -> Matrix:
    return rows if isinstance(rows, np.ndarray) else rows.toarray()


def _unit_rows(rows: Matrix) -> Matrix:
    return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), np.finfo(np.float32).tiny)
