"""Deciding when a dataset trains by itself. Every worker looks; the database lets only one of them act."""

import structlog

from solver.registry import DEFAULT
from store.dataset_settings import DAY
from store.errors import NotFoundError, UnavailableError
from store.sql.database import Database
from store.training.jobs import JobRequest, Trigger
from store.training.standings import Standing, advance, purge_tainted, read_standings
from store.training.versions import get_version

FIRST_MODEL_EVENTS = 100
QUIET_SECONDS = 15
"""A first model waits for a pause in the writes, as between the files of an import, but no longer than PATIENCE."""
PATIENCE_SECONDS = 600
RETRAIN_ERASED_SECONDS = 7 * DAY
PURGE_ERASED_SECONDS = 30 * DAY

log = structlog.get_logger()


def run_schedule(db: Database) -> None:
    for standing in read_standings(db):
        try:
            _attend(db, standing)
        except NotFoundError:
            continue
        except UnavailableError:
            raise
        except Exception:
            # One dataset's trouble must not stop the others' schedules, nor anyone's jobs.
            log.exception("schedule_failed", dataset=standing.dataset.name)


def _attend(db: Database, standing: Standing) -> None:
    dataset, now = standing.dataset, standing.now
    if standing.tainted_at is not None and standing.tainted_at < now - PURGE_ERASED_SECONDS:
        purge_tainted(db, dataset.id, now - PURGE_ERASED_SECONDS)
    elif standing.busy:
        return
    elif _holds_erased_user(standing):
        advance(db, standing, _request(db, standing, Trigger.ERASURE))
    elif dataset.settings.schedule.enabled and _is_due(standing):
        changed = dataset.events_written and standing.trained_revision != dataset.revision
        advance(db, standing, _request(db, standing, Trigger.SCHEDULE) if changed else None)


def _holds_erased_user(standing: Standing) -> bool:
    since = standing.active_tainted_at
    overdue = since is not None and since < standing.now - RETRAIN_ERASED_SECONDS
    return overdue and standing.now - (standing.scheduled_at or 0) > DAY


def _is_due(standing: Standing) -> bool:
    dataset, now, last = standing.dataset, standing.now, standing.scheduled_at
    schedule, new_events = dataset.settings.schedule, dataset.events_written - standing.scheduled_events
    next_run = schedule.next_run(standing.created_at if last is None else last)
    if next_run is not None and next_run <= now:
        return True
    enough = schedule.after_events is not None and new_events >= schedule.after_events
    if dataset.active_model is not None:
        return enough
    waited = now - (standing.created_at if last is None else last) > PATIENCE_SECONDS
    settled = waited or now - standing.changed_at > QUIET_SECONDS
    if dataset.events_written < FIRST_MODEL_EVENTS:
        return enough
    # After a first job that failed or was cancelled, the next one waits.
    return settled and (waited or not standing.scheduled_events) and standing.changed_at > (last or 0)


def _request(db: Database, standing: Standing, trigger: Trigger) -> JobRequest:
    """Ask for what was asked when the active model was made."""
    dataset = standing.dataset
    if dataset.active_model is None:
        return JobRequest(DEFAULT, {}, None, trigger)
    active = get_version(db, dataset, dataset.active_model)
    return JobRequest(active.model, active.record["lineage"]["requested"], None, trigger)
