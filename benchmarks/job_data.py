"""Databases of generated interactions, filled by the quickest way there is: importing has a benchmark of its own."""

from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import psycopg
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from sqlalchemy import Connection, insert, make_url

from benchmarks.generated import generate
from solver.numerics.arrays import Sparse
from store.sql import tables
from store.sql.database import Database
from store.sql.datasets import ensure_dataset, record_change, set_columns
from store.sql.schema import migrate

DATASET = "default"
BLOCK = 500_000
COLUMNS = "dataset_id, type, revision, user_id, item_id, timestamp"


def prepare(
    interactions: int, folder: Path, server: str | None, items: int | None = None, users: int | None = None
) -> str:
    """Return the URL of a database with this many timed events. One that an earlier run kept is used again."""
    name = f"whyrec_jobs_{interactions}" + (f"_of_{items}" if items else "") + (f"_by_{users}" if users else "")
    url = f"sqlite:///{folder}/{name}.db"
    if server:
        url = make_url(server).set(database=name).render_as_string(hide_password=False)
        with psycopg.connect(server, autocommit=True) as connection:
            if not connection.execute("SELECT FROM pg_database WHERE datname = %s", [name]).rowcount:
                connection.execute(f"CREATE DATABASE {name}")
    with closing(Database(url)) as db:
        migrate(db)
        with db.write(slow=True) as connection:
            filled = ensure_dataset(connection, DATASET).revision
            if not filled:
                _fill(connection, generate(interactions, items=items, users=users), db.is_sqlite)
    if server and not filled:
        with psycopg.connect(url, autocommit=True) as connection:
            connection.execute("VACUUM ANALYZE")
    return url


def discard(url: str, server: str | None) -> None:
    name = str(make_url(url).database)
    if server:
        with psycopg.connect(server, autocommit=True) as connection:
            connection.execute(f"DROP DATABASE {name} WITH (FORCE)")
    else:
        Path(name).unlink()


def _fill(connection: Connection, positives: Sparse, is_sqlite: bool) -> None:
    interactions = positives.nnz
    dataset_id = ensure_dataset(connection, DATASET).id
    revision = record_change(connection, dataset_id, events=interactions)
    set_columns(connection, dataset_id, items_revision=revision)
    # Ids are numbers as text, given out in the order of that text, so the rows arrive in the order of the key.
    users, items = (pa.array(sorted(map(str, range(count)))) for count in positives.shape)
    shared = {"dataset_id": dataset_id, "revision": revision, "features": "{}"}
    connection.execute(insert(tables.users).values(shared), [{"user_id": name} for name in users.to_pylist()])
    connection.execute(
        insert(tables.items).values(hidden=False, deleted=False, **shared),
        [{"item_id": name} for name in items.to_pylist()],
    )
    owners = np.arange(len(users), dtype=np.int32).repeat(np.diff(positives.indptr))
    random = np.random.default_rng(0)
    driver = connection.connection.driver_connection
    for index in tables.interactions.indexes:
        index.drop(connection)
    for start in range(0, interactions, BLOCK):
        rows = slice(start, start + BLOCK)
        moments = random.integers(1_600_000_000, 1_700_000_000, len(owners[rows])) * 10**6
        columns = [pc.take(users, owners[rows]), pc.take(items, positives.indices[rows]), pa.array(moments)]
        (_insert if is_sqlite else _copy)(driver, [dataset_id, "", revision], columns)
    for index in tables.interactions.indexes:
        index.create(connection)


def _insert(driver: Any, constants: list[Any], columns: list[pa.Array]) -> None:
    statement = f"INSERT INTO interactions ({COLUMNS}) VALUES ({', '.join(map(repr, constants))}, ?, ?, ?)"
    driver.executemany(statement, zip(*(column.to_pylist() for column in columns), strict=True))


def _copy(driver: Any, constants: list[Any], columns: list[pa.Array]) -> None:
    table = pa.table([*(pa.repeat(value, len(columns[0])) for value in constants), *columns], COLUMNS.split(", "))
    text = pa.BufferOutputStream()
    pyarrow.csv.write_csv(table, text, pyarrow.csv.WriteOptions(include_header=False))
    with driver.cursor().copy(f"COPY interactions ({COLUMNS}) FROM STDIN (FORMAT csv)") as copy:
        copy.write(memoryview(text.getvalue()))
