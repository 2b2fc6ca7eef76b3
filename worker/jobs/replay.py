"""Replaying the end of a dataset beside the simple rules, with a model that is trained for it and then dropped."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from solver.meanings import Goal, Meaning
from solver.models.data import Progress, TrainingData
from solver.models.one_class.params import OneClassParams
from solver.models.registry import DEFAULT
from solver.models.signals import TrainedModel
from solver.numerics.threads import set_threads, single_threaded_blas
from store.domain.errors import InvalidError
from store.domain.settings import MEGABYTE, Settings
from store.sql.database import Database
from store.sql.datasets import Dataset
from store.training.versions import get_version
from worker.jobs.backends import open_training_backend
from worker.jobs.weighing import choose_weights, weighed
from worker.matrices.events import MIN_MOMENTS, data_before, present_times
from worker.matrices.sampled import positive_counts
from worker.recipes.contract import TrainRequest
from worker.tuning.comparison import MODEL, Comparison, simple_rules
from worker.tuning.goals import goal_report, purchase_rules
from worker.tuning.meaning_weights import as_vector
from worker.tuning.one_class.metrics import subprogress
from worker.tuning.questions import ModelView, Replay

MOMENTS = 5_000


class ReplayRequest(NamedTuple):
    """The share of the events to replay, the length of the lists, and what they aim at."""

    share: float
    k: int
    goal: Goal = Goal.ENGAGEMENT


def replay_dataset(
    db: Database, settings: Settings, dataset: Dataset, asked: ReplayRequest, progress: Progress
) -> dict[str, Any]:
    """Train the main model on all but the last `share` of the events, untuned, and ask it about those in turn.

    The parameters are those that the active model was asked for. Its tuned ones have seen the end already.
    """
    share, k, goal = asked
    set_threads(settings.threads)
    params = _requested_params(db, dataset)
    with open_training_backend(settings, DEFAULT, params, lambda: None) as backend:
        loaded = backend.load(db, dataset.id, params, subprogress(progress, 0, 0.05))
        data = weighed(loaded, as_vector(choose_weights(loaded, params, False, progress))).data
        times = present_times(data.events) if data.events else np.zeros(0)
        _check_goal(goal, dataset, data)
        if not data.events or not len(times):
            raise InvalidError("A replay needs times, and no event has one. Import timestamps, or use --holdout.")
        place = min(int(len(times) * (1 - share)), len(times) - 1)
        cut = float(np.partition(times, place)[place])
        replay = (Replay.of if goal is Goal.ENGAGEMENT else Replay.of_purchases)(data.events, cut, MOMENTS)
        earlier = data_before(data, cut, backend.storage)
        if len(replay) < MIN_MOMENTS or not earlier.positives.nnz:
            raise InvalidError(
                f"A replay learns from the earlier events, and needs {MIN_MOMENTS} visits among the later ones to test"
                f" on. Here there are {earlier.positives.nnz:,} to learn from and {len(replay):,} to test on."
                " Change --share, or import a longer period."
            )
        request = TrainRequest(params, False, settings.job_memory_mb * MEGABYTE, subprogress(progress, 0.05, 0.7))
        result = backend.recipe.train(earlier, request)
        counts = positive_counts(earlier)

    trained = TrainedModel(result.model, counts.items, int(np.count_nonzero(counts.users)), result.blend)
    view = ModelView.of(earlier, trained)
    if goal is Goal.ENGAGEMENT:
        blends = {MODEL: result.blend} | simple_rules(replace(result.blend, timed=True))
    elif result.blend.goal_weights:
        blends = {MODEL: result.blend.for_goal(goal)} | purchase_rules(result.blend.for_goal(goal))
    else:
        raise InvalidError(f"--goal {goal} needs purchases before the cut, with times that tell what came next.")
    comparison = Comparison(view, trained, blends, k, data.prices if goal is Goal.REVENUE else None)
    with single_threaded_blas():
        for question in replay.questions(view):
            progress(0.7 + 0.3 * len(comparison) / len(replay))
            comparison.ask(question)
    report = comparison.report(MODEL, k) if goal is Goal.ENGAGEMENT else goal_report(comparison, MODEL)
    return {"share": share, "goal": goal.value, **report}


def _check_goal(goal: Goal, dataset: Dataset, data: TrainingData) -> None:
    if goal is not Goal.ENGAGEMENT and Meaning.PURCHASE not in dataset.meanings.present:
        raise InvalidError(
            f"--goal {goal}: no event is a purchase. Say which type is one in the setting event_meanings."
        )
    if goal is Goal.REVENUE and data.prices is None:
        raise InvalidError(
            "--goal revenue: no item has a number above 0 as its price. Import prices, or use --goal purchase."
        )


def _requested_params(db: Database, dataset: Dataset) -> OneClassParams:
    active = None if dataset.active_model is None else get_version(db, dataset, dataset.active_model)
    requested = active.record["lineage"]["requested"] if active and active.model == DEFAULT else {}
    if not requested.get("user_vectors", True):
        requested = {}
    return OneClassParams.model_validate(requested | {"use_time": True, "measure": True})
