"""A dataset's sources: the senders whose webhooks it takes, with their secrets, their counts and their logs."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from enum import StrEnum
from typing import Any, Literal

from pydantic import BaseModel, Field
from sqlalchemy import ColumnElement, Connection, Row, delete, func, insert, select, update

from store.domain import limits
from store.domain.errors import ConflictError, NotFoundError
from store.domain.preconditions import UNCONDITIONAL, Precondition, Tagged, tag_of
from store.sql import audit
from store.sql.database import Database, now, upsert
from store.sql.datasets import Dataset, dataset_by_id, ensure_dataset
from store.sql.tables import source_log, sources

LOG_LENGTH = 20

_CREDENTIALS = """
    SELECT s.dataset_id, s.kind, s.secret FROM sources s JOIN datasets d ON d.id = s.dataset_id
    WHERE d.name = :dataset AND s.name = :name
"""


class SourceKind(StrEnum):
    """The senders whose webhooks are understood."""

    SEGMENT = "segment"
    RUDDERSTACK = "rudderstack"
    SHOPIFY = "shopify"
    WOOCOMMERCE = "woocommerce"


class SourceEvent(BaseModel):
    """One thing that a delivery came to."""

    received_at: datetime
    topic: str = Field(description="What the sender called the delivery.")
    action: Literal["interaction", "item", "removal", "sign-in", "erasure", "nothing"] = Field(
        description="A removal is that of an order's line. Nothing is a repeat, an outdated delivery, or one of no use."
    )
    user_id: str | None = None
    item_id: str | None = None
    type: str | None = None
    weight: float | None = None
    revenue: float | None = None
    currency: str | None = None
    title: str | None = None
    parent_id: str | None = None
    available: bool | None = None


class Source(BaseModel):
    """A source, without its secret. Only deliveries with a good signature are counted."""

    name: str
    kind: SourceKind
    created_at: datetime
    deliveries: int
    unused: int = Field(description="The deliveries that had nothing to use.")
    failed: int = Field(description="The deliveries of which all or some could not be read.")
    last_delivery_at: datetime | None
    last_error: str | None
    last_error_at: datetime | None
    recent: list[SourceEvent] = Field(description=f"The last {LOG_LENGTH}, newest first.")


@dataclass(frozen=True)
class Credentials:
    """What is needed to take a source's delivery."""

    dataset_id: int
    dataset_name: str
    name: str
    kind: SourceKind
    secret: str = field(repr=False)


def put_source(
    db: Database, dataset_name: str, name: str, kind: SourceKind, secret: str, expected: Precondition = UNCONDITIONAL
) -> Tagged[Source]:
    """Make a source, or change its kind and its secret. Its counts stay."""
    with db.write() as connection:
        dataset = ensure_dataset(connection, dataset_name)
        _check_expected(connection, dataset, name, expected)
        others = select(func.count()).where(sources.c.dataset_id == dataset.id, sources.c.name != name)
        if connection.execute(others).scalar_one() >= limits.MAX_SOURCES:
            raise ConflictError(f"A dataset may have {limits.MAX_SOURCES} sources. Delete one first.")
        audit.record(connection, dataset.id, "source.save", name)
        given = {"kind": kind.value, "secret": secret}
        first = {"created_at": now(connection), "deliveries": 0, "unused": 0, "failed": 0}
        statement = upsert(connection, sources).values(dataset_id=dataset.id, name=name, **given, **first)
        statement = statement.on_conflict_do_update(index_elements=list(sources.primary_key), set_=given)
        row = connection.execute(statement.returning(sources)).one()
        return Tagged(_source(connection, row), _tag(dataset, row))


def get_source(db: Database, dataset: Dataset, name: str) -> Tagged[Source]:
    with db.read() as connection:
        if not (row := _find(connection, dataset, name)):
            raise _no_such_source(name)
        return Tagged(_source(connection, row), _tag(dataset, row))


def list_sources(db: Database, dataset: Dataset) -> list[Source]:
    with db.read() as connection:
        rows = connection.execute(select(sources).where(sources.c.dataset_id == dataset.id).order_by(sources.c.name))
        return [_source(connection, row) for row in rows.all()]


def delete_source(db: Database, dataset: Dataset, name: str, expected: Precondition = UNCONDITIONAL) -> None:
    with db.write() as connection:
        dataset_by_id(connection, dataset.id, lock=True)
        _check_expected(connection, dataset, name, expected)
        if not connection.execute(delete(sources).where(_is_source(dataset.id, name))).rowcount:
            raise _no_such_source(name)
        connection.execute(delete(source_log).where(_is_logged_for(dataset.id, name)))
        audit.record(connection, dataset.id, "source.delete", name)


async def find_credentials(db: Database, dataset_name: str, name: str) -> Credentials | None:
    for dataset_id, kind, secret in await db.lookup_async(_CREDENTIALS, {"dataset": dataset_name, "name": name}):
        return Credentials(dataset_id, dataset_name, name, SourceKind(kind), secret)
    return None


def note_delivery(
    connection: Connection, source: Credentials, events: Sequence[SourceEvent], error: str | None
) -> None:
    """Count a delivery, and log what it came to. The caller holds the lock for `Intent.DELIVER`."""
    values: dict[str, Any] = {"deliveries": sources.c.deliveries + 1, "last_delivery_at": now(connection)}
    if error:
        values |= {"failed": sources.c.failed + 1, "last_error": error, "last_error_at": now(connection)}
    elif all(event.action == "nothing" for event in events):
        values["unused"] = sources.c.unused + 1
    if not connection.execute(
        update(sources).where(_is_source(source.dataset_id, source.name)).values(values)
    ).rowcount:
        raise _no_such_source(source.name)
    if not events:
        return
    logged = _is_logged_for(source.dataset_id, source.name)
    last = connection.scalar(select(func.max(source_log.c.serial)).where(logged)) or 0
    rows = [
        {"serial": serial, "user_id": event.user_id, "entry": event.model_dump_json(exclude_none=True)}
        for serial, event in enumerate(events[-LOG_LENGTH:], last + 1)
    ]
    connection.execute(insert(source_log).values(dataset_id=source.dataset_id, source=source.name), rows)
    connection.execute(delete(source_log).where(logged, source_log.c.serial <= last + len(rows) - LOG_LENGTH))


def _find(connection: Connection, dataset: Dataset, name: str) -> Row[Any] | None:
    return connection.execute(select(sources).where(_is_source(dataset.id, name))).first()


def _check_expected(connection: Connection, dataset: Dataset, name: str, expected: Precondition) -> None:
    row = _find(connection, dataset, name)
    expected.check("the source", _tag(dataset, row) if row else None)


def _tag(dataset: Dataset, row: Row[Any]) -> str:
    """No delivery changes it. The dataset's uid, which no reply shows, keeps the secret from being guessed from it."""
    return tag_of([dataset.uid, row.created_at, row.kind, row.secret])


def _source(connection: Connection, row: Row[Any]) -> Source:
    log = select(source_log.c.entry).where(_is_logged_for(row.dataset_id, row.name))
    recent = map(SourceEvent.model_validate_json, connection.scalars(log.order_by(source_log.c.serial.desc())))
    return Source(
        name=row.name,
        kind=row.kind,
        created_at=row.created_at,
        deliveries=row.deliveries,
        unused=row.unused,
        failed=row.failed,
        last_delivery_at=row.last_delivery_at,
        last_error=row.last_error,
        last_error_at=row.last_error_at,
        recent=list(recent),
    )


def _is_source(dataset_id: int, name: str) -> ColumnElement[bool]:
    return (sources.c.dataset_id == dataset_id) & (sources.c.name == name)


def _is_logged_for(dataset_id: int, name: str) -> ColumnElement[bool]:
    return (source_log.c.dataset_id == dataset_id) & (source_log.c.source == name)


def _no_such_source(name: str) -> NotFoundError:
    return NotFoundError(f"name: the dataset has no source {name!r}.")
