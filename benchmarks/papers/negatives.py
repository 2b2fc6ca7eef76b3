"""The baseline that the full objective replaces: logistic loss on the positives and on a sample of the other pairs."""

from itertools import islice

import numpy as np

from solver.models.multilabel.alternation import MultiLabelProblem, alternate
from solver.models.multilabel.objective import LOSSES, ObjectiveSide
from solver.numerics.arrays import Matrix, Sparse
from solver.numerics.threads import single_threaded_blas

RATIOS = [0.25, 0.5, 1, 2]
"""Negatives for each positive: the paper's choices."""
SWEEPS = 6


@single_threaded_blas()
def fit_subsampled(
    positives: Sparse, features: Sparse | None, rank: int, ratio: float, regularization: float
) -> tuple[Matrix, Matrix]:
    """Return the user and item factors. Users with no positive are scored but not trained on."""
    random = np.random.default_rng(0)
    (m, n) = positives.shape
    count = int(ratio * positives.nnz)
    pairs = random.choice(np.flatnonzero(np.diff(positives.indptr)), count), random.integers(n, size=count)
    drawn = Sparse((np.ones(count, np.float32), pairs), shape=(m, n)).sign()
    observed = Sparse((2 * positives.sign() - drawn).sign())
    users, items = (
        ObjectiveSide(x, np.zeros(rows, np.float32), regularization) for x, rows in ((features, m), (None, n))
    )
    sweep = next(
        islice(alternate(MultiLabelProblem(observed, users, items, LOSSES["logistic"], 0), rank, 0), SWEEPS - 1, None)
    )
    return sweep.user_factors, sweep.item_factors
