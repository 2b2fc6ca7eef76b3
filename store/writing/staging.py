"""Putting streams of batches into temporary tables, through the database's bulk path and with no lock held."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import orjson
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from sqlalchemy import BigInteger, Column, Connection, Identity, MetaData, Table, Text, delete, func, select, update
from sqlalchemy import literal_column as raw
from sqlalchemy.dialects.postgresql import distinct_on

from store.domain import limits
from store.domain.batches import EARLIER_KEYS, SCHEMAS
from store.domain.errors import InvalidError
from store.domain.kinds import Kind
from store.domain.records import NO_TIMESTAMP
from store.journal.recording import Journal
from store.sql.database import is_sqlite
from store.sql.datasets import Dataset
from store.sql.merged_ids import forward_column
from store.sql.stored_types import with_types
from store.sql.tables import key_columns, table_of, temporary_table, user_edges
from store.writing.links import Links
from store.writing.replacing import Replacement

MANY_ROWS = 20_000
_ADDED_COLUMNS = {
    Kind.INTERACTIONS: ("arrived_at", "imported_by", *EARLIER_KEYS),
    Kind.USERS: ("with_removals",),
    Kind.ITEMS: ("with_removals",),
}


@dataclass(frozen=True)
class Load:
    """A stream of batches in the schema of one kind."""

    kind: Kind
    batches: Iterable[pa.RecordBatch]
    only_fills: bool = False
    """For users and items: a title, a parent or a feature that is already stored stays as it is."""
    is_catalogue: bool = False
    """For items: they come from a file of items, the first of which holds what the shop had all along."""
    is_export: bool = False
    """For items: some may be ids that only events know, which a record describes only by changing them."""
    replaces: Replacement | None = None
    """For items: they are the whole catalogue."""


@dataclass
class Staged:
    """A load in a temporary table."""

    load: Load
    table: Table
    """The table that it is for."""
    rows: Table
    count: int = 0
    types: Sequence[str] = ()
    """Those of its events."""
    has_ids: bool = False
    """Whether any event is known by more than its key: by its own id, or by its basket for want of a time."""
    has_baskets: bool = False
    has_earlier_keys: bool = False


def stage(connection: Connection, load: Load, name: str) -> Staged:
    table = table_of(load.kind)
    types = {column.name: column.type for column in table.c}
    columns: list[Column[Any]] = [
        Column(field, types.get(field.removeprefix("earlier_"), Text()))
        for field in (*SCHEMAS[load.kind].names, *_ADDED_COLUMNS.get(load.kind, ()))
    ]
    if not is_sqlite(connection):
        columns.append(Column("rowid", BigInteger, Identity(cache=100_000)))
    staged = Staged(load, table, Table(name, MetaData(), *columns, prefixes=["TEMPORARY"], postgresql_on_commit="DROP"))
    staged.rows.create(connection)
    for batch in map(_as_stored, load.batches):
        staged.count += _insert(connection, staged.rows, batch)
        if load.kind is Kind.INTERACTIONS:
            staged.types = with_types(staged.types, batch["type"].unique().to_pylist())
            staged.has_ids = staged.has_ids or _has_ids(batch)
            staged.has_baskets |= batch["basket_id"].null_count < len(batch)
            staged.has_earlier_keys |= not set(EARLIER_KEYS).isdisjoint(batch.schema.names)
    return staged


def latest_links(connection: Connection, staged: Staged, version: str) -> Links:
    """Return the last of the staged links with each key. `version` tells this call's tables from an earlier one's."""
    name = f"{staged.rows.name}_{version}"
    names = key_columns(staged.table)
    keys = [staged.rows.c[key] for key in names]

    def ends_of(rows: Table) -> list[Table]:
        return [temporary_table(connection, f"{name}_{end}", select(rows.c[end]).distinct()) for end in names[:2]]

    if not is_sqlite(connection):
        query = select(staged.rows).ext(distinct_on(*keys)).order_by(*keys, staged.rows.c.rowid.desc())
        return Links(staged.table, query.subquery(), ends_of(staged.rows), staged.count, staged.types)
    # SQLite has one writer at a time, so all that can be is worked out before its lock is taken.
    # Beside max(), it takes the other columns from the row that has the maximum.
    last_rows = select(staged.rows, func.max(raw("rowid", BigInteger)).label("last")).group_by(*keys)
    latest = temporary_table(connection, f"{name}_latest", last_rows)
    some = select(raw("1")).select_from(staged.table).limit(staged.count).subquery()
    stored = connection.execute(select(func.count()).select_from(some)).scalar_one()
    # Building an index anew is far quicker than growing it in random order.
    is_most = staged.count > max(MANY_ROWS, stored)
    return Links(staged.table, latest, ends_of(latest), staged.count, staged.types, rebuilds_indexes=is_most)


def keep_changed(connection: Connection, journal: Journal | None, staged: Staged, links: Links) -> None:
    """Journal the stored links that these will change. On PostgreSQL the staged rows spare a sort."""
    if journal:
        journal.keep_changed(links.table, links.rows if is_sqlite(connection) else staged.rows)


def forward_merged_ids(connection: Connection, dataset: Dataset, staged: Staged) -> bool:
    """Give the rows of merged ids to the users whom they became, and say whether there were any."""
    rows = staged.rows
    if staged.table is not user_edges:
        return "user_id" in rows.c and forward_column(connection, dataset.id, rows.c.user_id) > 0
    source, target = rows.c.source, rows.c.target
    if not forward_column(connection, dataset.id, source) + forward_column(connection, dataset.id, target):
        return False
    connection.execute(delete(rows).where(source == target))
    connection.execute(update(rows).where(source > target).values(source=target, target=source))
    return True


def _as_stored(batch: pa.RecordBatch) -> pa.RecordBatch:
    if "features" in batch.schema.names:
        features = [orjson.loads(text or "{}") for text in batch["features"].to_pylist()]
        if max(map(len, features), default=0) > limits.MAX_FEATURES:
            raise InvalidError(f"features: a record may have at most {limits.MAX_FEATURES} features.")
        # A null removes a stored feature. A record that is new, or has no features yet, just goes without it.
        with_removals = [orjson.dumps(named) if None in named.values() else None for named in features]
        present = ({name: value for name, value in named.items() if value is not None} for named in features)
        in_order = pa.array([orjson.dumps(named, option=orjson.OPT_SORT_KEYS) for named in present], pa.string())
        batch = batch.drop_columns("features").append_column("features", in_order)
        return batch.append_column("with_removals", pa.array(with_removals, pa.string()))
    if "source" in batch.schema.names:
        ends = batch["source"], batch["target"]
        columns = {"source": pc.min_element_wise(*ends), "target": pc.max_element_wise(*ends)}
        return pa.record_batch(columns | {"weight": batch["weight"]})
    filled = {"type": batch["type"].fill_null(""), "timestamp": batch["timestamp"].fill_null(NO_TIMESTAMP)}
    return pa.record_batch({name: filled.get(name, batch[name]) for name in batch.schema.names})


def _has_ids(events: pa.RecordBatch) -> bool:
    in_untimed_basket = pc.and_(pc.equal(events["timestamp"], NO_TIMESTAMP), events["basket_id"].is_valid())
    return bool(pc.any(pc.or_(events["event_id"].is_valid(), in_untimed_basket)).as_py())


def _insert(connection: Connection, staged: Table, batch: pa.RecordBatch) -> int:
    # Most files fill few of the optional columns, and sending nulls takes time.
    batch = batch.select([name for name in batch.schema.names if batch[name].null_count < len(batch)])
    if not batch.num_columns:
        return 0
    names = ", ".join(f'"{name}"' for name in batch.schema.names)
    driver: Any = connection.connection.driver_connection
    if is_sqlite(connection):
        rows = zip(*(column.to_pylist() for column in batch.columns), strict=True)
        driver.executemany(f"INSERT INTO {staged.name} ({names}) VALUES ({', '.join('?' * batch.num_columns)})", rows)
    else:
        text = pa.BufferOutputStream()
        pyarrow.csv.write_csv(batch, text, pyarrow.csv.WriteOptions(include_header=False))
        with driver.cursor().copy(f"COPY {staged.name} ({names}) FROM STDIN (FORMAT csv)") as copy:
            copy.write(memoryview(text.getvalue()))
    return batch.num_rows
