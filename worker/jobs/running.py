"""Taking a claimed job to its end: a published version, or a recorded failure."""

import time
from contextlib import suppress
from threading import Event

import structlog

from solver.data import UnsuitableDataError
from solver.threads import set_threads
from store.errors import InvalidError, UnavailableError, WhyrecError
from store.settings import Settings
from store.snapshots.format import write_snapshot
from store.snapshots.library import Library
from store.training.leases import Claim, LostClaimError, fail
from store.training.versions import Version, add_version, prune_versions
from worker.jobs.heartbeat import Heartbeat, ShuttingDownError, Watcher
from worker.jobs.memory import release_freed_memory
from worker.jobs.training import Outcome, train_job

log = structlog.get_logger()


def run_job(library: Library, settings: Settings, claim: Claim, stop: Event, watcher: Watcher) -> Version:
    """Return the new version. A failure is recorded on the job, and raised as a WhyrecError.

    An outage of the database is not the job's fault. It is left to its lease, which lapses so that it runs again.
    """
    set_threads(settings.threads)
    try:
        with Heartbeat(library.db, claim, stop, watcher) as heartbeat:
            return _publish(library, claim, train_job(library, settings, claim, heartbeat))
    except (LostClaimError, ShuttingDownError, UnavailableError):
        raise
    except Exception as error:
        failure = _explain(error)
        fail(library.db, claim, str(failure))
        raise failure from None


def _publish(library: Library, claim: Claim, outcome: Outcome) -> Version:
    began, record = time.perf_counter(), outcome.record
    release_freed_memory()
    data = write_snapshot(outcome.content, record["params"], record["metrics"])
    stored = library.store(claim, data)
    record["seconds"]["publish"] += time.perf_counter() - began
    version = add_version(library.db, claim, outcome.dataset, stored, record, outcome.activate)
    if outcome.activate:
        library.offer(outcome.dataset, version, data)
    # The job has succeeded whatever happens now, and the next one prunes again.
    with suppress(WhyrecError):
        prune_versions(library.db, claim.dataset_id)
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
