"""K-means Nyström features, whose dot products approach the Gaussian kernel exp(−γ‖x − y‖²)."""

import warnings
from dataclasses import dataclass

import numpy as np

from solver.numerics.arrays import Indices, Matrix, Sparse, Vector

MAX_CLUSTERED = 20_000
LLOYD_STEPS = 5


@dataclass(frozen=True)
class Landmarks:
    """The k-means centres against which the Gaussian kernel is evaluated."""

    centres: Matrix
    """(d, landmarks)"""
    squared_lengths: Vector
    gamma: float

    @classmethod
    def fit(cls, features: Sparse, count: int, sharpness: float, seed: int) -> "Landmarks":
        """Find `count` centres, and set γ to `sharpness` over the mean squared distance between two rows."""
        from sklearn.cluster import KMeans
        from sklearn.exceptions import ConvergenceWarning
        from threadpoolctl import threadpool_limits

        rows = features[np.random.default_rng(seed).permutation(features.shape[0])[:MAX_CLUSTERED]]
        clustering = KMeans(min(count, rows.shape[0]), init="random", n_init=1, max_iter=LLOYD_STEPS, random_state=seed)
        # Its threads would add up in any order. Twin landmarks, which it warns of, drop out in the whitening.
        with threadpool_limits(1), warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            centres = np.ascontiguousarray(clustering.fit(rows).cluster_centers_.T)
        spread = 2 * (np.square(rows.data).sum(dtype=np.float64) / rows.shape[0] - np.square(rows.mean(axis=0)).sum())
        return cls(centres, np.square(centres).sum(axis=0), sharpness / max(float(spread), 1e-3))

    def similarities(self, features: Sparse) -> Matrix:
        """Return the kernel between each row and each landmark."""
        return self._kernel(features @ self.centres, features.power(2).sum(axis=1)[:, None])

    def similarities_of(self, columns: Indices, values: Vector) -> Vector:
        values = values.astype(np.float64)
        return self._kernel(values @ self.centres[columns], values @ values)

    def whitening(self) -> Matrix:
        """Return K^(−1/2) for the kernel K among the landmarks. The features are similarities @ whitening."""
        centres = self.centres.astype(np.float64)
        sizes, vectors = np.linalg.eigh(self._kernel(centres.T @ centres, self.squared_lengths[:, None]))
        kept = sizes > 1e-6 * sizes[-1]
        return (vectors[:, kept] / np.sqrt(sizes[kept])).astype(self.centres.dtype)

    def _kernel(self, products: Matrix, squared_lengths: Matrix) -> Matrix:
        return np.exp(self.gamma * np.minimum(2 * products - squared_lengths - self.squared_lengths, 0))
