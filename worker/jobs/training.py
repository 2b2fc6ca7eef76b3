"""From a claimed job to a trained model and its record."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import structlog

from solver.models.data import UnsuitableDataError
from solver.models.params import JobParams
from solver.models.registry import COMPLETION
from store.domain.errors import TooLargeError, WhyrecError
from store.domain.settings import MEGABYTE, Settings
from store.features.completions.completer import Completion
from store.reading.scans import count_entities
from store.snapshots.format import Snapshot, read_snapshot
from store.snapshots.snapshot_store import SnapshotStore
from store.sql import tables
from store.sql.database import Database
from store.sql.datasets import Dataset, count_records, dataset_by_id
from store.training.jobs import Trigger, parse_params
from store.training.leases import Claim
from store.training.versions import Version, get_version
from worker.jobs.assembly import assemble
from worker.jobs.backends import TrainingBackend, open_backend
from worker.jobs.gate import Gate
from worker.jobs.heartbeat import Heartbeat
from worker.jobs.memory import release_freed_memory
from worker.jobs.planning import plan_job
from worker.matrices.loading import TrainingSet, load_attributes, load_matrices
from worker.recipes.contract import TrainRequest, TrainResult, WarmStart

_LOADED = 0.05
_JUDGED = 0.75
TRAINED = 0.95

log = structlog.get_logger()


@dataclass(frozen=True)
class Outcome:
    dataset: Dataset
    """As it was when the data was read."""
    content: Snapshot | Completion
    record: dict[str, Any]
    activate: bool = True


def train_job(snapshots: SnapshotStore, settings: Settings, claim: Claim, heartbeat: Heartbeat) -> Outcome:
    params = parse_params(claim.job.model, claim.job.params)
    budget = settings.job_memory_mb * MEGABYTE
    with open_backend(settings, claim.job.model, params, heartbeat.check) as backend:
        began = time.perf_counter()
        with snapshots.db.read() as connection:
            dataset = dataset_by_id(connection, claim.dataset_id)
        _check_memory(snapshots.db, dataset, partial(backend.recipe.estimate_bytes, params=params), budget)
        if claim.job.model != COMPLETION:
            return _train_recommender(snapshots, claim, dataset, backend, params, budget, heartbeat, began)
        dataset, attributes = load_attributes(snapshots.db, dataset.id)
        loading = time.perf_counter() - began
        tune = claim.job.tune is not False
        request = TrainRequest(params, tune, budget, heartbeat.stage("training", _LOADED, TRAINED))
        done = backend.recipe.train(attributes, request)
        return Outcome(dataset, done.model, _record(done, tune, loading))


def _check_memory(db: Database, dataset: Dataset, estimate: Callable[[int, int, int], int], budget: int) -> None:
    with db.read(slow=True) as connection:
        users, items = (count_entities(connection, dataset, table) for table in (tables.users, tables.items))
    # No more interactions are stored than were ever written, and counting them takes a scan.
    if estimate(users, items, dataset.events_written) <= budget:
        return
    if (needed := estimate(users, items, count_records(db, dataset)["interactions"])) > budget:
        raise TooLargeError(
            f"This job needs about {-(-needed // MEGABYTE):,} MB of memory and may use {budget // MEGABYTE:,} MB."
            " Lower the rank, or raise WHYREC_JOB_MEMORY_MB."
        )


def _train_recommender(
    snapshots: SnapshotStore,
    claim: Claim,
    dataset: Dataset,
    backend: TrainingBackend,
    params: JobParams,
    budget: int,
    heartbeat: Heartbeat,
    began: float,
) -> Outcome:
    job = claim.job
    recipe = backend.recipe
    active = None if dataset.active_model is None else get_version(snapshots.db, dataset, dataset.active_model)
    gated = active if job.trigger is Trigger.SCHEDULE else None
    progress = heartbeat.stage("loading", 0, _LOADED)
    loaded = load_matrices(
        snapshots.db, dataset.id, params, progress, gated.revision if gated else None, backend.storage
    )
    if not loaded.data.positives.nnz and loaded.data.ratings is None:
        raise UnsuitableDataError("The dataset has no positive interaction to learn from. Import interactions first.")
    plan = plan_job(job, loaded, active)
    earlier = _open(snapshots, dataset, active) if active and (plan.warm or gated) else None
    gate = Gate.hold_out(loaded, earlier.model.rating_range is not None, params.seed) if gated and earlier else None
    if gate:
        # Times serve validation alone, which is done on the gate's copy.
        loaded = replace(loaded, data=replace(loaded.data, times=None))
    release_freed_memory()
    loading = time.perf_counter() - began

    progress = heartbeat.stage("tuning" if plan.tune else "training", _LOADED, _JUDGED if gate else TRAINED)
    start = _warm_start(earlier, loaded) if earlier and plan.warm else None
    request = TrainRequest(parse_params(job.model, plan.params), plan.tune, budget, progress, start)
    trained: TrainResult = recipe.train((gate.loaded if gate else loaded).data, request)
    verdict = None
    is_warm = start is not None
    is_partial = gate is not None
    if gate and earlier and (trained.model.rating_range is not None) == gate.rated:
        verdict = gate.compare(assemble(trained.model, gate.loaded, params), earlier)
    # These hold the earlier model and a second copy of the interactions.
    del earlier, start, request, gate
    release_freed_memory()
    if is_partial and (verdict is None or verdict["passed"]):
        again = parse_params(job.model, trained.params | {"measure": False})
        same_rows = WarmStart(trained.model, *map(np.arange, loaded.data.positives.shape))
        progress = heartbeat.stage("training", _JUDGED, TRAINED)
        whole = recipe.train(loaded.data, TrainRequest(again, False, budget, progress, same_rows))
        searching = trained.tune_seconds + trained.fit_seconds
        trained = replace(trained, model=whole.model, tune_seconds=searching, fit_seconds=whole.fit_seconds)
        del same_rows

    heartbeat.stage("publishing", TRAINED, 1)
    assembling = time.perf_counter()
    snapshot = assemble(trained.model, loaded, params)
    record = _record(trained, plan.lineage["tuned_on"] is not None, loading)
    record["metrics"] = trained.metrics and trained.metrics | plan.inherited_metrics
    record["seconds"]["publish"] = time.perf_counter() - assembling
    record |= {"components": snapshot.component_shares(), "curves": trained.curves, "gate": verdict}
    record |= {"warm_start": is_warm, "lineage": plan.lineage}
    return Outcome(loaded.dataset, snapshot, record, activate=verdict is None or verdict["passed"])


def _record(trained: Any, tuned: bool, loading: float) -> dict[str, Any]:
    seconds = {"load": loading, "tune": trained.tune_seconds, "fit": trained.fit_seconds, "publish": 0.0}
    blank: dict[str, Any] = {"components": {}, "curves": {}, "gate": None, "warm_start": False}
    return {"params": trained.params, "metrics": trained.metrics, "tuned": tuned, "seconds": seconds} | blank


def _open(snapshots: SnapshotStore, dataset: Dataset, version: Version) -> Snapshot | None:
    """A model that cannot be read must not stand in the way of its replacement."""
    try:
        content = read_snapshot(snapshots.load(dataset, version, shared=False))
    except WhyrecError as error:
        log.warning("active_model_unreadable", dataset=dataset.name, cause=str(error))
        return None
    return content if isinstance(content, Snapshot) else None


def _warm_start(earlier: Snapshot, loaded: TrainingSet) -> WarmStart:
    user_rows = earlier.users.ids.rows_of(loaded.users.entities.ids)
    return WarmStart(earlier.model, user_rows, earlier.items.ids.rows_of(loaded.items.entities.ids))
