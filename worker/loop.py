"""The worker: it keeps the schedule, and runs jobs and feeds, until it is told to stop."""

import gc
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from threading import Event

import structlog

from solver.numerics.arrays import release_freed_memory
from store.domain.errors import ConflictError, UnavailableError, WhyrecError
from store.domain.settings import Settings
from store.impressions.departures import prune_departures
from store.snapshots.snapshot_store import SnapshotStore
from store.sql import audit
from store.sql.database import Database
from store.sql.datasets import list_datasets
from store.sql.schema import schema_fault
from store.training.leases import Claim, LostClaimError, claim_next, release
from store.writing.deletes import finish_abandoned_deletions
from store.writing.facts import keep_facts_until
from store.writing.impressions import expire_impressions
from store.writing.mending import mend_after_upgrade
from store.writing.voices import prune_voices
from worker.embedding import Embedder
from worker.fatigue import learn_fatigue
from worker.feeds.running import run_next_feed
from worker.jobs.heartbeat import ShuttingDownError
from worker.jobs.running import run_job
from worker.retention import Retention
from worker.schedule import run_schedule

POLL_SECONDS = 0.25
EMBEDDING_POLL_SECONDS = 1
RETENTION_POLL_SECONDS = 2
SCHEMA_POLL_SECONDS = 1
OUTAGE_SECONDS = 2
EXPIRY_SECONDS = 600
FACTS_SECONDS = 60

log = structlog.get_logger()


def work(snapshots: SnapshotStore, settings: Settings, stop: Event) -> None:
    """Run jobs on this thread, and feeds, embedding, retention and reports' upkeep on others, so that none waits."""
    expiry_due = 0.0

    def next_job() -> bool:
        nonlocal expiry_due
        if time.monotonic() >= expiry_due:
            expire_records(snapshots.db)
            expiry_due = time.monotonic() + EXPIRY_SECONDS
        return work_once(snapshots, settings, stop)

    def next_feed() -> bool:
        if has_run := run_next_feed(snapshots.db, settings, stop):
            _free_memory()
        return has_run

    def check_schema() -> bool:
        if fault := schema_fault(snapshots.db):
            raise ConflictError(fault)
        return False

    audit.actor.set("worker")
    log.info("worker_started")
    with ThreadPoolExecutor(6, "beside-jobs") as pool:
        schema = pool.submit(_repeat, check_schema, stop, SCHEMA_POLL_SECONDS)
        pool.submit(_mend, snapshots.db, stop)
        feeds = pool.submit(_repeat, next_feed, stop)
        facts = pool.submit(keep_facts_until, snapshots.db, FACTS_SECONDS, stop)
        embedding = pool.submit(_repeat, Embedder(snapshots.db).step_all, stop, EMBEDDING_POLL_SECONDS)
        retention = pool.submit(_repeat, Retention(snapshots.db, stop).step_all, stop, RETENTION_POLL_SECONDS)
        _repeat(next_job, stop)
        schema.result()
        retention.result()
        embedding.result()
        feeds.result()
        facts.result()
    log.info("worker_stopped")


def _repeat(step: Callable[[], bool], stop: Event, pause: float = POLL_SECONDS) -> None:
    """Take steps until told to stop, with a pause after each that finds no work. A crash stops the whole worker."""
    try:
        while not stop.is_set():
            try:
                if not step():
                    stop.wait(pause)
            except UnavailableError as error:
                log.warning("database_unavailable", cause=str(error))
                stop.wait(OUTAGE_SECONDS)
    finally:
        stop.set()


def _mend(db: Database, stop: Event) -> None:
    """Try until the database lets it finish. Jobs do not depend on it, so no failure stops the worker."""
    while not stop.is_set():
        try:
            mend_after_upgrade(db)
            return
        except UnavailableError:
            stop.wait(OUTAGE_SECONDS)
        except Exception:
            log.exception("mending_failed")
            return


def _free_memory() -> None:
    gc.collect()
    release_freed_memory()


def work_once(snapshots: SnapshotStore, settings: Settings, stop: Event) -> bool:
    """Queue what is due, run the next job, and return whether there was one."""
    run_schedule(snapshots.db)
    _finish_deletions(snapshots.db)
    claim = claim_next(snapshots.db, settings.lease_seconds)
    if claim is not None:
        with structlog.contextvars.bound_contextvars(job=claim.job.id):
            _run(snapshots, settings, claim, stop)
        _free_memory()
    return claim is not None


def expire_records(db: Database) -> None:
    """Delete the impressions, voices, departures and audit entries that are no longer kept, and learn fatigue."""
    for dataset in list_datasets(db):
        try:
            if dataset.placements_revision:
                expire_impressions(db, dataset)
                learn_fatigue(db, dataset, time.time())
            if dataset.departures:
                prune_departures(db, dataset)
            prune_voices(db, dataset)
            audit.prune_audit(db, dataset.id)
        except WhyrecError as error:
            log.warning("expiry_not_finished", dataset=dataset.name, cause=str(error))


def _finish_deletions(db: Database) -> None:
    try:
        finish_abandoned_deletions(db)
    except WhyrecError as error:
        # One dataset's trouble, such as a long import that holds its lock, must not stop anyone's jobs.
        log.warning("deletion_not_finished", cause=str(error))


def _run(snapshots: SnapshotStore, settings: Settings, claim: Claim, stop: Event) -> None:
    log.info("job_started", model=claim.job.model, trigger=claim.job.trigger.value, attempt=claim.attempt)
    try:
        version = run_job(snapshots, settings, claim, stop, lambda stage, done: None)
        log.info("job_succeeded", version=version.version, seconds=version.record["seconds"])
    except LostClaimError:
        log.info("job_withdrawn")
    except ShuttingDownError:
        with suppress(LostClaimError):
            release(snapshots.db, claim)
        log.info("job_released")
    except UnavailableError:
        raise
    except WhyrecError as error:
        log.warning("job_failed", cause=str(error))
