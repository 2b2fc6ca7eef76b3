"""Writing streams of batches, all or nothing.

The streams are staged first, so other writers wait for the merge alone and not for the file.
"""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

import orjson
import pyarrow as pa
from sqlalchemy import BigInteger, Connection, Table, case, exc, false, func, literal, or_, select, true
from sqlalchemy import literal_column as raw

from store.domain.batches import CLEARING
from store.domain.kinds import Kind
from store.sql.database import Database, allow_slow, transaction, upsert
from store.sql.datasets import (
    Dataset,
    check_name,
    dataset_by_id,
    ensure_dataset,
    get_dataset,
    record_change,
    set_columns,
)
from store.sql.locks import Intent
from store.sql.stored_types import refresh_types
from store.sql.tables import id_name, interactions, is_described, items, temporary_table
from store.writing.entities import BLANK, FLAGS, merge_entities
from store.writing.first_catalogue import is_first_catalogue, note_first_catalogue
from store.writing.links import Links, record_edges, upsert_links
from store.writing.staged_events import write_staged_events
from store.writing.staging import MANY_ROWS, Load, Staged, forward_merged_ids, latest_links, stage

_MEMORY_KIB = 32_768


def write_batches(db: Database, name: str, kind: Kind, batches: Iterable[pa.RecordBatch]) -> int:
    """Store batches in the kind's schema and return their number of rows. Later rows replace earlier ones."""
    return write_loads(db, name, [Load(kind, batches)])[0]


def write_loads(db: Database, name: str, loads: Iterable[Load]) -> list[int]:
    """Store the loads in one transaction, links first and otherwise in their order. Return the number of rows in each.

    Each kind of link should be one load, and the kinds always in the same order, so that two imports cannot deadlock.
    """
    check_name(name)
    with db.connect() as connection:
        try:
            if db.is_sqlite:
                connection.exec_driver_sql(f"PRAGMA cache_size = -{_MEMORY_KIB}")
                connection.exec_driver_sql("BEGIN")
            else:
                allow_slow(connection)
                connection.exec_driver_sql(f"SET LOCAL work_mem = {_MEMORY_KIB}")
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
                removed = _merge_links(connection, dataset, links)
                for part, repeated in entities:
                    # Each merge may raise the revision, so the dataset is read anew.
                    _merge_entities(connection, dataset_by_id(connection, dataset.id, lock=True), part, repeated)
                if is_first:
                    note_first_catalogue(connection, dataset.id)
            large = {part.table.name for part in staged if part.count > MANY_ROWS and part.table not in BLANK}
            if large and not db.is_sqlite:
                # Until autovacuum comes round, queries would be planned as for the tables before the import.
                with suppress(exc.DBAPIError), transaction(connection):
                    connection.exec_driver_sql(f"ANALYZE (SKIP_LOCKED) {', '.join(sorted(large))}, users, items")
        finally:
            # Closing the connection drops the temporary tables, whatever state the transaction is in.
            connection.invalidate()
    if removed:
        refresh_types(db, get_dataset(db, name))
    return [part.count for part in staged]


def _merge_links(connection: Connection, dataset: Dataset, loads: Sequence[tuple[Staged, Links]]) -> int:
    """Upsert every load before the dataset's row is taken. Return how many stored events were removed."""
    edges = [
        latest_links(connection, staged, "revised") if forward_merged_ids(connection, dataset, staged) else links
        for staged, links in loads
        if staged.table is not interactions
    ]
    changed = [links for links in edges if upsert_links(connection, dataset, links)]
    removed = sum(
        write_staged_events(connection, dataset, staged, links)
        for staged, links in loads
        if staged.table is interactions
    )
    for links in changed:
        record_edges(connection, dataset, links)
    return removed


def _repeated_ids(connection: Connection, staged: Staged, version: str) -> Table:
    key = staged.rows.c[id_name(staged.table)]
    repeats = select(key).group_by(key).having(func.count() > 1)
    return temporary_table(connection, f"{staged.rows.name}_{version}_repeated", repeats)


def _merge_entities(connection: Connection, dataset: Dataset, staged: Staged, repeated: Table) -> None:
    """Write in one statement the records that merge no features and flag no user, and the others one by one."""
    if forward_merged_ids(connection, dataset, staged):
        repeated = _repeated_ids(connection, staged, "revised")
    table = staged.table
    new = staged.rows.c
    only_fills = staged.load.only_fills
    key = new[id_name(table)]
    joined = staged.rows.outerjoin(table, (table.c.dataset_id == dataset.id) & (table.c[key.name] == key))
    stored = func.coalesce(table.c.features, "{}")
    differs = ((new.features != "{}") & (stored != new.features)) | new.with_removals.is_not(None)
    mixed = ((stored != "{}") & differs) | key.in_(select(repeated))
    given: dict[str, Any] = {key.name: key, "features": func.coalesce(new.with_removals, new.features)}
    after: dict[str, Any] = {"features": case((new.features == "{}", stored), else_=new.features)}
    for flag in FLAGS[table]:
        given[flag] = new[flag]
        after[flag] = func.coalesce(new[flag], table.c[flag], BLANK[table][flag])
    if table is items:
        for field, clearing in CLEARING.items():
            given[field] = func.coalesce(items.c[field], new[field]) if only_fills else new[field]
            after[field] = func.nullif(func.coalesce(given[field], items.c[field]), clearing)
        given["described"] = after["described"] = is_described if only_fills else true()
        after["deleted"] = false()
    else:
        mixed |= after["ignored"] != func.coalesce(table.c.ignored, false())
    given["place"] = raw(f"{staged.rows.name}.rowid", BigInteger)
    given["kept"] = stored if only_fills else literal("{}")
    one_by_one = select(*(value.label(name) for name, value in given.items())).select_from(joined).where(mixed)
    set_aside = temporary_table(connection, f"{staged.rows.name}_set_aside", one_by_one)

    changes = or_(*(table.c[column].is_distinct_from(value) for column, value in after.items()))
    rows = select(literal(dataset.id), literal(dataset.revision + 1), key, *after.values()).select_from(joined)
    insert = upsert(connection, table).from_select(
        ["dataset_id", "revision", key.name, *after], rows.where(~mixed, changes)
    )
    replaced = {column: insert.excluded[column] for column in ([*after, "revision"] if table is items else after)}
    merging = insert.on_conflict_do_update(index_elements=list(table.primary_key), set_=replaced)
    if connection.execute(merging.execution_options(preserve_rowcount=True)).rowcount:
        revision = record_change(connection, dataset.id)
        if table is items:
            set_columns(connection, dataset.id, items_revision=revision)

    in_order = select(set_aside).order_by(set_aside.c.place).execution_options(yield_per=2_000)
    for part in connection.execute(in_order).mappings().partitions():
        records = [{**row, "features": orjson.loads(row["features"]) | orjson.loads(row["kept"])} for row in part]
        merge_entities(connection, table, dataset.id, records)
