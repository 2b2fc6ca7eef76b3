"""Model versions: adding one, listing them, choosing the active one and pruning the rest."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, cast

import orjson
from sqlalchemy import ColumnElement, Connection, Row, delete, exists, func, insert, select, update

from solver.models.registry import COMPLETION
from store.domain.dataset_settings import DAY
from store.domain.errors import NotFoundError
from store.impressions.placements import release_versions, versions_in_use
from store.sql import audit
from store.sql.database import Database, now
from store.sql.datasets import Dataset, dataset_by_id, set_columns
from store.sql.tables import datasets, jobs, models, snapshot_chunks
from store.training.jobs import Status, finished_columns, yield_to_rollback
from store.training.leases import Claim, LostClaimError, change_job
from store.training.model_record import ModelRecord, StoredRecord, TrainingReport

PURGE_ERASED_SECONDS = 30 * DAY
"""How long a version outlasts the erasure of a user whom it may hold, whatever uses it."""
_OUTRANKED = "It was not activated, because a rollback came after its job was queued."


@dataclass(frozen=True)
class StoredSnapshot:
    """Which chunks make up a snapshot, and how to tell that they are whole."""

    dataset_id: int
    job_id: int
    attempt: int
    checksum: str
    size: int
    chunks: int


@dataclass(frozen=True)
class Version:
    """One trained model of a dataset."""

    version: int
    model: str
    revision: int
    """The dataset's revision when training read it."""
    record: StoredRecord
    snapshot: StoredSnapshot
    created_at: datetime

    @property
    def is_recommender(self) -> bool:
        return self.model != COMPLETION

    def describe(self, dataset: Dataset) -> ModelRecord:
        """The model record, as the API and the CLI show it."""
        report = cast(TrainingReport, {name: value for name, value in self.record.items() if name != "lineage"})
        return {
            "version": self.version,
            "model": self.model,
            "active": self.version in (dataset.active_model, dataset.active_completion),
            "held": self.version == dataset.active_model and dataset.rolled_back_from is not None,
            "created_at": self.created_at,
            "job_id": self.snapshot.job_id,
            "size_bytes": self.snapshot.size,
            "decisions": self.record.get("decisions", []),
            **report,
        }


def store_chunks(db: Database, claim: Claim, chunks: Iterable[bytes], positions: Iterable[int]) -> int:
    """Write each chunk in a transaction of its own, so that other writers get their turn; return how many.

    A snapshot has the positions from 0 upwards, and its users' part those from -1 downwards.
    """
    owner = {"dataset_id": claim.dataset_id, "job_id": claim.job.id, "attempt": claim.attempt}
    count = 0
    for data, position in zip(chunks, positions, strict=False):
        count += 1
        with db.write() as connection:
            change_job(connection, claim)
            connection.execute(insert(snapshot_chunks), owner | {"position": position, "data": data})
    return count


def read_chunks(db: Database, snapshot: StoredSnapshot, positions: Iterable[int]) -> Iterator[bytes]:
    chunks = snapshot_chunks.c
    own = select(chunks.data).where(*_chunks_of(snapshot))
    with db.read() as connection:
        for position in positions:
            yield connection.scalar(own.where(chunks.position == position)) or b""


def next_version(
    db: Database, claim: Claim, trained_on: Dataset, snapshot: StoredSnapshot, record: StoredRecord
) -> Version:
    """Return the version that stored chunks will become, unless another job publishes first."""
    with db.read() as connection:
        query = select(datasets.c.last_version + 1, now(connection)).where(datasets.c.id == trained_on.id)
        if (row := connection.execute(query).first()) is None:
            raise LostClaimError
    number, seconds = row
    return Version(number, claim.job.model, trained_on.revision, record, snapshot, datetime.fromtimestamp(seconds, UTC))


def add_version(db: Database, claim: Claim, trained_on: Dataset, new: Version, activate: bool) -> Version:
    """Store a version under the next number and end the job, in one step that a stale worker cannot take.

    With `activate` it becomes the active one and ends any rollback, unless that came after the job was queued.
    """
    snapshot = new.snapshot
    record = new.record.copy()
    with db.write() as connection:
        this = datasets.c.id == trained_on.id
        _check_history(connection, trained_on, snapshot)
        number = update(datasets).where(this).values(last_version=datasets.c.last_version + 1)
        version, erased = connection.execute(
            number.returning(datasets.c.last_version, datasets.c.erased_revision)
        ).one()
        change_job(
            connection, claim, progress=1, model_version=version, **finished_columns(connection, Status.SUCCEEDED)
        )
        if not connection.scalar(select(jobs.c.activates).where(jobs.c.id == claim.job.id)):
            activate = False
            record["decisions"] = [_OUTRANKED, *record.get("decisions", [])]
        statement = insert(models).values(
            version=version,
            model=claim.job.model,
            record=orjson.dumps(record, option=orjson.OPT_SERIALIZE_NUMPY).decode(),
            revision=trained_on.revision,
            created_at=new.created_at.timestamp(),
            tainted_at=now(connection) if erased > trained_on.revision else None,
            **vars(snapshot),
        )
        added = _version(connection.execute(statement.returning(models)).one())
        audit.record(connection, trained_on.id, "model.add", version)
        if activate:
            _activate(connection, trained_on, added)
        if added.is_recommender:
            marks = {"scheduled_at": now(connection), "scheduled_events": trained_on.events_written}
            set_columns(connection, trained_on.id, **marks)
        return added


def _check_history(connection: Connection, trained_on: Dataset, snapshot: StoredSnapshot) -> None:
    """Lock the dataset. Refuse a model of data, or with chunks, that a failover or a restore has since lost."""
    present = dataset_by_id(connection, trained_on.id, lock=True)
    stored = connection.scalar(select(func.count()).where(*_chunks_of(snapshot), snapshot_chunks.c.position >= 0))
    if present.uid != trained_on.uid or present.revision < trained_on.revision or stored != snapshot.chunks:
        raise LostClaimError


def _chunks_of(snapshot: StoredSnapshot) -> list[ColumnElement[bool]]:
    return [snapshot_chunks.c[name] == getattr(snapshot, name) for name in ("dataset_id", "job_id", "attempt")]


def version_before(db: Database, dataset: Dataset, version: int) -> int | None:
    """Return the newest older version that the gate did not hold back: a completion for one, or else a recommender."""
    versions = list_versions(db, dataset)
    is_completion = any(found.version == version and found.model == COMPLETION for found in versions)
    for older in versions:
        verdict = older.record["gate"]
        is_alike = (older.model == COMPLETION) == is_completion
        if older.version < version and is_alike and (verdict is None or verdict["passed"]):
            return older.version
    return None


def get_version(db: Database, dataset: Dataset, version: int) -> Version:
    with db.read() as connection:
        return _get(connection, dataset, version)


def list_versions(db: Database, dataset: Dataset) -> list[Version]:
    """The newest first."""
    query = select(models).where(models.c.dataset_id == dataset.id).order_by(models.c.version.desc())
    with db.read() as connection:
        return [_version(row) for row in connection.execute(query)]


def active_checksums(db: Database) -> set[str]:
    active = (datasets.c.active_model == models.c.version) | (datasets.c.active_completion == models.c.version)
    with db.read() as connection:
        return set(connection.scalars(select(models.c.checksum).where(models.c.dataset_id == datasets.c.id, active)))


def purge_times(connection: Connection, dataset: Dataset) -> dict[int, datetime]:
    """Return when each version that may hold an erased user is to be deleted."""
    tainted = (models.c.dataset_id == dataset.id, models.c.tainted_at.is_not(None))
    rows = connection.execute(select(models.c.version, models.c.tainted_at).where(*tainted))
    return {row.version: datetime.fromtimestamp(row.tainted_at + PURGE_ERASED_SECONDS, UTC) for row in rows}


def activate_version(db: Database, dataset: Dataset, version: int) -> ModelRecord:
    """Serve this version from the next request on, and return its record.

    Going back to an older one is a rollback. It holds until the version that it left, or a later one, is activated.
    """
    with db.write() as connection:
        dataset = dataset_by_id(connection, dataset.id, lock=True)
        chosen = _get(connection, dataset, version)
        present = (dataset.active_model if chosen.is_recommender else dataset.active_completion) or 0
        left = max(present, dataset.rolled_back_from or 0) if chosen.is_recommender else present
        is_rollback = version < left
        if is_rollback and version != present:
            yield_to_rollback(connection, dataset, of_completion=not chosen.is_recommender)
        _activate(connection, dataset, chosen, left if is_rollback else None)
        return chosen.describe(dataset_by_id(connection, dataset.id))


def prune_versions(db: Database, dataset_id: int) -> None:
    """Keep the newest `keep_models` versions, the active ones, and those that a variant names."""
    with db.write(slow=True) as connection:
        dataset = dataset_by_id(connection, dataset_id, lock=True)
        own = models.c.dataset_id == dataset.id
        newest = select(models.c.version).where(own).order_by(models.c.version.desc())
        kept = {*connection.scalars(newest.limit(dataset.settings.keep_models)), dataset.active_model}
        kept |= versions_in_use(connection, dataset)
        drop_versions(connection, dataset, models.c.version.not_in({*kept, dataset.active_completion} - {None}))


def drop_versions(connection: Connection, dataset: Dataset, which: ColumnElement[bool]) -> None:
    """Delete versions of a locked dataset, and every chunk that belongs neither to a version nor to a running job."""
    gone = set(
        connection.scalars(delete(models).where(models.c.dataset_id == dataset.id, which).returning(models.c.version))
    )
    for version in sorted(gone):
        audit.record(connection, dataset.id, "model.delete", version)
    if dataset.active_model in gone:
        set_columns(connection, dataset.id, active_model=None, rolled_back_from=None)
    if dataset.active_completion in gone:
        set_columns(connection, dataset.id, active_completion=None)
    if gone:
        release_versions(connection, dataset, gone)
    chunks = snapshot_chunks.c
    published = exists().where(
        models.c.dataset_id == chunks.dataset_id, models.c.job_id == chunks.job_id, models.c.attempt == chunks.attempt
    )
    underway = exists().where(
        jobs.c.id == chunks.job_id, jobs.c.attempt == chunks.attempt, jobs.c.status == Status.RUNNING.value
    )
    connection.execute(delete(snapshot_chunks).where(chunks.dataset_id == dataset.id, ~published, ~underway))


def _activate(connection: Connection, dataset: Dataset, version: Version, rolled_back_from: int | None = None) -> None:
    audit.record(connection, dataset.id, "model.activate", version.version)
    if version.is_recommender:
        set_columns(connection, dataset.id, active_model=version.version, rolled_back_from=rolled_back_from)
    else:
        set_columns(connection, dataset.id, active_completion=version.version)


def _get(connection: Connection, dataset: Dataset, version: int) -> Version:
    row = connection.execute(
        select(models).where(models.c.dataset_id == dataset.id, models.c.version == version)
    ).first()
    if row is None:
        raise NotFoundError(f"There is no model version {version}. It may have been pruned.")
    return _version(row)


def _version(row: Row[Any]) -> Version:
    snapshot = StoredSnapshot(**{name: getattr(row, name) for name in StoredSnapshot.__dataclass_fields__})
    created_at = datetime.fromtimestamp(row.created_at, UTC)
    return Version(row.version, row.model, row.revision, orjson.loads(row.record), snapshot, created_at)
