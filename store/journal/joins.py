"""Finding the stored rows that have an import's keys, by a plan that does not rest on the planner's statistics.

Those know nothing of a temporary table, and take a new dataset for an empty one.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from sqlalchemy import Connection, FromClause, Table, func, select

from store.sql.database import is_sqlite
from store.sql.tables import key_columns

FEW_ROWS = 5_000
_READ_PER_SEARCH = 10
"""PostgreSQL reads about so many rows in the time that it takes to search for one."""


@contextmanager
def with_stored(connection: Connection, dataset_id: int, rows: FromClause, table: Table) -> Iterator[str]:
    """Yield a FROM clause in which `t` is the row in `:dataset` with the key of each `given` one, or else nulls."""
    given = f"({select(rows).compile(connection)}) AS given"
    key = key_columns(table)
    stored = f"(t.dataset_id, {listed(key, 't.')})"
    sought = f"(:dataset, {listed(key, 'given.')})"
    plain = f"{given} LEFT JOIN {table.name} t ON {stored} = {sought}"
    if is_sqlite(connection):
        yield plain
    elif _is_quicker_to_read_all(connection, dataset_id, rows, table):
        connection.exec_driver_sql("SET LOCAL enable_nestloop = off")
        yield plain
        connection.exec_driver_sql("SET LOCAL enable_nestloop = DEFAULT")
    else:
        # Only the primary key can serve this.
        first = f"SELECT * FROM {table.name} t WHERE {stored} >= {sought} ORDER BY dataset_id, {listed(key)} LIMIT 1"
        yield f"{given} LEFT JOIN LATERAL ({first}) t ON {stored} = {sought}"


def listed(names: Sequence[str], prefix: str = "") -> str:
    return ", ".join(f'{prefix}"{name}"' for name in names)


def _is_quicker_to_read_all(connection: Connection, dataset_id: int, rows: FromClause, table: Table) -> bool:
    count = connection.execute(select(func.count()).select_from(rows)).scalar_one()
    if count <= FEW_ROWS:
        return False
    stored = select(table.c.dataset_id).filter_by(dataset_id=dataset_id)
    return connection.scalar(stored.offset(count * _READ_PER_SEARCH).limit(1)) is None
