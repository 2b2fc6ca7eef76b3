"""Choosing the method, λ and μ by cross-validation. One run of the continuation tries every μ."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from solver.models.completion.continuation import MAX_STEPS, Stage, continuation, penalties
from solver.models.completion.model import PartialTable
from solver.models.completion.params import Method
from solver.models.data import Progress
from solver.numerics.arrays import Labels, Matrix
from solver.numerics.threads import single_threaded_blas, thread_map

FOLDS = 5
LABEL_WEIGHTS = (1.0, 0.1, 0.01, 0.001)
"""The values of λ that the paper tries."""


@dataclass(frozen=True)
class CrossValidated:
    """The method, λ and μ that cross-validation chose, with their held-out error."""

    method: Method
    label_weight: float
    penalty: float
    error: float
    held_out_scores: Matrix
    """(n, t + d) each observed entry as the fold that did not see it scored it."""


@dataclass(frozen=True)
class SolverLimits:
    """Upper bounds on the steps and on the rank of the continuation."""

    steps: int = MAX_STEPS
    """In each stage."""
    rank: int | None = None


@dataclass(frozen=True)
class FoldPlan:
    """How entries are dealt into folds, and how the held-out scores are measured."""

    column_groups: Labels | None = None
    """Columns with the same number are held out together, because each of them would give the others away."""
    error: Callable[[Matrix], float] | None = None
    """By default the error of the labels or, if there are none, of the features."""
    seed: int = 0


def cross_validate(
    table: PartialTable,
    candidates: Sequence[tuple[Method, float]],
    penalty: float | None = None,
    plan: FoldPlan = FoldPlan(),
    limits: SolverLimits = SolverLimits(),
    progress: Progress | None = None,
) -> CrossValidated:
    """Return the (method, λ) and the μ whose held-out scores have the least error. `penalty` fixes μ."""
    error_of = plan.error or (table.label_error if table.counts()[0] else table.feature_error)
    rows, width = table.values.shape
    groups = np.arange(width) if plan.column_groups is None else plan.column_groups
    folds = np.random.default_rng(plan.seed).integers(FOLDS, size=(rows, groups.max() + 1), dtype=np.int8)[:, groups]
    best = None
    with thread_map() as run:
        series = penalties(table, penalty)
        for position, (method, label_weight) in enumerate(candidates):
            paths = [
                continuation(table.without(folds == fold), method, label_weight, series, limits.steps, limits.rank)
                for fold in range(FOLDS)
            ]
            errors: list[float] = []
            for stage, present in enumerate(series):
                stages: list[Stage] = list(run(next, paths))
                if progress:
                    progress((position + (stage + 1) / len(series)) / len(candidates))
                if penalty and present != penalty:
                    continue
                scores = np.choose(folds, [stage.scores for stage in stages])
                error = error_of(scores)
                if best is None or error < best.error:
                    best = CrossValidated(method, label_weight, present, error, scores)
                # The last stages cost the most. Near full rank, a smaller μ can only fit more noise.
                rank = stages[0].model.columns.shape[1]
                errors += [error] * (rank > 1)
                if errors and min(errors[-1 if rank > 0.9 * width else -2 :]) > min(errors):
                    break
    assert best is not None
    return best


@single_threaded_blas()
def solve(
    table: PartialTable,
    method: Method,
    label_weight: float,
    penalty: float,
    limits: SolverLimits = SolverLimits(),
    progress: Progress | None = None,
) -> Stage:
    """Run the continuation on the whole table, down to this μ."""
    series = penalties(table, penalty)
    stages: Iterable[Stage] = continuation(table, method, label_weight, series, limits.steps, limits.rank)
    for done, stage in enumerate(stages, 1):  # noqa: B007
        if progress:
            progress(done / len(series))
    return stage
