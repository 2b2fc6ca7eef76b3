"""An import's record while it runs, so that a sender who hears nothing can look up how it ended.

The record turns to `imported` in the transaction that stores the rows, and only from `running`. So one that is called
`failed`, because its process has fallen silent, can no longer store anything.
"""

import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from threading import Event, Thread

import orjson
from sqlalchemy import ColumnElement, Connection, exists, select, update

from store.domain.errors import ConflictError, UnavailableError
from store.journal.records import FILES, ImportedFile, Status, expire_surplus, expired, is_old
from store.sql.database import Database, now, upsert
from store.sql.datasets import Dataset, check_name
from store.sql.tables import imports

BEAT_SECONDS = 5
SILENT_SECONDS = 15

_IMPORTS = imports.c


class StoredAlreadyError(Exception):
    """Another request with the same id has stored the import."""


@dataclass(frozen=True)
class Attempt:
    """One request's try at an import. A retry may run beside its original, and the first to finish stores it."""

    id: str
    serial: int
    is_stored: bool
    """Whether an earlier request has stored it."""

    def finish(
        self,
        connection: Connection,
        dataset: Dataset,
        files: Sequence[ImportedFile],
        rests_on: set[int],
        *,
        is_first_catalogue: bool,
    ) -> None:
        """Record success, in the transaction that stores the rows and under the dataset's lock."""
        this = _IMPORTS.serial == self.serial
        stored = update(imports).values(
            status=Status.IMPORTED,
            dataset_id=dataset.id,
            files=FILES.dump_json(list(files)).decode(),
            finished_at=now(connection),
            revision=dataset.revision,
            rests_on=orjson.dumps(sorted(rests_on)).decode(),
            is_first_catalogue=is_first_catalogue,
        )
        if not connection.execute(stored.where(this, _IMPORTS.status == Status.RUNNING)).rowcount:
            if connection.scalar(select(_IMPORTS.status).where(this)) == Status.IMPORTED:
                raise StoredAlreadyError
            raise ConflictError("The import was given up meanwhile, and stored nothing. Send the file again.")
        expire_surplus(connection, dataset.name, Status.IMPORTED, Status.UNDONE)


@contextmanager
def attempting(
    db: Database, dataset_name: str, import_id: str | None, file_names: Sequence[str | None]
) -> Iterator[Attempt]:
    """Record an import as running, and as failed if the block raises. It is given an id if it has none."""
    import_id = import_id or secrets.token_hex(6)
    this = _IMPORTS.dataset_name == dataset_name, _IMPORTS.id == import_id
    with db.write() as connection:
        is_spent = (_IMPORTS.status == Status.FAILED) | is_old(connection)
        connection.execute(update(imports).where(*this, is_spent).values(expired()))
        running = upsert(connection, imports).values(
            dataset_name=dataset_name,
            id=import_id,
            status=Status.RUNNING,
            files=FILES.dump_json(list(map(ImportedFile, file_names))).decode(),
            started_at=now(connection),
            seen_at=now(connection),
            silences=0,
        )
        is_first = connection.execute(running.on_conflict_do_nothing().returning(_IMPORTS.serial)).first() is not None
        row = connection.execute(select(imports).where(*this)).one()
    if row.status in (Status.UNDOING, Status.UNDONE):
        raise ConflictError(f"import_id: the import {import_id!r} was undone. To import again, give another id.")
    try:
        with heartbeat(db, row.serial):
            yield Attempt(import_id, row.serial, row.status == Status.IMPORTED)
    except BaseException:
        # If this cannot be written, the silence says it.
        if is_first:
            with suppress(UnavailableError), db.write() as connection:
                _fail(connection, _IMPORTS.serial == row.serial)
        raise


@contextmanager
def heartbeat(db: Database, serial: int) -> Iterator[None]:
    """Show that a process is at work on an import, or on undoing it, for as long as the block runs."""
    ended = Event()

    def beat() -> None:
        while not ended.wait(BEAT_SECONDS):
            with suppress(UnavailableError), db.write() as connection:
                own = update(imports).where(_IMPORTS.serial == serial)
                connection.execute(own.values(seen_at=now(connection), silences=0))

    # It is not waited for, since it may itself be waiting for another writer.
    Thread(target=beat, name="import-heartbeat", daemon=True).start()
    try:
        yield
    finally:
        ended.set()


def is_silent(connection: Connection) -> ColumnElement[bool]:
    return _IMPORTS.seen_at < now(connection) - SILENT_SECONDS


def fail_silent_imports(db: Database, dataset_name: str) -> None:
    """Fail a dataset's imports whose process has died.

    Each must be found silent twice. On SQLite a long write keeps every heartbeat out, until the first finding shows
    that it has ended.
    """
    running = _IMPORTS.status == Status.RUNNING, _IMPORTS.dataset_name == check_name(dataset_name)
    with db.read() as connection:
        if not connection.scalar(select(exists().where(*running, is_silent(connection)))):
            return
    with db.write() as connection:
        silent = *running, is_silent(connection)
        _fail(connection, *silent, _IMPORTS.silences > 0)
        connection.execute(update(imports).where(*silent).values(seen_at=now(connection), silences=1))


def _fail(connection: Connection, *which: ColumnElement[bool]) -> None:
    failing = update(imports).where(_IMPORTS.status == Status.RUNNING, *which)
    failed = failing.values(status=Status.FAILED, finished_at=now(connection))
    for dataset_name in set(connection.scalars(failed.returning(_IMPORTS.dataset_name))):
        expire_surplus(connection, dataset_name, Status.FAILED)
