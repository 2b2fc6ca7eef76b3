"""The stage of a job that settles what each meaning weighs, and folds the events under those weights."""

from dataclasses import replace

import numpy as np

from solver.meanings import Meaning
from solver.models.data import Progress
from solver.models.params import JobParams
from solver.numerics.arrays import Vector
from worker.matrices.events import reweighed
from worker.matrices.loading import TrainingSet
from worker.tuning.meaning_weights import search_weights, usual_weights


def choose_weights(loaded: TrainingSet, params: JobParams, tune: bool, progress: Progress) -> dict[Meaning, float]:
    """Return nothing for a dataset of one meaning. A weight among the job's parameters is kept."""
    log = loaded.log
    if log is None or len(usual := usual_weights(log)) < 2:
        return {}
    fixed = {Meaning[name.upper()]: weight for name, weight in (params.meaning_weights or {}).items()}
    return search_weights(loaded.data, log, fixed, params.seed, progress) if tune else usual | fixed


def weighed(loaded: TrainingSet, weights: Vector) -> TrainingSet:
    """Return the set with its positives under these weights of the meanings."""
    if loaded.log is None or np.array_equal(weights, loaded.meaning_weights):
        return loaded
    log = loaded.log.weighing(weights)
    return replace(loaded, data=reweighed(loaded.data, log, loaded.storage), events=log)


def named(weights: dict[Meaning, float]) -> dict[str, float] | None:
    """Return the weights as the job parameter `meaning_weights`."""
    return {str(meaning): weight for meaning, weight in sorted(weights.items())} or None
