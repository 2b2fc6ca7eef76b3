"""The worker: it keeps the schedule and runs one job after another until it is told to stop."""

import gc
from contextlib import suppress
from threading import Event

import structlog

from store.errors import UnavailableError, WhyrecError
from store.settings import Settings
from store.snapshots.library import Library
from store.training.leases import Claim, LostClaimError, claim_next, release
from worker.jobs.heartbeat import ShuttingDownError
from worker.jobs.memory import release_freed_memory
from worker.jobs.running import run_job
from worker.schedule import run_schedule

POLL_SECONDS = 0.25
OUTAGE_SECONDS = 2

log = structlog.get_logger()


def work(library: Library, settings: Settings, stop: Event) -> None:
    log.info("worker_started")
    while not stop.is_set():
        try:
            if not work_once(library, settings, stop):
                stop.wait(POLL_SECONDS)
        except UnavailableError as error:
            log.warning("database_unavailable", cause=str(error))
            stop.wait(OUTAGE_SECONDS)
    log.info("worker_stopped")


def work_once(library: Library, settings: Settings, stop: Event) -> bool:
    """Queue what is due, run the next job, and return whether there was one."""
    run_schedule(library.db)
    claim = claim_next(library.db, settings.lease_seconds)
    if claim is not None:
        with structlog.contextvars.bound_contextvars(job=claim.job.id):
            _run(library, settings, claim, stop)
        gc.collect()
        release_freed_memory()
    return claim is not None


def _run(library: Library, settings: Settings, claim: Claim, stop: Event) -> None:
    log.info("job_started", model=claim.job.model, trigger=claim.job.trigger.value, attempt=claim.attempt)
    try:
        version = run_job(library, settings, claim, stop, lambda stage, done: None)
        log.info("job_succeeded", version=version.version, seconds=version.record["seconds"])
    except LostClaimError:
        log.info("job_withdrawn")
    except ShuttingDownError:
        with suppress(LostClaimError):
            release(library.db, claim)
        log.info("job_released")
    except UnavailableError:
        raise
    except WhyrecError as error:
        log.warning("job_failed", cause=str(error))
