"""Claiming jobs. A claim lasts while its lease is renewed, and every write under it checks that it still holds."""

from dataclasses import dataclass
from typing import Any

from sqlalchemy import ColumnElement, Connection, exists, select, update

from store.sql.database import Database, now
from store.sql.datasets import Dataset
from store.sql.locks import lock_claims
from store.sql.tables import jobs
from store.training.jobs import Job, JobRequest, Status, add_job, finished_columns, job_from_row

MAX_LAPSES = 3
_RUNNING = jobs.c.status == Status.RUNNING.value
_BACK_IN_QUEUE = {"status": Status.QUEUED.value, "stage": None, "progress": 0, "lease_until": None}


class LostClaimError(Exception):
    """The job was cancelled or deleted, or has gone to another worker."""


@dataclass(frozen=True)
class Claim:
    """A worker's lease on one attempt at a job."""

    job: Job
    dataset_id: int
    attempt: int
    lease_seconds: float


def claim_next(db: Database, lease_seconds: float) -> Claim | None:
    """Take the oldest queued job of a dataset that has none running."""
    other = jobs.alias()
    busy = exists().where(other.c.dataset_id == jobs.c.dataset_id, other.c.status == Status.RUNNING.value)
    ready = select(jobs.c.id).where(jobs.c.status == Status.QUEUED.value, ~busy).order_by(jobs.c.id).limit(1)
    # An idle worker only reads, and so never holds up a writer.
    with db.read() as connection:
        if not connection.scalar(ready) and not connection.scalar(select(exists().where(_expired(connection)))):
            return None
    with db.write() as connection:
        lock_claims(connection)
        _recover_expired(connection)
        job_id = connection.scalar(ready.with_for_update(of=jobs))
        return None if job_id is None else _claim(connection, job_id, lease_seconds)


def claim_new(db: Database, dataset: Dataset, request: JobRequest, lease_seconds: float) -> Claim:
    """Add a job that the caller runs itself."""
    with db.write() as connection:
        return _claim(connection, add_job(connection, dataset, request).id, lease_seconds)


def renew(db: Database, claim: Claim, stage: str, progress: float) -> None:
    with db.write() as connection:
        change_job(connection, claim, stage=stage, progress=progress)


def release(db: Database, claim: Claim) -> None:
    """Put the job back in the queue. This does not count as an expired lease."""
    with db.write() as connection:
        change_job(connection, claim, **_BACK_IN_QUEUE)


def fail(db: Database, claim: Claim, error: str) -> None:
    with db.write() as connection:
        change_job(connection, claim, error=error, **finished_columns(connection, Status.FAILED))


def change_job(connection: Connection, claim: Claim, **values: Any) -> None:
    """Renew the lease and set columns, or raise LostClaimError. The claim then holds until the transaction ends."""
    held = update(jobs).where(jobs.c.id == claim.job.id, jobs.c.attempt == claim.attempt, _RUNNING)
    if not connection.execute(held.values({"lease_until": now(connection) + claim.lease_seconds} | values)).rowcount:
        raise LostClaimError


def _expired(connection: Connection) -> ColumnElement[bool]:
    return _RUNNING & (jobs.c.lease_until < now(connection))


def _recover_expired(connection: Connection) -> None:
    expired = update(jobs).where(_expired(connection)).values(lapses=jobs.c.lapses + 1)
    error = f"This job lost its worker {MAX_LAPSES} times. The worker may be short of memory, or the database of space."
    connection.execute(expired.where(jobs.c.lapses + 1 < MAX_LAPSES).values(_BACK_IN_QUEUE))
    exhausted = expired.where(jobs.c.lapses + 1 >= MAX_LAPSES)
    connection.execute(exhausted.values(error=error, **finished_columns(connection, Status.FAILED)))


def _claim(connection: Connection, job_id: int, lease_seconds: float) -> Claim:
    start = update(jobs).where(jobs.c.id == job_id)
    start = start.values(
        status=Status.RUNNING.value,
        attempt=jobs.c.attempt + 1,
        started_at=now(connection),
        lease_until=now(connection) + lease_seconds,
    )
    row = connection.execute(start.returning(jobs)).one()
    return Claim(job_from_row(row), row.dataset_id, row.attempt, lease_seconds)
