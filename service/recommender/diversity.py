"""Re-ranking by maximal marginal relevance (Carbonell and Goldstein, 1998). Scores stay as they were."""

import numpy as np

from solver.numerics.arrays import Matrix, Vector

MAX_POOL = 2_000


def pool_size(k: int) -> int:
    return min(max(10 * k, 100), MAX_POOL)


def diversify(scores: Vector, vectors: Matrix, k: int, diversity: float) -> list[int]:
    """Pick k places one by one, each for (1 − diversity) × its scaled score − diversity × its likeness to any picked.

    The scores fall, so the first pick is the best item whatever the diversity.
    """
    if not len(scores):
        return []
    directions = vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-30)
    relevance = (1 - diversity) * (scores - scores[-1]) / (scores[0] - scores[-1] or 1)
    picked = [0]
    likeness = np.full(len(scores), -1.0)
    while len(picked) < min(k, len(scores)):
        relevance[picked[-1]] = -np.inf
        likeness = np.maximum(likeness, directions @ directions[picked[-1]])
        picked.append(int((relevance - diversity * likeness).argmax()))
    return picked
