"""The steps of which a migration is made, so that it can run while servers of the release before read and write.

Under traffic each step is a short transaction of its own, which locks one table and so cannot deadlock. A step that
has been taken already does nothing, so a migration that was killed is simply run again. A new database, or a SQLite
file, takes all the steps within the caller's transaction.
"""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import structlog
from alembic import op
from sqlalchemy import Column, Connection, Engine, Index, exc, inspect, text

from store.domain.errors import ConflictError, UnavailableError
from store.sql.database import transaction
from store.sql.suitability import foreign_table

LOCK_SECONDS = 0.25
"""Requests queue behind a step that waits for its lock, so after this long it lets them pass and tries again."""
SILENCE_SECONDS = 2
"""PostgreSQL ends a step whose process says nothing for so long, as one that has frozen would keep its lock."""
PATIENCE_SECONDS = 600
"""How long one step goes on trying."""
ROWS_AT_ONCE = 200
_POLL_SECONDS = 0.1
_GAVE_WAY = ("55P03", "40P01")
"""PostgreSQL's codes for a lock that was not had in time, and for a deadlock."""
_HOLDERS = """
    SELECT virtualtransaction, pid FROM pg_locks
    WHERE relation = to_regclass(:table) AND granted AND mode <> 'ShareUpdateExclusiveLock'
    AND database = (SELECT oid FROM pg_database WHERE datname = current_database())
"""
_IS_VALID = "SELECT indisvalid FROM pg_index WHERE indexrelid = to_regclass(:name) AND indrelid = to_regclass(:table)"

log = structlog.get_logger()


def create_table(name: str, *parts: Column[Any] | Index, uncompressed: Sequence[str] = (), **options: Any) -> None:
    """Create a table with its indexes. `uncompressed` names the columns that PostgreSQL is to store as they are."""

    def create(connection: Connection) -> None:
        if inspect(connection).has_table(name):
            if not _column_names(connection, name) >= {part.name for part in parts if isinstance(part, Column)}:
                raise ConflictError(foreign_table(name))
            return
        op.create_table(name, *parts, **options)
        if uncompressed and connection.dialect.name == "postgresql":
            op.execute(
                f"ALTER TABLE {name} " + ", ".join(f"ALTER {each} SET STORAGE EXTERNAL" for each in uncompressed)
            )

    take_step(name, create)


def add_columns(table: str, *columns: Column[Any]) -> None:
    """Add columns. The release before does not fill them, so each may be null or has a constant `server_default`."""
    assert all(column.nullable or column.server_default is not None for column in columns), table

    def add(connection: Connection) -> None:
        present = _column_names(connection, table)
        for column in columns:
            if column.name not in present:
                op.add_column(table, column)

    take_step(table, add, blocks_reads=True)


def create_index(name: str, table: str, columns: Sequence[str], *, where: str | None = None) -> None:
    """Index a table that is in use. Under traffic it holds up no request, but waits for all earlier transactions."""
    connection = op.get_bind()
    definition = f"{name} ON {table} ({', '.join(columns)})" + (f" WHERE {where}" if where else "")
    if connection.in_transaction():
        op.execute(f"CREATE INDEX {definition}")
        return
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not _succeeds(partial(_build_concurrently, connection.engine, name, table, definition)):
        if time.monotonic() > deadline:
            raise _kept_waiting(table, ())


def read_rows(query: str) -> Sequence[Mapping[Any, Any]]:
    """Return a query's rows. It may take any time, since it holds up no request."""
    connection = op.get_bind()
    if connection.in_transaction():
        return connection.execute(text(query)).mappings().all()
    with transaction(connection, slow=True):
        return connection.execute(text(query)).mappings().all()


def change_rows(table: str, statement: str, rows: Sequence[Mapping[str, Any]], at_once: int = ROWS_AT_ONCE) -> None:
    """Run a statement with each row's values, in batches. It must do no harm when it is run again."""
    for start in range(0, len(rows), at_once):
        batch = [dict(row) for row in rows[start : start + at_once]]
        take_step(table, partial(Connection.execute, statement=text(statement), parameters=batch))


def take_step(table: str, change: Callable[[Connection], object], *, blocks_reads: bool = False) -> None:
    """Make a quick change to one table, in a gap between the transactions that stand in its way."""
    connection = op.get_bind()
    if connection.in_transaction():
        change(connection)
        return
    deadline = time.monotonic() + PATIENCE_SECONDS
    pause = _POLL_SECONDS
    while not _succeeds(partial(_change_briefly, connection, change, table if blocks_reads else None)):
        # Another try would hold requests up in vain while a backup, say, is still there.
        in_the_way = _holders(connection, table)
        if pause == _POLL_SECONDS:
            log.warning("migration_waiting", table=table, processes=[process for _, process in in_the_way])
        time.sleep(pause)
        while blocks_reads and in_the_way and time.monotonic() < deadline:
            time.sleep(_POLL_SECONDS)
            in_the_way &= _holders(connection, table)
        if time.monotonic() >= deadline:
            raise _kept_waiting(table, [process for _, process in in_the_way])
        pause = min(2 * pause, 3)


def _change_briefly(connection: Connection, change: Callable[[Connection], object], altered: str | None) -> None:
    with transaction(connection, slow=True):
        connection.exec_driver_sql(f"SET LOCAL idle_in_transaction_session_timeout = '{SILENCE_SECONDS}s'")
        if altered:
            # This lock holds up no request. It sends autovacuum away, which a short wait would not.
            connection.exec_driver_sql(f"SET LOCAL lock_timeout = '{PATIENCE_SECONDS}s'")
            connection.exec_driver_sql(f"LOCK TABLE {altered} IN SHARE UPDATE EXCLUSIVE MODE")
        connection.exec_driver_sql(f"SET LOCAL lock_timeout = '{LOCK_SECONDS}s'")
        change(connection)


def _build_concurrently(engine: Engine, name: str, table: str, definition: str) -> None:
    with _outside_transactions(engine) as connection:
        is_valid = connection.scalar(text(_IS_VALID), {"name": name, "table": table})
        if is_valid is False:
            # A build that was interrupted leaves an index that every write keeps up, and no read can use.
            connection.exec_driver_sql(f"DROP INDEX CONCURRENTLY IF EXISTS {name}")
        if not is_valid:
            connection.exec_driver_sql(f"CREATE INDEX CONCURRENTLY {definition}")


@contextmanager
def _outside_transactions(engine: Engine) -> Iterator[Connection]:
    """A connection whose statements may take long. It is not used again, since it keeps those settings."""
    with engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
        driver: Any = connection.connection.driver_connection
        driver.slow = True
        try:
            # Behind a pooler the session has none of whyrec's limits, and is shared with others.
            if not driver.is_pooled:
                connection.exec_driver_sql(f"SET statement_timeout = 0; SET lock_timeout = '{PATIENCE_SECONDS}s'")
            yield connection
        finally:
            connection.invalidate()


def _succeeds(attempt: Callable[[], None]) -> bool:
    """Return False if it gave way to another transaction."""
    try:
        attempt()
    except exc.OperationalError as error:
        if getattr(error.orig, "sqlstate", None) not in _GAVE_WAY:
            raise
        return False
    return True


def _holders(connection: Connection, table: str) -> set[tuple[str, int]]:
    """Return the transactions that read or write a table, each with the id of its process."""
    with transaction(connection):
        return {(row.virtualtransaction, row.pid) for row in connection.execute(text(_HOLDERS), {"table": table})}


def _column_names(connection: Connection, table: str) -> set[str]:
    return {column["name"] for column in inspect(connection).get_columns(table)}


def _kept_waiting(table: str, processes: Sequence[int]) -> UnavailableError:
    named = f" (PostgreSQL's process {', '.join(map(str, processes))})" if processes else ""
    return UnavailableError(
        f"A long transaction{named}, such as an import, a job or a backup, kept the migration from the table {table}."
        " The running servers are not affected. Run whyrec migrate again when it has ended."
    )
