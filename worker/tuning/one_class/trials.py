"""One trial: fit on a validation split's training part, and score the ranked lists."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from solver.models.data import Progress
from solver.models.one_class.settings import OneClassSettings, scaled_to_share
from solver.models.one_class.training import fit_factors
from solver.numerics.arrays import Indices, Matrix, Vector
from worker.tuning.validation import Validation

PRUNING_STRIDE = 4
PRUNING_USERS = 250
"""A trial with a baseline is evaluated on every fourth user first, if that leaves this many."""


@dataclass(frozen=True)
class Trial:
    """One set of settings to fit and evaluate."""

    settings: OneClassSettings
    """As they would be used on all of the data."""
    search_split: bool = False
    """Evaluate on the search split. Candidates are chosen on another, so the search cannot overfit it."""
    start: tuple[Matrix, Matrix] | None = None
    baseline_ndcg: Vector | None = None
    """Each user's NDCG under the settings to beat. A trial that is clearly worse on a sample of users is pruned."""
    keep_factors: bool = False


@dataclass(frozen=True)
class TrialResult:
    """The validation NDCG and the ranked lists of one trial."""

    settings: OneClassSettings
    ndcg: Vector
    """(u,) for each validation user; an estimate if the trial was pruned."""
    lists: Indices | None
    """None if the trial was pruned."""
    factors: tuple[Matrix, Matrix] | None = None

    @property
    def score(self) -> float:
        return float(self.ndcg.mean())


def run_trial(splits: Sequence[Validation], trial: Trial, progress: Progress | None = None) -> TrialResult:
    """Fit and evaluate one trial. `splits` holds the selection split and then, if needed, the search split."""
    validation = splits[trial.search_split]
    fit = fit_factors(validation.data, scaled_to_share(trial.settings, validation.share), progress, trial.start)
    factors = fit.users.factors, fit.items.factors
    if trial.baseline_ndcg is None or len(trial.baseline_ndcg) < PRUNING_STRIDE * PRUNING_USERS:
        lists = validation.lists(*factors)
    else:
        is_first = np.arange(len(trial.baseline_ndcg)) % PRUNING_STRIDE == 0
        first = validation.among(is_first)
        rest = validation.among(~is_first)
        early = first.lists(*factors)
        gains = first.ndcg(early) - trial.baseline_ndcg[is_first]
        if is_significant(-gains):
            return TrialResult(trial.settings, trial.baseline_ndcg + gains.mean(), None)
        lists = np.empty((len(is_first), early.shape[1]), early.dtype)
        lists[is_first] = early
        lists[~is_first] = rest.lists(*factors)
    return TrialResult(trial.settings, validation.ndcg(lists), lists, factors if trial.keep_factors else None)


def is_significant(gains: Vector) -> bool:
    """Say whether the users' mean gain is above its standard error."""
    return bool(gains.mean() > gains.std() / len(gains) ** 0.5)
