"""Undoing an import, and ending the records of imports that are over.

It goes in steps, like any large deletion. Each takes what it has dealt with out of the journal, or deletes it, so any
process can go on from where another died.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from sqlalchemy import ColumnElement, Connection, Row, Table, bindparam, delete, exists, select, text, update

from store.domain.errors import ConflictError, NotFoundError
from store.domain.kinds import Kind
from store.impressions.attribution import credit_pairs
from store.journal.attempts import fail_silent_imports, heartbeat, is_silent
from store.journal.recording import Removal
from store.journal.records import (
    FILES,
    Status,
    expired,
    is_old,
    kinds_of,
    recent_rows,
    resting_on,
    row_with_id,
)
from store.sql import audit
from store.sql.database import Database, now, upsert
from store.sql.datasets import Dataset, changed_dataset, dataset_by_id, get_dataset, record_change, set_columns
from store.sql.event_changes import MAX_LOGGED_EVENTS, log_everything, log_pairs
from store.sql.json_rows import as_parameter, select_rows
from store.sql.locks import Intent, lock_links
from store.sql.stored_types import refresh_types
from store.sql.tables import BLANK, JOURNALS, datasets, imports, interactions, item_edges, key_columns, table_of
from store.writing.entities import touch_items
from store.writing.events import Event
from store.writing.retries import events_of_pairs
from store.writing.steps import Step, in_steps, stretches
from store.writing.undoing_entities import revert_entities

ROWS_PER_STEP = 5_000
LINKS_PER_STRETCH = 50_000

_REFUSALS = {
    Status.RUNNING: "is still running. Undo it when it has ended.",
    Status.FAILED: "failed and stored nothing, so there is nothing to undo.",
}


def undo_import(db: Database, dataset: Dataset, import_id: str) -> None:
    """Take away what an import added, and put back what it replaced, but for all that was written since.

    To undo one again changes nothing, or finishes what was begun.
    """
    with db.write() as connection:
        _lock(connection, dataset)
        rows = recent_rows(connection, dataset.name)
        row = row_with_id(rows, import_id)
        if row.status in _REFUSALS:
            raise ConflictError(f"The import {import_id!r} {_REFUSALS[row.status]}")
        if row.status == Status.UNDONE:
            return
        if later := resting_on(row, rows):
            raise ConflictError(f"Later imports gave some of the same records. First undo {', then '.join(later)}.")
        if row.status == Status.IMPORTED:
            audit.record(connection, dataset.id, "import.undo", import_id)
        _set(connection, row, status=Status.UNDOING, seen_at=now(connection))
    _Undoing(db, dataset, row).run()


def tend_imports(db: Database, dataset_name: str | None = None) -> None:
    """Settle the imports and the undoings whose process has died, and delete what is no longer kept."""
    with db.read() as connection:
        is_due = imports.c.status.in_([Status.RUNNING, Status.UNDOING]) & is_silent(connection)
        is_over = (imports.c.status == Status.EXPIRED) | is_old(connection)
        query = select(imports).where(is_due | is_over).order_by(imports.c.serial)
        rows = connection.execute(query.filter_by(dataset_name=dataset_name) if dataset_name else query).all()
    for row in rows:
        if row.status == Status.RUNNING:
            fail_silent_imports(db, row.dataset_name)
        elif row.status == Status.UNDOING:
            with suppress(NotFoundError):
                _Undoing(db, get_dataset(db, row.dataset_name), row).run()
        else:
            _delete_record(db, row)


class _Undoing:
    """The steps that undo one import."""

    def __init__(self, db: Database, dataset: Dataset, record: Row[Any]) -> None:
        self._db = db
        self._dataset = dataset
        self._record = record
        self._serial: int = record.serial
        events = (file.imported for file in FILES.validate_json(record.files) if file.kind is Kind.INTERACTIONS)
        self._is_logged = sum(events) <= MAX_LOGGED_EVENTS

    def run(self) -> None:
        links = {table_of(kind) for kind in kinds_of(self._record)} - BLANK.keys()
        with heartbeat(self._db, self._serial):
            if interactions in links:
                # These come first, as they go by the marks of the events that took their places.
                self._in_steps(self._restore_removed)
            for table in links:
                self._in_steps(partial(self._restore_changed, table))
                # A merge may carry a marked link to where the search has been already.
                while self._delete_added(table):
                    pass
            for table in BLANK:
                self._in_steps(partial(revert_entities, self._record, table))
            if interactions in links:
                refresh_types(self._db, get_dataset(self._db, self._dataset.name))
            self._in_steps(self._finish)

    def _in_steps(self, run: Callable[[Step, Dataset], object]) -> None:
        in_steps(
            self._db, self._dataset.id, lambda step: run(step, _lock(step.connection, self._dataset)), ROWS_PER_STEP
        )

    def _restore_removed(self, step: Step, dataset: Dataset) -> None:
        """An event that was moved stays away if its new row has been written since. Both would count."""
        connection = step.connection
        journal = JOURNALS[interactions]
        if not (kept := step.take(journal, journal.c.serial == self._serial, journal.c.removal.is_not(None))):
            return
        given = f"({select_rows(connection, interactions, ('user_id', 'item_id'))}) AS given"
        query = text(f"SELECT DISTINCT t.user_id, t.item_id, t.imported_by FROM {events_of_pairs(connection, given)}")
        pairs = as_parameter([(event.user_id, event.item_id) for event in kept])
        marks = set(map(tuple, connection.execute(query, {"dataset": dataset.id, **pairs})))
        present = {(user_id, item_id) for user_id, item_id, _ in marks}
        due = [
            event
            for event in kept
            if (event.user_id, event.item_id, self._serial) in marks
            or (event.removal == Removal.DOUBLED and (event.user_id, event.item_id) in present)
        ]
        if due:
            statement = upsert(connection, interactions).values(dataset_id=dataset.id, revision=dataset.revision + 1)
            restoring = statement.on_conflict_do_update(
                index_elements=list(interactions.primary_key),
                set_={name: statement.excluded[name] for name in Event._fields},
                where=interactions.c.imported_by == self._serial,
            )
            connection.execute(restoring, [{name: getattr(event, name) for name in Event._fields} for event in due])
            self._note(step, interactions, due)

    def _restore_changed(self, table: Table, step: Step, dataset: Dataset) -> None:
        journal = JOURNALS[table]
        if not (kept := step.take(journal, journal.c.serial == self._serial)):
            return
        names = [column.name for column in table.c if column.name in journal.c]
        same_key = (column == bindparam(f"its_{column.name}") for column in table.primary_key)
        values: dict[str, Any] = {name: bindparam(f"its_{name}") for name in names if not table.c[name].primary_key}
        restoring = update(table).where(*same_key, table.c.imported_by == self._serial).values(values)
        step.connection.execute(restoring, [{f"its_{name}": getattr(link, name) for name in names} for link in kept])
        self._note(step, table, kept)

    def _delete_added(self, table: Table) -> bool:
        """Delete the links that still have the mark, and say whether there were any. They are sought with no lock."""
        has_found = False
        for stretch in stretches(self._db, self._dataset.id, table, LINKS_PER_STRETCH):
            marked = [*stretch, table.c.imported_by == self._serial]
            with self._db.read() as connection:
                is_due = connection.scalar(select(exists().where(*marked)))
            if is_due:
                has_found = True
                self._in_steps(partial(self._delete_links, table, marked))
        return has_found

    def _delete_links(self, table: Table, which: Sequence[ColumnElement[bool]], step: Step, _: Dataset) -> None:
        if links := step.take(table, *which):
            self._note(step, table, links)

    def _note(self, step: Step, table: Table, links: Sequence[Row[Any]]) -> None:
        """Bring up to date all that follows from these links. To the schedule, undone events are new ones."""
        connection = step.connection
        first, second, *_ = key_columns(table)
        pairs = {(getattr(link, first), getattr(link, second)) for link in links}
        if table is item_edges:
            touch_items(connection, step.dataset_id, [end for pair in pairs for end in pair])
        elif table is not interactions:
            record_change(connection, step.dataset_id)
        else:
            dataset = changed_dataset(connection, step.dataset_id, events=len(links))
            if self._is_logged:
                log_pairs(connection, dataset.id, dataset.revision, pairs)
            else:
                log_everything(connection, dataset.id, dataset.revision)
            credit_pairs(connection, dataset, list(pairs))

    def _finish(self, step: Step, dataset: Dataset) -> None:
        is_first = _set(step.connection, self._record, status=Status.UNDONE)
        if is_first and self._record.is_first_catalogue:
            record_change(step.connection, dataset.id)
            set_columns(step.connection, dataset.id, catalogued_at=None)


def _lock(connection: Connection, dataset: Dataset) -> Dataset:
    lock_links(connection, dataset.name, Intent.DELETE)
    return dataset_by_id(connection, dataset.id, lock=True)


def _set(connection: Connection, record: Row[Any], **values: Any) -> bool:
    """Change the record of an import that is not yet undone, and say whether it was not."""
    this = imports.c.serial == record.serial, imports.c.status.in_([Status.IMPORTED, Status.UNDOING])
    return bool(connection.execute(update(imports).where(*this).values(values)).rowcount)


def _delete_record(db: Database, record: Row[Any]) -> None:
    """The record goes last, since erasure finds a journal by it."""
    this = imports.c.serial == record.serial
    with db.write() as connection:
        expiring = update(imports).where(this, imports.c.status == record.status).values(expired())
        if not connection.execute(expiring).rowcount:
            return

    def take_journal(step: Step) -> None:
        # Other writers delete from journals too, under this lock.
        step.connection.execute(select(datasets.c.id).filter_by(id=record.dataset_id).with_for_update())
        for journal in JOURNALS.values():
            step.take(journal, journal.c.serial == record.serial)
        if step.is_last:
            step.connection.execute(delete(imports).where(this))

    in_steps(db, record.dataset_id, take_journal)
