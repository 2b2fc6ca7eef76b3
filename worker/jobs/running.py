"""Taking a claimed job to its end: a published version, or a recorded failure."""

import time
from contextlib import nullcontext, suppress
from threading import Event

import structlog

from solver.models.data import UnsuitableDataError
from solver.numerics.arrays import release_freed_memory
from solver.numerics.cgroups import memory_limit
from solver.numerics.threads import set_threads
from store.domain.errors import InvalidError, UnavailableError, WhyrecError
from store.domain.settings import MEGABYTE, Settings
from store.snapshots.format import Snapshot, write_snapshot
from store.snapshots.snapshot_store import SnapshotStore
from store.training.jobs import parse_params
from store.training.leases import Claim, LostClaimError, fail
from store.training.staging import staged
from store.training.versions import Version, add_version, next_version, prune_versions
from worker.jobs.backends import open_training_backend
from worker.jobs.heartbeat import Heartbeat, ShuttingDownError, Watcher
from worker.jobs.training import JobContext, JobOutput, train_job

SHARE_OF_LIMIT = 0.75
"""The rest of a container's memory is for the interpreter, and for a server beside the worker."""

log = structlog.get_logger()


def run_job(snapshots: SnapshotStore, settings: Settings, claim: Claim, stop: Event, watcher: Watcher) -> Version:
    """Return the new version. A failure is recorded on the job, and raised as a WhyrecError.

    An outage of the database is not the job's fault. It is left to its lease, which lapses so that it runs again.
    """
    set_threads(settings.threads)
    try:
        with Heartbeat(snapshots.db, claim, stop, watcher) as heartbeat:
            params = parse_params(claim.job.model, claim.job.params)
            budget = memory_budget(settings)
            with open_training_backend(settings, claim.job.model, params, heartbeat.check) as backend:
                output = train_job(
                    JobContext(claim.job, claim.dataset_id, params, snapshots, backend, heartbeat, budget)
                )
            return publish(snapshots, claim, output)
    except (LostClaimError, ShuttingDownError, UnavailableError):
        raise
    except Exception as error:
        failure = _explain(error)
        fail(snapshots.db, claim, str(failure))
        raise failure from None


def memory_budget(settings: Settings) -> int:
    """Return the bytes that a job may plan to use: the setting, or a share of the container's limit if that is less."""
    budget = settings.job_memory_mb * MEGABYTE
    limit = memory_limit()
    return budget if limit is None else min(budget, int(limit * SHARE_OF_LIMIT))


def publish(snapshots: SnapshotStore, claim: Claim, output: JobOutput) -> Version:
    """Store the model as a new version, and make it the active one unless the gate or a rollback holds it back."""
    began = time.perf_counter()
    record = output.record
    release_freed_memory()
    content = output.content
    user_bytes = memoryview(b"")
    if isinstance(content, Snapshot) and (rest := content.without_users()).users_part:
        user_bytes = content.user_bytes
        content = rest
    data = write_snapshot(content, record["params"], record["metrics"])
    stored = snapshots.store(claim, data, user_bytes)
    record["seconds"]["publish"] += time.perf_counter() - began
    new = next_version(snapshots.db, claim, output.dataset, stored, record)
    if output.activate:
        # Its readers check what they get, so it may go there before it is sure to be published.
        snapshots.offer(output.dataset, new, data)
    with staged(snapshots.db, output.dataset, new) if output.activate else nullcontext():
        version = add_version(snapshots.db, claim, output.dataset, new, output.activate)
    if output.activate:
        snapshots.announce(output.dataset, version)
    # The job has succeeded whatever happens now, and the next one prunes again.
    with suppress(WhyrecError):
        prune_versions(snapshots.db, claim.dataset_id)
    return version


def _explain(error: Exception) -> WhyrecError:
    if isinstance(error, WhyrecError):
        return error
    if isinstance(error, UnsuitableDataError | FloatingPointError):
        return InvalidError(str(error))
    if isinstance(error, MemoryError):
        return WhyrecError("The worker ran out of memory. Lower the rank, or give the worker more.")
    log.exception("job_crashed")
    return WhyrecError(f"Training stopped on an unexpected {type(error).__name__}. The worker's log has the details.")
