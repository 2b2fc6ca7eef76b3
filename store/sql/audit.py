"""The audit log: who changed a dataset's configuration, undid an import, erased a user or took data out, and when.

An entry holds names and never values, so no secret can reach it. It never says which user was erased or exported.
"""

import time
from contextvars import ContextVar
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, Literal, TypeAlias

import structlog
from pydantic import Field
from sqlalchemy import BigInteger, Connection, cast, delete, func, insert, select, tuple_

from store.domain.errors import UnavailableError
from store.domain.records import from_micros
from store.sql.database import Database, now
from store.sql.tables import audit_log

Action: TypeAlias = Literal[
    "settings.change",
    "placement.save", "placement.adopt", "placement.delete",
    "key.create", "key.revoke",
    "source.save", "source.delete",
    "feed.save", "feed.delete",
    "model.add", "model.activate", "model.delete",
    "import.undo",
    "user.erase",
    "data.export",
]  # fmt: skip

MAX_ENTRIES = 100_000
"""Of each action, so that a flood of exports cannot push out the record of a change."""
CURSOR_PATTERN = r"^[0-9]{1,18}-[0-9]{1,18}$"
_PRUNED_AT_ONCE = 10_000

actor: ContextVar[str] = ContextVar("actor", default="command")
"""On whose behalf this request or thread works."""

_LOG = audit_log.c
_POSITION = tuple_(_LOG.logged_at, _LOG.serial)
_NEWEST_FIRST = _LOG.logged_at.desc(), _LOG.serial.desc()

log = structlog.get_logger()


@dataclass(frozen=True)
class AuditEntry:
    """One change, erasure or export."""

    time: datetime
    key: Annotated[str, Field(description="A key's id, or `admin`, `command`, `worker` or `source:NAME`.")]
    action: Action
    target: Annotated[str, Field(description="A name, a key's id, a version or a kind of data. Never a user's id.")]


def record(connection: Connection, dataset_id: int, action: Action, target: str | int) -> None:
    """Add an entry, which stands or falls with the caller's transaction."""
    position = {"logged_at": cast(now(connection) * 10**6, BigInteger), "serial": time.time_ns() % 10**18}
    entry = {"actor": actor.get(), "action": action, "target": str(target)}
    connection.execute(insert(audit_log).values(dataset_id=dataset_id, **position, **entry))


def record_export(db: Database, dataset_id: int, subject: str) -> None:
    """Add the entry of an export. A database that only reads must still give its data, so the process logs it then."""
    try:
        with db.write() as connection:
            record(connection, dataset_id, "data.export", subject)
    except UnavailableError as error:
        log.warning("export_not_audited", key=actor.get(), target=subject, cause=str(error))


def list_entries(db: Database, dataset_id: int, limit: int, cursor: str | None) -> tuple[list[AuditEntry], str | None]:
    """Return a page, the newest first, and the cursor of the next. A cursor matches `CURSOR_PATTERN`."""
    query = select(audit_log).where(_LOG.dataset_id == dataset_id).order_by(*_NEWEST_FIRST).limit(limit + 1)
    if cursor:
        query = query.where(tuple(map(int, cursor.split("-"))) >= _POSITION)
    with db.read() as connection:
        rows = connection.execute(query).all()
    entries = [AuditEntry(from_micros(row.logged_at), row.actor, row.action, row.target) for row in rows[:limit]]
    return entries, f"{rows[-1].logged_at}-{rows[-1].serial}" if len(rows) > limit else None


def prune_audit(db: Database, dataset_id: int) -> None:
    """Delete the oldest entries of each action that has over `MAX_ENTRIES`."""
    own = _LOG.dataset_id == dataset_id
    crowded = select(_LOG.action).where(own).group_by(_LOG.action).having(func.count() > MAX_ENTRIES)
    with db.read() as connection:
        actions = connection.scalars(crowded).all()
    for action in actions:
        alike = select(_LOG.logged_at, _LOG.serial).where(own, _LOG.action == action).order_by(*_NEWEST_FIRST)
        surplus = delete(audit_log).where(own, _POSITION.in_(alike.offset(MAX_ENTRIES).limit(_PRUNED_AT_ONCE)))
        deleted = _PRUNED_AT_ONCE
        while deleted == _PRUNED_AT_ONCE:
            with db.write() as connection:
                deleted = connection.execute(surplus).rowcount
