"""Writing streams of batches, all or nothing.

The streams are staged first, so other writers wait for the merge alone and not for the file.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import groupby, islice
from operator import itemgetter
from typing import Any, NamedTuple

import orjson
import pyarrow as pa
from sqlalchemy import BigInteger, Connection, RowMapping, Table, case, exc, false, func, literal, or_, select, true
from sqlalchemy import literal_column as raw

from store.domain.batches import CLEARING
from store.domain.kinds import Kind
from store.impressions.attribution import credit_regrouped
from store.journal.attempts import Attempt
from store.journal.entities import has_entries, is_journaled
from store.journal.recording import Journal
from store.journal.records import ImportedFile
from store.sql.database import Database, allow_slow, transaction, upsert
from store.sql.datasets import (
    Dataset,
    check_name,
    dataset_by_id,
    ensure_dataset,
    find_dataset,
    get_dataset,
    record_change,
    set_columns,
)
from store.sql.locks import Intent
from store.sql.stored_types import refresh_types
from store.sql.tables import BLANK, id_name, interactions, is_described, items, temporary_table
from store.writing.entities import FLAGS, merge_entities
from store.writing.first_catalogue import is_first_catalogue, note_first_catalogue
from store.writing.links import Links, record_edges, upsert_links
from store.writing.replacing import Replacement, find_absent, withdraw_absent
from store.writing.staged_events import write_staged_events
from store.writing.staging import MANY_ROWS, Load, Staged, forward_merged_ids, keep_changed, latest_links, stage

_MEMORY_KIB = 32_768
_ROWS_AT_ONCE = 2_000


class Undoable(NamedTuple):
    """What makes loads an import that can be undone."""

    attempt: Attempt
    files: Callable[[], Sequence[ImportedFile]]
    """It is called once the loads are merged."""


def write_batches(db: Database, name: str, kind: Kind, batches: Iterable[pa.RecordBatch]) -> int:
    """Store batches in the kind's schema and return their number of rows. Later rows replace earlier ones."""
    return write_loads(db, name, [Load(kind, batches)])[0]


def write_loads(
    db: Database,
    name: str,
    loads: Iterable[Load],
    before_commit: Callable[[Connection], object] = lambda _: None,
    undoable: Undoable | None = None,
) -> list[int]:
    """Store the loads in one transaction, links first and otherwise in their order. Return the number of rows in each.

    Each kind of link should be one load, and the kinds always in the same order, so that two imports cannot deadlock.
    `before_commit` may add to the transaction, or raise to undo it.
    """
    check_name(name)
    with _staging(db) as connection:
        staged = [stage(connection, load, f"staged_{number}") for number, load in enumerate(loads)]
        links = [(part, latest_links(connection, part, "first")) for part in staged if part.table not in BLANK]
        entities = [(part, _repeated_ids(connection, part, "first")) for part in staged if part.table in BLANK]
        intent = Intent.IMPORT_RETRIES if any(part.has_ids for part in staged) else Intent.IMPORT_LINKS
        # PostgreSQL stays in one transaction, since a pooler may give the next to another session.
        if db.is_sqlite:
            connection.commit()
        with transaction(connection, slow=True):
            dataset = ensure_dataset(connection, name, intent)
            catalogued = sum(part.count for part in staged if part.load.is_catalogue)
            is_first = is_first_catalogue(connection, dataset, catalogued)
            journal = Journal(connection, dataset, undoable.attempt) if undoable else None
            removed = _merge_links(connection, dataset, links, journal)
            for part, repeated in entities:
                _merge_load(connection, dataset.id, part, repeated, journal)
            if is_first:
                note_first_catalogue(connection, dataset.id)
            if journal and undoable:
                journal.close(undoable.files(), is_first_catalogue=is_first)
            before_commit(connection)
        large = {part.table.name for part in staged if part.count > MANY_ROWS and part.table not in BLANK}
        if large and not db.is_sqlite:
            # Until autovacuum comes round, queries would be planned as for the tables before the import.
            with suppress(exc.DBAPIError), transaction(connection):
                connection.exec_driver_sql(f"ANALYZE (SKIP_LOCKED) {', '.join(sorted(large))}, users, items")
    if removed:
        refresh_types(db, get_dataset(db, name))
    return [part.count for part in staged]


def try_replacement(db: Database, name: str, batches: Iterable[pa.RecordBatch], replacement: Replacement) -> None:
    """Have a replacement of the catalogue approved or refused, and store nothing."""
    with _staging(db) as connection:
        staged = stage(connection, Load(Kind.ITEMS, batches), "staged")
        if dataset := find_dataset(connection, name):
            find_absent(connection, dataset.id, staged.rows, replacement)


@contextmanager
def _staging(db: Database) -> Iterator[Connection]:
    """A connection for temporary tables, in a transaction that holds no lock."""
    with db.connect() as connection:
        try:
            if db.is_sqlite:
                connection.exec_driver_sql(f"PRAGMA cache_size = -{_MEMORY_KIB}")
                connection.exec_driver_sql("BEGIN")
            else:
                allow_slow(connection)
                connection.exec_driver_sql(f"SET LOCAL work_mem = {_MEMORY_KIB}")
            yield connection
        finally:
            # Closing the connection drops the temporary tables, whatever state the transaction is in.
            connection.invalidate()


def _merge_links(
    connection: Connection, dataset: Dataset, loads: Sequence[tuple[Staged, Links]], journal: Journal | None
) -> int:
    """Upsert every load before the dataset's row is taken. Return how many stored events were removed."""
    edges = [
        (
            staged,
            latest_links(connection, staged, "revised") if forward_merged_ids(connection, dataset, staged) else links,
        )
        for staged, links in loads
        if staged.table is not interactions
    ]
    for staged, links in edges:
        keep_changed(connection, journal, staged, links)
    changed = [links for _, links in edges if upsert_links(connection, dataset, links, journal)]
    removed = sum(
        write_staged_events(connection, dataset, staged, links, journal)
        for staged, links in loads
        if staged.table is interactions
    )
    for links in changed:
        record_edges(connection, dataset, links, journal)
    return removed


def _repeated_ids(connection: Connection, staged: Staged, version: str) -> Table:
    key = staged.rows.c[id_name(staged.table)]
    repeats = select(key).group_by(key).having(func.count() > 1)
    return temporary_table(connection, f"{staged.rows.name}_{version}_repeated", repeats)


def _merge_load(
    connection: Connection, dataset_id: int, staged: Staged, repeated: Table, journal: Journal | None
) -> None:
    """Merge a load of users or items."""
    table = staged.table
    if forward_merged_ids(connection, dataset_by_id(connection, dataset_id, lock=True), staged):
        repeated = _repeated_ids(connection, staged, "revised")
    if journal:
        if staged.load.replaces:
            journal.watch_catalogue()
        journal.watch_described(table, staged.rows.c[id_name(table)], only_fills=staged.load.only_fills)
    if staged.load.replaces:
        withdraw_absent(connection, dataset_id, staged.rows, staged.load.replaces)
    # That may have raised the revision, so the dataset is read anew.
    _merge_entities(connection, dataset_by_id(connection, dataset_id), staged, repeated, can_be_undone=bool(journal))


def _merge_entities(
    connection: Connection, dataset: Dataset, staged: Staged, repeated: Table, *, can_be_undone: bool
) -> None:
    """Write in one statement the records that merge no features and flag no user, and the others one by one."""
    table = staged.table
    new = staged.rows.c
    key = new[id_name(table)]
    joined = staged.rows.outerjoin(table, (table.c.dataset_id == dataset.id) & (table.c[key.name] == key))
    stored = func.coalesce(table.c.features, "{}")
    given = _given_fields(staged)
    after = _fields_after(staged, given)
    if replacement := staged.load.replaces:
        after["features"] = new.features
        mixed = (stored != new.features) & replacement.has_other_features(connection, stored)
    else:
        after["features"] = case((new.features == "{}", stored), else_=new.features)
        mixed = (stored != "{}") & (
            ((new.features != "{}") & (stored != new.features)) | new.with_removals.is_not(None)
        )
    mixed |= key.in_(select(repeated))
    if not can_be_undone and has_entries(connection, table, dataset.id):
        mixed |= is_journaled(table, dataset.id, key)
    if table is not items:
        mixed |= after["ignored"] != func.coalesce(table.c.ignored, false())
    given |= {key.name: key, "features": func.coalesce(new.with_removals, new.features), "stored": stored}
    given["place"] = raw(f"{staged.rows.name}.rowid", BigInteger)
    one_by_one = select(*(value.label(name) for name, value in given.items())).select_from(joined).where(mixed)
    set_aside = temporary_table(connection, f"{staged.rows.name}_set_aside", one_by_one)
    moved = None
    if table is items and dataset.placements_revision:
        is_moved = items.c.item_id.is_not(None) & items.c.parent_id.is_distinct_from(after["parent_id"])
        old_parents = select(key, items.c.parent_id).select_from(joined).where(is_moved, ~mixed)
        moved = temporary_table(connection, f"{staged.rows.name}_moved", old_parents)

    changes = or_(*(table.c[column].is_distinct_from(value) for column, value in after.items()))
    rows = select(literal(dataset.id), literal(dataset.revision + 1), key, *after.values()).select_from(joined)
    insert = upsert(connection, table).from_select(
        ["dataset_id", "revision", key.name, *after], rows.where(changes, ~mixed)
    )
    replaced = {column: insert.excluded[column] for column in ([*after, "revision"] if table is items else after)}
    merging = insert.on_conflict_do_update(index_elements=list(table.primary_key), set_=replaced)
    if connection.execute(merging.execution_options(preserve_rowcount=True)).rowcount:
        revision = record_change(connection, dataset.id)
        if table is items:
            set_columns(connection, dataset.id, items_revision=revision)
    if moved is not None:
        for part in connection.execute(select(moved).execution_options(yield_per=_ROWS_AT_ONCE)).partitions():
            credit_regrouped(connection, dataset, {row.item_id: row.parent_id for row in part})

    in_order = select(set_aside).order_by(set_aside.c[key.name], set_aside.c.place)
    by_id = groupby(
        connection.execute(in_order.execution_options(yield_per=_ROWS_AT_ONCE)).mappings(), itemgetter(key.name)
    )
    records = (_as_one_record(own, staged.load) for _, own in by_id)
    while run := list(islice(records, _ROWS_AT_ONCE)):
        merge_entities(connection, table, dataset.id, run, can_be_undone=can_be_undone)


def _given_fields(staged: Staged) -> dict[str, Any]:
    """Return each staged record's fields, but for its id and its features. A null keeps what is stored."""
    new = staged.rows.c
    given: dict[str, Any] = {flag: new[flag] for flag in FLAGS[staged.table]}
    if staged.table is not items:
        return given
    if staged.load.only_fills:
        return (
            given
            | {field: func.coalesce(items.c[field], new[field]) for field in CLEARING}
            | {"described": is_described}
        )
    has_other_title = new.title.is_not(None) & new.title.is_distinct_from(items.c.title)
    has_other_features = (new.features != "{}") & new.features.is_distinct_from(items.c.features)
    describes = has_other_title | has_other_features if staged.load.is_export else true()
    described = case(
        (func.coalesce(new.described, describes), true()),
        (new.described.is_not(None), is_described),
        else_=items.c.described,
    )
    return given | {field: new[field] for field in CLEARING} | {"described": described}


def _fields_after(staged: Staged, given: dict[str, Any]) -> dict[str, Any]:
    """Return what those fields are once the record is merged."""
    table = staged.table
    unnamed = dict(table.c.items()) | (staged.load.replaces.defaults if staged.load.replaces else {})
    after: dict[str, Any] = {
        flag: func.coalesce(given[flag], unnamed[flag], BLANK[table][flag]) for flag in FLAGS[table]
    }
    if table is items:
        for field, clearing in CLEARING.items():
            after[field] = func.nullif(func.coalesce(given[field], unnamed[field]), clearing)
        after |= {"described": given["described"], "deleted": false()}
    return after


def _as_one_record(rows: Iterable[RowMapping], load: Load) -> dict[str, Any]:
    """Combine the rows of one id, in which later values replace earlier ones."""
    record: dict[str, Any] = {}
    features: dict[str, Any] = {}
    for row in rows:
        record |= {name: value for name, value in row.items() if value is not None or name not in record}
        features |= orjson.loads(row["features"])
    stored = orjson.loads(record["stored"])
    record["features"] = features | stored if load.only_fills else features
    return load.replaces.completed(record, stored) if load.replaces else record
