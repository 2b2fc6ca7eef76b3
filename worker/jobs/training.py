"""The stages of a job before it publishes: load, plan, fit and gate."""

import time
from dataclasses import dataclass, replace

import numpy as np
import structlog

from solver.models.data import UnsuitableDataError
from solver.models.one_class.params import is_blended
from solver.models.params import JobParams
from solver.models.registry import COMPLETION
from solver.numerics.arrays import release_freed_memory
from store.domain.errors import TooLargeError, WhyrecError
from store.domain.settings import MEGABYTE
from store.features.completions.completer import Completion
from store.reading.scans import count_entities
from store.snapshots.format import Snapshot, read_snapshot
from store.snapshots.snapshot_store import SnapshotStore
from store.sql import tables
from store.sql.datasets import Dataset, count_records, dataset_by_id
from store.sql.stored_types import refresh_types
from store.training.jobs import Job, Trigger, parse_params
from store.training.model_record import StoredRecord, Verdict
from store.training.versions import Version, get_version
from worker.embedding import Embedder
from worker.jobs.assembly import assemble
from worker.jobs.backends import TrainingBackend
from worker.jobs.decisions import KEPT_WEIGHTS, decisions
from worker.jobs.gate import Gate
from worker.jobs.heartbeat import Heartbeat
from worker.jobs.planning import Plan, plan_job
from worker.jobs.weighing import choose_weights, named, weighed
from worker.matrices.loading import TrainingSet, load_features
from worker.recipes.contract import TrainRequest, TrainResult, WarmStart
from worker.tuning.meaning_weights import as_vector

_LOADED = 0.05
_GATED = 0.75
_TRAINED = 0.95
"""The shares of a job's progress at which its stages end."""

log = structlog.get_logger()


@dataclass(frozen=True)
class JobContext:
    """One running job, with what all its stages need."""

    job: Job
    dataset_id: int
    params: JobParams
    snapshots: SnapshotStore
    backend: TrainingBackend
    heartbeat: Heartbeat
    memory_budget: int


@dataclass(frozen=True)
class JobOutput:
    """A trained model and its record, ready to be published."""

    dataset: Dataset
    """As it was when the data was read."""
    content: Snapshot | Completion
    record: StoredRecord

    @property
    def activate(self) -> bool:
        return self.record["gate"] is None or self.record["gate"]["passed"]


def train_job(context: JobContext) -> JobOutput:
    """Train the model that the job asks for."""
    began = time.perf_counter()
    with context.snapshots.db.read() as connection:
        dataset = dataset_by_id(connection, context.dataset_id)
    _check_memory(context, dataset)
    refresh_types(context.snapshots.db, dataset)
    if context.job.model == COMPLETION:
        return _train_completion(context, began)

    if context.params.use_text and is_blended(context.params):
        Embedder(context.snapshots.db).catch_up(dataset, context.heartbeat.check)
    active = None if dataset.active_model is None else get_version(context.snapshots.db, dataset, dataset.active_model)
    rival = active if context.job.trigger is Trigger.SCHEDULE else None
    loaded = load(context, rival)
    plan = plan_job(context.job, loaded, active)
    earlier = _open(context.snapshots, dataset, active) if active and (plan.warm or rival) else None
    gate = Gate.hold_out(loaded, earlier, context.params) if rival and earlier else None
    warm_start = _warm_start(earlier, loaded) if earlier and plan.warm else None
    release_freed_memory()
    load_seconds = time.perf_counter() - began

    plan, training_set = weigh(context, plan, gate.training_set if gate else loaded)
    gate = gate and replace(gate, training_set=training_set)
    loaded = weighed(loaded, training_set.meaning_weights) if gate else training_set
    weighing_seconds = time.perf_counter() - began - load_seconds
    until = _GATED if gate else _TRAINED
    renewed = renew(context, plan, training_set, warm_start, until)
    trained = renewed or fit(context, plan, training_set, warm_start, until)
    plan = plan.carried_out(kept_weights=renewed is not None)
    trained = replace(trained, tune_seconds=trained.tune_seconds + weighing_seconds)
    verdict = gate.judge(trained) if gate else None
    is_warm = warm_start is not None
    needs_refit = gate is not None and (verdict is None or verdict["passed"])
    # These hold the earlier model and a second copy of the interactions.
    del earlier, warm_start, gate, training_set, renewed
    release_freed_memory()
    if needs_refit:
        trained = refit(context, plan, trained, loaded)

    context.heartbeat.stage("publishing", _TRAINED, 1)
    assembling = time.perf_counter()
    snapshot = assemble(trained, loaded, context.params)
    record = _record(trained, plan, snapshot, verdict, is_warm)
    record["decisions"] = [*decisions(snapshot, loaded.dataset, record["metrics"]), *context.backend.notes]
    record["decisions"] += [KEPT_WEIGHTS] if plan.settled else []
    record["seconds"] |= {"load": load_seconds, "publish": time.perf_counter() - assembling}
    return JobOutput(loaded.dataset, snapshot, record)


def load(context: JobContext, rival: Version | None) -> TrainingSet:
    """Read the dataset. What the `rival` version has not seen is marked, for the gate."""
    progress = context.heartbeat.stage("loading", 0, _LOADED)
    db = context.snapshots.db
    fresh_after = rival.revision if rival else None
    loaded = context.backend.load(db, context.dataset_id, context.params, progress, fresh_after)
    if not loaded.data.positives.nnz and loaded.data.ratings is None:
        raise UnsuitableDataError("The dataset has no positive interaction to learn from. Import interactions first.")
    return loaded


def weigh(context: JobContext, plan: Plan, loaded: TrainingSet) -> tuple[Plan, TrainingSet]:
    """Settle the meanings' weights. Return the plan with them among its parameters, and the set under them."""
    progress = context.heartbeat.stage("tuning" if plan.tune else "training", _LOADED, _LOADED)
    weights = choose_weights(loaded, parse_params(context.job.model, plan.params), plan.tune, progress)
    return replace(plan, params=plan.params | {"meaning_weights": named(weights)}), weighed(loaded, as_vector(weights))


def fit(context: JobContext, plan: Plan, loaded: TrainingSet, start: WarmStart | None, until: float) -> TrainResult:
    """Tune, measure and fit as planned, which takes the job's progress `until` that share."""
    progress = context.heartbeat.stage("tuning" if plan.tune else "training", _LOADED, until)
    params = parse_params(context.job.model, plan.params)
    return context.backend.recipe.train(
        loaded.data, TrainRequest(params, plan.tune, context.memory_budget, progress, start)
    )


def renew(
    context: JobContext, plan: Plan, loaded: TrainingSet, start: WarmStart | None, until: float
) -> TrainResult | None:
    """Fit under the active model's weights, with no validation. Return None unless those still hold."""
    if not (plan.settled and start and start.blend):
        return None
    unmeasured = replace(plan, params=plan.params | {"measure": False})
    renewed = fit(context, unmeasured, loaded, replace(start, is_recent=True), until)
    if not renewed.blend.has_signals_of(start.blend):
        return None
    return replace(renewed, params=renewed.params | {"measure": plan.params["measure"]}, metrics=plan.settled.metrics)


def refit(context: JobContext, plan: Plan, trained: TrainResult, loaded: TrainingSet) -> TrainResult:
    """Fit a model that has passed the gate on all of the data, the events that the gate held out too."""
    params = parse_params(context.job.model, trained.params | {"measure": False})
    users, items = loaded.data.positives.shape
    same_rows = WarmStart(
        trained.model,
        np.arange(users),
        np.arange(items),
        trained.blend,
        is_recent=bool(plan.settled),
        has_same_text=True,
    )
    progress = context.heartbeat.stage("training", _GATED, _TRAINED)
    whole = context.backend.recipe.train(
        loaded.data, TrainRequest(params, False, context.memory_budget, progress, same_rows)
    )
    searching = trained.tune_seconds + trained.fit_seconds
    return replace(trained, model=whole.model, blend=whole.blend, tune_seconds=searching, fit_seconds=whole.fit_seconds)


def _record(trained: TrainResult, plan: Plan, snapshot: Snapshot, verdict: Verdict | None, warm: bool) -> StoredRecord:
    return {
        "params": trained.params,
        "metrics": trained.metrics and trained.metrics | plan.inherited_metrics,
        "tuned": plan.lineage["tuned_on"] is not None,
        "seconds": {"load": 0, "tune": trained.tune_seconds, "fit": trained.fit_seconds, "publish": 0},
        "components": snapshot.component_shares(),
        "curves": trained.curves,
        "gate": verdict,
        "warm_start": warm,
        "lineage": plan.lineage,
    }


def _train_completion(context: JobContext, began: float) -> JobOutput:
    dataset, features = load_features(context.snapshots.db, context.dataset_id)
    load_seconds = time.perf_counter() - began
    tune = context.job.tune is not False
    progress = context.heartbeat.stage("training", _LOADED, _TRAINED)
    done = context.backend.recipe.train(features, TrainRequest(context.params, tune, context.memory_budget, progress))
    record: StoredRecord = {
        "params": done.params,
        "metrics": done.metrics,
        "tuned": tune,
        "seconds": {"load": load_seconds, "tune": done.tune_seconds, "fit": done.fit_seconds, "publish": 0.0},
        "components": {},
        "curves": {},
        "gate": None,
        "warm_start": False,
    }
    return JobOutput(dataset, done.model, record)


def _check_memory(context: JobContext, dataset: Dataset) -> None:
    db = context.snapshots.db
    budget = context.memory_budget
    with db.read(slow=True) as connection:
        users = count_entities(connection, dataset, tables.users)
        items = count_entities(connection, dataset, tables.items)

    def estimate(events: int) -> int:
        return context.backend.recipe.estimate_bytes(users, items, events, context.params)

    # No more interactions are stored than were ever written, and counting them takes a scan.
    if estimate(dataset.events_written) <= budget:
        return
    if (needed := estimate(count_records(db, dataset)["interactions"])) > budget:
        raise TooLargeError(
            f"This job needs about {-(-needed // MEGABYTE):,} MB of memory and may use {budget // MEGABYTE:,} MB."
            " Lower the rank, or raise WHYREC_JOB_MEMORY_MB and any memory limit on the worker's container."
        )


def _open(snapshots: SnapshotStore, dataset: Dataset, version: Version) -> Snapshot | None:
    """A model that cannot be read must not stand in the way of its replacement."""
    try:
        content = read_snapshot(snapshots.load(dataset, version, shared=False))
        return snapshots.whole(version, content) if isinstance(content, Snapshot) else None
    except WhyrecError as error:
        log.warning("active_model_unreadable", dataset=dataset.name, cause=str(error))
        return None


def _warm_start(earlier: Snapshot, loaded: TrainingSet) -> WarmStart:
    user_rows = earlier.users.ids.rows_of(loaded.users.entities.ids)
    return WarmStart(earlier.model, user_rows, earlier.items.ids.rows_of(loaded.items.entities.ids), earlier.blend)
