"""Choosing the method, λ and μ by cross-validation. One run of the continuation tries every μ."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from solver.models.completion.continuation import MAX_STEPS, Stage, continuation, penalties
from solver.models.completion.params import Method
from solver.models.completion.table import Table
from solver.models.data import Progress
from solver.numerics.arrays import Labels, Matrix
from solver.numerics.threads import single_threaded_blas, thread_map

FOLDS = 5
LABEL_WEIGHTS = (1.0, 0.1, 0.01, 0.001)
"""The paper's."""


@dataclass(frozen=True)
class Choice:
    method: Method
    label_weight: float
    penalty: float
    error: float
    held_out_scores: Matrix
    """(n, t + d) each observed entry as the fold that did not see it scored it."""


@dataclass(frozen=True)
class Limits:
    steps: int = MAX_STEPS
    """In each stage."""
    rank: int | None = None


def cross_validate(
    table: Table,
    candidates: Sequence[tuple[Method, float]],
    penalty: float | None = None,
    attributes: Labels | None = None,
    judge: Callable[[Matrix], float] | None = None,
    limits: Limits = Limits(),
    seed: int = 0,
    progress: Progress | None = None,
) -> Choice:
    """Return the (method, λ) and the μ, unless that is given, whose held-out scores have the least error.

    The error is that of the labels, if there are any, unless `judge` says otherwise. Columns with the same number in
    `attributes` are held out together, because each of them would give the others away.
    """
    judge = judge or (table.label_error if table.counts()[0] else table.feature_error)
    rows, width = table.values.shape
    attributes = np.arange(width) if attributes is None else attributes
    folds = np.random.default_rng(seed).integers(FOLDS, size=(rows, attributes.max() + 1), dtype=np.int8)[:, attributes]
    best = None
    with thread_map() as run:
        series = penalties(table, penalty)
        for place, (method, label_weight) in enumerate(candidates):
            paths = [
                continuation(table.without(folds == fold), method, label_weight, series, limits.steps, limits.rank)
                for fold in range(FOLDS)
            ]
            errors: list[float] = []
            for stage, present in enumerate(series):
                stages: list[Stage] = list(run(next, paths))
                if progress:
                    progress((place + (stage + 1) / len(series)) / len(candidates))
                if penalty and present != penalty:
                    continue
                scores = np.choose(folds, [stage.scores for stage in stages])
                error = judge(scores)
                if best is None or error < best.error:
                    best = Choice(method, label_weight, present, error, scores)
                # The last stages cost the most. Near full rank, a smaller μ can only fit more noise.
                rank = stages[0].model.columns.shape[1]
                errors += [error] * (rank > 1)
                if errors and min(errors[-1 if rank > 0.9 * width else -2 :]) > min(errors):
                    break
    assert best is not None
    return best


@single_threaded_blas()
def solve(
    table: Table,
    method: Method,
    label_weight: float,
    penalty: float,
    limits: Limits = Limits(),
    progress: Progress | None = None,
) -> Stage:
    """Run the continuation on the whole table, down to this μ."""
    series = penalties(table, penalty)
    stages: Iterable[Stage] = continuation(table, method, label_weight, series, limits.steps, limits.rank)
    for done, stage in enumerate(stages, 1):  # noqa: B007
        if progress:
            progress(done / len(series))
    return stage
