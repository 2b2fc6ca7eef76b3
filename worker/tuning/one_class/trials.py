"""One trial: fit on a validation's training part, and judge the lists. It is a plain function for any `map`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from solver.models.data import Progress
from solver.models.one_class.settings import Settings, thinned
from solver.models.one_class.training import fit_factors
from solver.numerics.arrays import Indices, Matrix, Vector
from worker.tuning.validation import Validation

PRUNING_STRIDE = 4
PRUNING_USERS = 250
"""A trial with a bar is judged on every fourth user first, if that leaves this many."""


@dataclass(frozen=True)
class Trial:
    settings: Settings
    """As they would be used on all of the data."""
    search_split: bool = False
    """Use the second split, on which Optuna roams. Its luck there cannot sway the decisions, made on the first."""
    start: tuple[Matrix, Matrix] | None = None
    bar: Vector | None = None
    """Each user's NDCG under a rival. A trial that is clearly worse on some of the users is not judged on the rest."""
    keep_factors: bool = False


@dataclass(frozen=True)
class Outcome:
    settings: Settings
    ndcg: Vector
    """(u,) for each judged user; an estimate if the trial was pruned."""
    lists: Indices | None
    """None if the trial was pruned."""
    factors: tuple[Matrix, Matrix] | None = None

    @property
    def score(self) -> float:
        return float(self.ndcg.mean())


def run_trial(splits: Sequence[Validation], trial: Trial, progress: Progress | None = None) -> Outcome:
    validation = splits[trial.search_split]
    fit = fit_factors(validation.data, thinned(trial.settings, validation.share), progress, trial.start)
    factors = fit.users.factors, fit.items.factors
    if trial.bar is None or len(trial.bar) < PRUNING_STRIDE * PRUNING_USERS:
        lists = validation.lists(*factors)
    else:
        is_first = np.arange(len(trial.bar)) % PRUNING_STRIDE == 0
        first = validation.among(is_first)
        rest = validation.among(~is_first)
        early = first.lists(*factors)
        gains = first.ndcg(early) - trial.bar[is_first]
        if is_clear(-gains):
            return Outcome(trial.settings, trial.bar + gains.mean(), None)
        lists = np.empty((len(is_first), early.shape[1]), early.dtype)
        lists[is_first] = early
        lists[~is_first] = rest.lists(*factors)
    return Outcome(trial.settings, validation.ndcg(lists), lists, factors if trial.keep_factors else None)


def is_clear(gains: Vector) -> bool:
    """Say whether the users' mean gain is above its standard error."""
    return bool(gains.mean() > gains.std() / len(gains) ** 0.5)
