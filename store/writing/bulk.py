"""Writing a stream of batches through the database's bulk path, all or nothing.

The stream is staged first, with no lock held, so other writers wait for the merge alone and not for the file.
"""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import orjson
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Connection,
    Identity,
    MetaData,
    Select,
    Table,
    case,
    exc,
    false,
    func,
    literal,
    or_,
    select,
)
from sqlalchemy import literal_column as raw
from sqlalchemy.dialects.postgresql import distinct_on

from store.domain.batches import SCHEMAS
from store.domain.kinds import Kind
from store.domain.records import NO_TIMESTAMP
from store.sql.database import Database, allow_slow, is_sqlite, transaction, upsert
from store.sql.datasets import check_name, dataset_by_id, ensure_dataset, record_change, set_columns
from store.sql.tables import id_name, items, key_columns, table_of
from store.writing.entities import BLANK, merge_entities
from store.writing.links import given_columns, merge_links

_MANY_ROWS = 20_000
_MEMORY_KIB = 32_768


def write_batches(db: Database, name: str, kind: Kind, batches: Iterable[pa.RecordBatch]) -> int:
    """Store batches in the kind's schema and return their number of rows. Later rows replace earlier ones."""
    check_name(name)
    table = table_of(kind)
    if table in BLANK:
        columns = [*SCHEMAS[kind].names, "removed"]
        merge = _merge_entities
    else:
        columns = given_columns(table)
        merge = _merge_in_sqlite if db.is_sqlite else _merge_in_postgres
    with db.connect() as connection:
        try:
            staged = _create_stage(connection, table, columns)
            count = sum(_stage(connection, staged, _as_stored(batch).select(columns)) for batch in batches)
            merge(connection, name, table, staged, count)
        finally:
            # Closing the connection drops the temporary tables, whatever state the transaction is in.
            connection.invalidate()
    return count


def _merge_entities(connection: Connection, name: str, table: Table, staged: Table, count: int) -> None:
    """Write in one statement the records that need no merging of features, and the others one by one."""
    key = staged.c[id_name(table)]
    repeated = _temporary_table(connection, "repeated", select(key).group_by(key).having(func.count() > 1))
    connection.commit()
    with transaction(connection, slow=True):
        dataset = dataset_by_id(connection, ensure_dataset(connection, name).id, lock=True)
        joined = staged.outerjoin(table, (table.c.dataset_id == dataset.id) & (table.c[key.name] == key))
        stored = func.coalesce(table.c.features, "{}")
        differs = (stored != "{}") & (staged.c.features != "{}") & (stored != staged.c.features)
        mixed = differs | staged.c.removed | key.in_(select(repeated))
        given = [staged.c[column] for column in (key.name, *BLANK[table]) if column in staged.c]
        one_by_one = select(*given).select_from(joined).where(mixed).order_by(raw("staged.rowid"))
        set_aside = _temporary_table(
            connection, "set_aside", one_by_one.add_columns(raw("staged.rowid", BigInteger).label("place"))
        )

        after: dict[str, Any] = {"features": case((staged.c.features == "{}", stored), else_=staged.c.features)}
        if table is items:
            after["title"] = func.nullif(func.coalesce(staged.c.title, items.c.title), "")
            after["hidden"] = func.coalesce(staged.c.hidden, items.c.hidden, false())
            after["deleted"] = false()
        changes = or_(*(table.c[column].is_distinct_from(value) for column, value in after.items()))
        rows = select(literal(dataset.id), literal(dataset.revision + 1), key, *after.values()).select_from(joined)
        insert = upsert(connection, table).from_select(
            ["dataset_id", "revision", key.name, *after], rows.where(~mixed, changes)
        )
        replaced = {column: insert.excluded[column] for column in ([*after, "revision"] if table is items else after)}
        replace = insert.on_conflict_do_update(index_elements=list(table.primary_key), set_=replaced)
        if connection.execute(replace.execution_options(preserve_rowcount=True)).rowcount:
            revision = record_change(connection, dataset.id)
            if table is items:
                set_columns(connection, dataset.id, items_revision=revision)

        in_order = select(set_aside).order_by(set_aside.c.place).execution_options(yield_per=2_000)
        for part in connection.execute(in_order).mappings().partitions():
            merge_entities(
                connection, table, dataset.id, [{**row, "features": orjson.loads(row["features"])} for row in part]
            )


def _merge_in_sqlite(connection: Connection, name: str, table: Table, staged: Table, count: int) -> None:
    """SQLite has one writer at a time, so all that can be is worked out before its lock is taken."""
    connection.exec_driver_sql(f"PRAGMA cache_size = -{_MEMORY_KIB}")
    keys = [staged.c[key] for key in key_columns(table)]
    # Beside max(), SQLite takes the other columns from the row that has the maximum.
    latest = _temporary_table(
        connection, "latest", select(staged, func.max(raw("rowid", BigInteger)).label("last")).group_by(*keys)
    )
    ids = [_temporary_table(connection, f"ids_{key.name}", select(latest.c[key.name]).distinct()) for key in keys[:2]]
    stored = connection.scalar(
        select(func.count()).select_from(select(raw("1")).select_from(table).limit(count).subquery())
    )
    # Building an index anew is far quicker than growing it in random order.
    rebuilt = table.indexes if count > max(_MANY_ROWS, stored or 0) else ()
    connection.commit()
    with transaction(connection, slow=True):
        dataset = ensure_dataset(connection, name)
        for index in rebuilt:
            index.drop(connection)
        merge_links(connection, table, dataset, latest, ids)
        for index in rebuilt:
            index.create(connection)


def _merge_in_postgres(connection: Connection, name: str, table: Table, staged: Table, count: int) -> None:
    connection.exec_driver_sql(f"SET work_mem = {_MEMORY_KIB}")
    keys = [staged.c[key] for key in key_columns(table)]
    ids = [_temporary_table(connection, f"ids_{key.name}", select(key).distinct()) for key in keys[:2]]
    latest = select(staged).ext(distinct_on(*keys)).order_by(*keys, staged.c.rowid.desc()).subquery()
    connection.commit()
    with transaction(connection, slow=True):
        merge_links(connection, table, ensure_dataset(connection, name), latest, ids)
    if count > _MANY_ROWS:
        # Until autovacuum comes round, queries would be planned as for the table before the import.
        with suppress(exc.DBAPIError), transaction(connection):
            connection.exec_driver_sql(f"ANALYZE (SKIP_LOCKED) {table.name}, users, items")


def _temporary_table(connection: Connection, name: str, query: Select[Any]) -> Table:
    """Store a query's rows, in its order, in a temporary table."""
    columns = (Column(column.name, column.type) for column in query.selected_columns)
    table = Table(name, MetaData(), *columns, prefixes=["TEMPORARY"])
    table.create(connection)
    connection.execute(table.insert().from_select(list(table.c), query))
    return table


def _as_stored(batch: pa.RecordBatch) -> pa.RecordBatch:
    if "features" in batch.schema.names:
        features = [orjson.loads(text or "{}") for text in batch["features"].to_pylist()]
        in_order = pa.array([orjson.dumps(named, option=orjson.OPT_SORT_KEYS) for named in features], pa.string())
        removed = pa.array([None in named.values() for named in features], pa.bool_())
        return batch.drop_columns("features").append_column("features", in_order).append_column("removed", removed)
    if "source" in batch.schema.names:
        ends = batch["source"], batch["target"]
        columns = {"source": pc.min_element_wise(*ends), "target": pc.max_element_wise(*ends)}
        return pa.record_batch(columns | {"weight": batch["weight"]})
    filled = {"type": batch["type"].fill_null(""), "timestamp": batch["timestamp"].fill_null(NO_TIMESTAMP)}
    return pa.record_batch({name: filled.get(name, batch[name]) for name in batch.schema.names})


def _create_stage(connection: Connection, table: Table, names: list[str]) -> Table:
    columns: list[Column[Any]] = [Column(name, Boolean if name == "removed" else table.c[name].type) for name in names]
    if is_sqlite(connection):
        connection.exec_driver_sql("BEGIN")
    else:
        allow_slow(connection)
        columns.append(Column("rowid", BigInteger, Identity(cache=100_000)))
    staged = Table("staged", MetaData(), *columns, prefixes=["TEMPORARY"])
    staged.create(connection)
    return staged


def _stage(connection: Connection, staged: Table, batch: pa.RecordBatch) -> int:
    driver: Any = connection.connection.driver_connection
    if is_sqlite(connection):
        rows = zip(*(column.to_pylist() for column in batch.columns), strict=True)
        driver.executemany(f"INSERT INTO {staged.name} VALUES ({', '.join('?' * batch.num_columns)})", rows)
    else:
        text = pa.BufferOutputStream()
        pyarrow.csv.write_csv(batch, text, pyarrow.csv.WriteOptions(include_header=False))
        names = ", ".join(f'"{name}"' for name in batch.schema.names)
        with driver.cursor().copy(f"COPY {staged.name} ({names}) FROM STDIN (FORMAT csv)") as copy:
            copy.write(memoryview(text.getvalue()))
    return batch.num_rows
