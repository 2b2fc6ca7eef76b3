"""Writing an import's journal, in the transaction that stores its rows.

Of two imports that give the same record, the later one rests on the earlier, and must be undone first. A journal then
never has to tell what the later one would have done alone.
"""

from collections.abc import Mapping, Sequence
from enum import StrEnum
from typing import Any

from sqlalchemy import (
    Boolean,
    Column,
    ColumnElement,
    Connection,
    CursorResult,
    FromClause,
    Integer,
    MetaData,
    Table,
    bindparam,
    exists,
    literal,
    literal_column,
    select,
    text,
    type_coerce,
    update,
)

from store.domain.errors import ConflictError
from store.domain.kinds import Kind
from store.journal.attempts import Attempt
from store.journal.entities import as_json, blank_json, fields_of
from store.journal.forgetting import has_link
from store.journal.joins import listed, with_stored
from store.journal.records import ImportedFile, Status, kinds_of
from store.sql.database import is_sqlite, upsert
from store.sql.datasets import Dataset, dataset_by_id
from store.sql.tables import BLANK, JOURNALS, KEPT_UNLESS_GIVEN, Name, id_name, imports, interactions, items

SERIAL = bindparam("serial", type_=Integer)


class Removal(StrEnum):
    """Why an import removed a stored event."""

    MOVED = "moved"
    """It wrote the event under another key."""
    DOUBLED = "doubled"
    """The event was stored under that other key too."""


class Journal:
    """What one import replaces. Its writers call it before each change."""

    def __init__(self, connection: Connection, dataset: Dataset, attempt: Attempt) -> None:
        self.serial = attempt.serial
        self._connection = connection
        self._dataset_id = dataset.id
        self._attempt = attempt
        self._rests_on: set[int] = set()
        self._stood = self._standing()
        self._watched = {table: _watch_list(connection, table) for table in BLANK}
        undoing = select(imports.c.id).filter_by(dataset_id=dataset.id, status=Status.UNDOING)
        if other := connection.scalar(undoing.limit(1)):
            raise ConflictError(f"The import {other!r} is being undone. Send this one again when that has ended.")

    def keep_changed(self, table: Table, rows: FromClause) -> None:
        """Keep the stored links that these rows are about to change. To keep one too many does no harm."""
        connection = self._connection
        if not connection.scalar(select(exists().where(table.c.dataset_id == self._dataset_id))):
            return
        differs = _differs(connection, table)
        names = _copied(table)
        with with_stored(connection, self._dataset_id, rows, table) as source:
            matches = f"{source} WHERE {_is_stored(table)}"
            found = self._run(f"SELECT DISTINCT t.imported_by, {differs} AS differs FROM {matches}").all()
            if any(row.differs for row in found):
                self._run(f"""
                    INSERT INTO {JOURNALS[table].name} (serial, {listed(names)})
                    SELECT :serial, {listed(names, "t.")} FROM {matches} AND {differs} ON CONFLICT DO NOTHING
                """)
        self._rests_on |= {row.imported_by for row in found} & self._standing().keys()

    def keep_removed(self, events: Sequence[Mapping[str, Any]]) -> None:
        """Keep stored events that are about to be deleted."""
        own = {"dataset_id": self._dataset_id, "serial": self.serial, "removal": Removal.MOVED.value}
        keeping = upsert(self._connection, JOURNALS[interactions]).values(own).on_conflict_do_nothing()
        self._connection.execute(keeping, events)

    def keep_removed_where(self, *which: ColumnElement[bool]) -> None:
        """As `keep_removed`, for the stored events that meet some conditions."""
        names = tuple(_copied(interactions))
        events = select(literal(self.serial), literal(Removal.MOVED.value), *interactions.c[names]).where(*which)
        copying = upsert(self._connection, JOURNALS[interactions]).from_select(["serial", "removal", *names], events)
        self._connection.execute(copying.on_conflict_do_nothing())

    def watch_new(self, table: Table, ids: ColumnElement[str]) -> None:
        """Note which users or items are about to be registered. This and what follows need the dataset's lock."""
        self._watch(table, ids, f"NOT {_is_stored(table)}")

    def watch_described(self, table: Table, ids: ColumnElement[str], *, only_fills: bool) -> None:
        """Note how the users or items are that some records are about to be merged into."""
        self._watch(table, ids, "true")
        journal = JOURNALS[table].c
        key = id_name(table)
        is_watched = exists().where(self._watched[table].c[key] == journal[key])
        was_blank = journal.before.is_(None) | (journal.before == literal_column(blank_json(self._connection, table)))
        # To fill is to give what is lacking, which nothing is of a record that was described before both imports.
        matters = (was_blank & journal.after.is_not(None)) | (False if only_fills else journal.before.is_not(None))
        for serial in self._standing().keys() - self._rests_on:
            own = journal.dataset_id == self._dataset_id, journal.serial == serial
            if self._connection.scalar(select(exists().where(*own, matters, is_watched))):
                self._rests_on.add(serial)

    def watch_catalogue(self) -> None:
        """Note how all items are, before a catalogue replaces them."""
        self._run(f"""
            INSERT INTO {self._watched[items].name} SELECT t.item_id, true, {listed(fields_of(items), "t.")}
            FROM items t WHERE t.dataset_id = :dataset AND NOT t.deleted ON CONFLICT DO NOTHING
        """)

    def close(self, files: Sequence[ImportedFile], *, is_first_catalogue: bool) -> None:
        """Keep the users and items that have changed, and record the import as stored."""
        connection = self._connection
        dataset = dataset_by_id(connection, self._dataset_id, lock=True)
        for table in BLANK:
            self._keep_watched(table)
        self._note_doubles()
        # One that ran beside this may have had some of the same rows, and neither could see the other's.
        kinds = {file.kind for file in files}
        beside = {serial for serial, own in self._standing().items() if serial not in self._stood and own & kinds}
        self._attempt.finish(connection, dataset, files, self._rests_on | beside, is_first_catalogue=is_first_catalogue)

    def _standing(self) -> dict[int, set[Kind]]:
        """Return the serials of the imports that can be undone, and their kinds of file."""
        rows = self._connection.execute(select(imports).filter_by(dataset_id=self._dataset_id, status=Status.IMPORTED))
        return {row.serial: kinds_of(row) for row in rows}

    def _run(self, statement: str) -> CursorResult[Any]:
        return self._connection.execute(text(statement), {"dataset": self._dataset_id, "serial": self.serial})

    def _watch(self, table: Table, ids: ColumnElement[str], condition: str) -> None:
        key = id_name(table)
        with with_stored(self._connection, self._dataset_id, select(ids.label(key)).subquery(), table) as source:
            self._run(f"""
                INSERT INTO {self._watched[table].name}
                SELECT given.{key}, {_is_stored(table)}, {listed(fields_of(table), "t.")}
                FROM {source} WHERE {condition} ON CONFLICT DO NOTHING
            """)

    def _keep_watched(self, table: Table) -> None:
        connection = self._connection
        key = id_name(table)
        before = f"CASE WHEN given.was_stored THEN {as_json(connection, table, 'given')} END"
        after = f"nullif({as_json(connection, table, 't')}, (SELECT {blank_json(connection, table)}))"
        is_same = " AND ".join(_is_same(connection, f"given.{name}", f"t.{name}") for name in fields_of(table))
        with with_stored(connection, self._dataset_id, self._watched[table], table) as source:
            self._run(f"""
                INSERT INTO {JOURNALS[table].name} (dataset_id, serial, {key}, before, after)
                SELECT :dataset, :serial, given.{key}, {before}, {after}
                FROM {source} WHERE {_is_stored(table)} AND NOT (given.was_stored AND {is_same})
            """)

    def _note_doubles(self) -> None:
        kept = JOURNALS[interactions].c
        is_marked = has_link(interactions, interactions.c.imported_by == self.serial)
        removed = kept.dataset_id == self._dataset_id, kept.serial == self.serial, kept.removal.is_not(None)
        self._connection.execute(
            update(JOURNALS[interactions]).where(*removed, ~is_marked).values(removal=Removal.DOUBLED)
        )
        earlier = select(kept.imported_by).where(*removed).distinct()
        self._rests_on |= set(self._connection.scalars(earlier)) & self._standing().keys()


def mark_if_kept(connection: Connection, table: Table) -> ColumnElement[int]:
    """Return the `imported_by` of a stored link that an import changes, for an upsert with the parameter `serial`.

    A request may have written the link since the journal took it. It then gets no mark, and no undoing touches it.
    """
    is_same = " AND ".join(_is_same(connection, f'kept."{name}"', f'{table.name}."{name}"') for name in _values(table))
    key = " AND ".join(f'kept."{column.name}" = {table.name}."{column.name}"' for column in table.primary_key)
    kept = f"(SELECT kept.serial FROM {JOURNALS[table].name} kept WHERE kept.serial = :serial AND {key} AND {is_same})"
    return type_coerce(text(kept).bindparams(SERIAL), Integer)


def _watch_list(connection: Connection, table: Table) -> Table:
    """A temporary table of users or items as they were."""
    fields = (Column(name, table.c[name].type) for name in fields_of(table))
    columns: list[Column[Any]] = [
        Column(id_name(table), Name, primary_key=True),
        Column("was_stored", Boolean),
        *fields,
    ]
    options: dict[str, Any] = {"prefixes": ["TEMPORARY"], "postgresql_on_commit": "DROP", "sqlite_with_rowid": False}
    watched = Table(f"watched_{table.name}", MetaData(), *columns, **options)
    watched.create(connection)
    return watched


def _is_stored(table: Table) -> str:
    """A plain test for null would let SQLite turn the join round, and read all of the dataset's rows."""
    return "(NOT coalesce(t.deleted, true))" if table is items else "(coalesce(t.dataset_id, 0) > 0)"


def _differs(connection: Connection, table: Table) -> str:
    """Return the condition on which `store.writing.links` changes a stored link `t` to a `given` one."""

    def new(name: str) -> str:
        return f"coalesce(given.{name}, t.{name})" if name in KEPT_UNLESS_GIVEN else f"given.{name}"

    names = [name for name in _values(table) if name not in ("arrived_at", "imported_by")]
    return f"NOT ({' AND '.join(_is_same(connection, f't.{name}', new(name)) for name in names)})"


def _is_same(connection: Connection, one: str, other: str) -> str:
    return f"{one} IS {other}" if is_sqlite(connection) else f"{one} IS NOT DISTINCT FROM {other}"


def _copied(table: Table) -> list[str]:
    return [column.name for column in table.c if column.name in JOURNALS[table].c]


def _values(table: Table) -> list[str]:
    return [name for name in _copied(table) if not table.c[name].primary_key]
