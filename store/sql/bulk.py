"""Writing a stream of batches through the database's bulk path, all or nothing.

The stream is staged first, with no lock held, so other writers wait for the merge alone and not for the file.
"""

import tempfile
from collections.abc import Iterable
from typing import Any

import orjson
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from sqlalchemy import BigInteger, Column, Connection, FromClause, Identity, MetaData, Table, func, select
from sqlalchemy import literal_column as raw
from sqlalchemy.dialects.postgresql import distinct_on

from store.batches import SCHEMAS
from store.kinds import Kind
from store.sql.database import Database, is_sqlite, transaction
from store.sql.datasets import check_name, ensure_dataset
from store.sql.entities import merge_entities
from store.sql.links import given_columns, key_columns, merge_links
from store.sql.tables import NO_TIMESTAMP, table_of


def write_batches(db: Database, name: str, kind: Kind, batches: Iterable[pa.RecordBatch]) -> int:
    """Store batches in the kind's schema and return their number of rows. Later rows replace earlier ones."""
    check_name(name)
    write = _write_entities if kind in (Kind.USERS, Kind.ITEMS) else _write_links
    return write(db, name, kind, batches)


def _write_entities(db: Database, name: str, kind: Kind, batches: Iterable[pa.RecordBatch]) -> int:
    count = 0
    with tempfile.TemporaryFile() as spool:
        with pa.ipc.new_stream(spool, SCHEMAS[kind]) as writer:
            for batch in batches:
                writer.write_batch(batch)
                count += batch.num_rows
        spool.seek(0)
        with db.write(slow=True) as connection:
            dataset = ensure_dataset(connection, name)
            for batch in pa.ipc.open_stream(spool):
                records = [row | {"features": orjson.loads(row["features"] or "{}")} for row in batch.to_pylist()]
                merge_entities(connection, table_of(kind), dataset.id, records)
    return count


def _write_links(db: Database, name: str, kind: Kind, batches: Iterable[pa.RecordBatch]) -> int:
    table = table_of(kind)
    with db.connect() as connection:
        try:
            staged = _create_stage(connection, table)
            count = sum(_stage(connection, staged, _as_stored(batch)) for batch in batches)
            connection.commit()
            with transaction(connection, slow=True):
                dataset = ensure_dataset(connection, name)
                merge_links(connection, table, dataset, _latest(connection, table, staged), staged)
        finally:
            # Closing the connection drops the temporary table, whatever state the transaction is in.
            connection.invalidate()
    return count


def _as_stored(batch: pa.RecordBatch) -> pa.RecordBatch:
    if "source" in batch.schema.names:
        ends = batch["source"], batch["target"]
        columns = {"source": pc.min_element_wise(*ends), "target": pc.max_element_wise(*ends)}
        return pa.record_batch(columns | {"weight": batch["weight"]})
    filled = {"type": batch["type"].fill_null(""), "timestamp": batch["timestamp"].fill_null(NO_TIMESTAMP)}
    names = given_columns(table_of(Kind.INTERACTIONS))
    return pa.record_batch({name: filled.get(name, batch[name]) for name in names})


def _create_stage(connection: Connection, table: Table) -> Table:
    columns = [Column(name, table.c[name].type) for name in given_columns(table)]
    if is_sqlite(connection):
        connection.exec_driver_sql("BEGIN")
    else:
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


def _latest(connection: Connection, table: Table, staged: Table) -> FromClause:
    """The last staged row of each key, in key order."""
    keys = [staged.c[name] for name in key_columns(table)]
    if is_sqlite(connection):
        # Beside max(), SQLite takes the other columns from the row that has the maximum.
        return select(staged, func.max(raw("rowid"))).group_by(*keys).subquery()
    return select(staged).ext(distinct_on(*keys)).order_by(*keys, staged.c.rowid.desc()).subquery()
