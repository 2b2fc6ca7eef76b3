"""Joint completion on plain arrays."""

from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from solver.models.completion.params import CompletionParams
from solver.models.completion.selection import LABEL_WEIGHTS, cross_validate, solve
from solver.models.completion.table import Table
from solver.numerics.arrays import Matrix


def complete(labels: ArrayLike, features: ArrayLike, *, method: str = "mc-1", seed: int = 0) -> tuple[Matrix, Matrix]:
    """Return copies of (n, t) labels of 0 or 1 and (n, d) features in which every NaN is filled in.

    The penalties are chosen by cross-validation, on the errors of labels and features together.
    """
    params = CompletionParams.model_validate({"method": method, "seed": seed})
    tags = np.array(labels, np.float64)
    numbers = np.array(features, np.float64)
    if tags.ndim != 2 or numbers.ndim != 2 or len(tags) != len(numbers):
        raise ValueError(
            f"labels and features must be matrices with the same rows, not {tags.shape} and {numbers.shape}."
        )
    if not np.isin(tags[~np.isnan(tags)], (0, 1)).all() or np.isinf(numbers).any():
        raise ValueError("Labels must be 0, 1 or NaN, and features finite or NaN.")
    observed = ~np.isnan(np.hstack([tags, numbers]))
    count = tags.shape[1]
    if not observed.size or not observed.any(axis=0).all():
        raise ValueError("Every column of labels and of features needs at least one value.")

    means = np.nanmean(numbers, axis=0)
    deviations = np.nanstd(numbers, axis=0)
    standard = (numbers - means) / np.where(deviations > 0, deviations, 1)
    table = Table(np.nan_to_num(np.hstack([2 * tags - 1, standard])), observed, count)
    weights = LABEL_WEIGHTS if tags.size and numbers.size else LABEL_WEIGHTS[:1]

    def judge(scores: Matrix) -> float:
        return (table.label_error(scores) if count else 0) + table.feature_error(scores)

    choice = cross_validate(table, list(product([params.method or "mc-1"], weights)), judge=judge, seed=params.seed)
    scores = solve(table, choice.method, choice.label_weight, choice.penalty).scores
    return (
        np.where(observed[:, :count], tags, scores[:, :count] > 0),
        np.where(observed[:, count:], numbers, means + deviations * scores[:, count:]),
    )
