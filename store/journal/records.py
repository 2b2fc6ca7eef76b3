"""What is kept of each recent import: how it ended, and whether it can be undone."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from enum import StrEnum
from typing import Annotated, Any, Literal

import orjson
from pydantic import Field, TypeAdapter
from sqlalchemy import ColumnElement, Connection, Row, Select, delete, func, select, update

from store.domain.dataset_settings import DAY
from store.domain.errors import NotFoundError
from store.domain.kinds import Kind
from store.sql.database import Database, now
from store.sql.datasets import check_name
from store.sql.tables import imports

KEPT_DAYS = 7
KEPT_IMPORTS = 100
"""Of one dataset. As many that failed are kept besides, so that those cannot push the others out."""
ID_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9_-]{0,63}$"

_IMPORTS = imports.c


class Status(StrEnum):
    """Where an import stands."""

    RUNNING = "running"
    FAILED = "failed"
    IMPORTED = "imported"
    UNDOING = "undoing"
    UNDONE = "undone"
    EXPIRED = "expired"
    """It is shown to nobody, and its journal is being deleted."""


AT_WORK = Status.RUNNING, Status.UNDOING


@dataclass(frozen=True)
class ImportedFile:
    """One file of an import. Its kind and counts are known once it is stored."""

    name: str | None
    kind: Kind | None = None
    imported: int = 0
    skipped: int = 0
    items_absent: int = 0


@dataclass(frozen=True)
class ImportRecord:
    """A recent import."""

    import_id: str
    status: Annotated[
        Literal["running", "failed", "imported", "undoing", "undone"],
        Field(description="One that has `failed` stored nothing, and never will."),
    ]
    files: list[ImportedFile]
    started_at: datetime
    finished_at: datetime | None
    undo_until: Annotated[datetime | None, Field(description="Null unless it is `imported`.")]
    undo_first: Annotated[
        list[str], Field(description="The later imports of some of the same records, which must be undone before it.")
    ]


FILES = TypeAdapter(list[ImportedFile])


def list_imports(db: Database, dataset_name: str) -> list[ImportRecord]:
    """Return a dataset's recent imports, the latest first. The dataset need not exist."""
    with db.read() as connection:
        rows = recent_rows(connection, check_name(dataset_name))
    return [_record(row, rows) for row in rows]


def get_import(db: Database, dataset_name: str, import_id: str) -> ImportRecord:
    with db.read() as connection:
        rows = recent_rows(connection, check_name(dataset_name))
    return _record(row_with_id(rows, import_id), rows)


def recent_rows(connection: Connection, dataset_name: str) -> Sequence[Row[Any]]:
    is_kept = (_IMPORTS.status != Status.EXPIRED) & ~is_old(connection)
    query = select(imports).where(_IMPORTS.dataset_name == dataset_name, is_kept)
    return connection.execute(query.order_by(_latest_time().desc(), _IMPORTS.serial.desc())).all()


def row_with_id(rows: Sequence[Row[Any]], import_id: str) -> Row[Any]:
    if found := [row for row in rows if row.id == import_id]:
        return found[0]
    kept = f"A dataset's latest {KEPT_IMPORTS} are kept, for {KEPT_DAYS} days."
    raise NotFoundError(f"import_id: there is no import {import_id[:80]!r}. {kept}")


def resting_on(row: Row[Any], rows: Sequence[Row[Any]]) -> list[str]:
    """Return the ids of the imports that must be undone before this one."""
    standing = (other for other in rows if other.status in (Status.IMPORTED, Status.UNDOING))
    return [other.id for other in standing if row.serial in orjson.loads(other.rests_on)]


def kinds_of(row: Row[Any]) -> set[Kind]:
    return {file.kind for file in FILES.validate_json(row.files) if file.kind}


def serials(dataset_id: int | ColumnElement[int], status: Status | None = None) -> Select[int]:
    """Select the serials of a dataset's stored imports. With one, a journal is searched by its key."""
    query = select(_IMPORTS.serial).where(_IMPORTS.dataset_id == dataset_id)
    return query if status is None else query.where(_IMPORTS.status == status)


def is_old(connection: Connection) -> ColumnElement[bool]:
    return _IMPORTS.status.not_in(AT_WORK) & (_latest_time() < now(connection) - KEPT_DAYS * DAY)


def expire_surplus(connection: Connection, dataset_name: str, *statuses: Status) -> None:
    """Expire all but the latest of a dataset's imports with these statuses."""
    alike = select(_IMPORTS.serial).where(_IMPORTS.dataset_name == dataset_name, _IMPORTS.status.in_(statuses))
    surplus = alike.order_by(_latest_time().desc(), _IMPORTS.serial.desc()).offset(KEPT_IMPORTS)
    connection.execute(update(imports).where(_IMPORTS.serial.in_(surplus)).values(expired()))


def expired() -> dict[str, Any]:
    """The values of an expired import. They free its id, since none that a caller gives has a space."""
    return {"status": Status.EXPIRED, "id": _IMPORTS.serial.cast(_IMPORTS.id.type) + " expired"}


def forget_imports(connection: Connection, dataset_name: str) -> None:
    """Delete the records of a dataset that is being deleted. An import that is still running will make it anew."""
    connection.execute(delete(imports).where(_IMPORTS.dataset_name == dataset_name, _IMPORTS.status != Status.RUNNING))


def _latest_time() -> ColumnElement[float]:
    return func.coalesce(_IMPORTS.finished_at, _IMPORTS.started_at)


def _record(row: Row[Any], rows: Sequence[Row[Any]]) -> ImportRecord:
    stands = row.status == Status.IMPORTED
    return ImportRecord(
        import_id=row.id,
        status=row.status,
        files=FILES.validate_json(row.files),
        started_at=datetime.fromtimestamp(row.started_at, UTC),
        finished_at=row.finished_at and datetime.fromtimestamp(row.finished_at, UTC),
        undo_until=datetime.fromtimestamp(row.finished_at + KEPT_DAYS * DAY, UTC) if stands else None,
        undo_first=resting_on(row, rows) if stands else [],
    )
