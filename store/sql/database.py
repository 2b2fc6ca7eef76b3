"""Connections and transactions, with timeouts. Every outage is raised as UnavailableError."""

import sqlite3
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from threading import Lock
from typing import Any, ParamSpec, TypeVar, cast

from anyio import to_thread
from cachetools import LRUCache, cached
from sqlalchemy import (
    URL,
    BigInteger,
    ColumnElement,
    Connection,
    Double,
    Engine,
    Integer,
    Table,
    bindparam,
    create_engine,
    event,
    exc,
    literal_column,
)
from sqlalchemy import make_url as parse_url
from sqlalchemy import text as sql_text
from sqlalchemy.dialects import postgresql, sqlite

from store.domain.errors import InvalidError, UnavailableError
from store.sql.rollbacks import RollbackWatch
from store.sql.shared_reads import SharedReads

OLDEST_SQLITE = (3, 35)
"""The first with RETURNING."""
_UNUSABLE = ("25006", "25P03", "42P01", "42703", "42501", "3F000")
"""PostgreSQL's codes for a server that only reads, a transaction ended for idling, a missing table or column, a role
without a right, and a missing schema."""
_UNTRANSLATABLE = "22P05"
DATASET = bindparam("dataset", type_=Integer)
REVISION = bindparam("at", type_=BigInteger)
"""The parameters that most statements of a write have."""
_Parts = ParamSpec("_Parts")
_Statement = TypeVar("_Statement")


class Database:
    """A SQLite or PostgreSQL database, with its connection pools."""

    def __init__(self, url: str, timeout_seconds: float = 30) -> None:
        self.url = _checked_url(url)
        self.is_sqlite = self.url.get_backend_name() == "sqlite"
        self.rollbacks = RollbackWatch()
        self.shared_reads = SharedReads()
        self._loop_connection: Any = None
        """On SQLite, the event loop keeps one, since the pool costs more than a lookup."""
        if self.is_sqlite:
            self.engine = self._lookups = _sqlite_engine(self.url, timeout_seconds)
        else:
            from store.sql.async_lookups import AsyncLookups
            from store.sql.postgres import Server

            server = Server(self.url, timeout_seconds)
            # The locks rely on each statement seeing all that was committed before it, whatever the server's default.
            self.engine = server.engine(isolation_level="READ COMMITTED", pool_pre_ping=True)
            self._lookups = server.engine(isolation_level="AUTOCOMMIT", pool_reset_on_return=None)
            self._async_lookups = AsyncLookups(self._lookups, timeout_seconds)
        driver = self.engine.dialect.loaded_dbapi
        self._driver_outages = (driver.OperationalError, driver.InterfaceError)
        self._outages = (exc.OperationalError, exc.InterfaceError, exc.TimeoutError, *self._driver_outages)

    @contextmanager
    def connect(self) -> Iterator[Connection]:
        """A connection with no transaction begun; see `transaction`."""
        with self._reporting_outages(), self.engine.connect() as connection:
            yield connection

    @contextmanager
    def read(self, *, slow: bool = False) -> Iterator[Connection]:
        """A transaction that sees the database as it was at one moment."""
        with self.connect() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("BEGIN")
            else:
                connection.exec_driver_sql("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ READ ONLY")
                allow_slow(connection, slow)
            yield connection

    @contextmanager
    def write(self, *, slow: bool = False) -> Iterator[Connection]:
        """A transaction that is committed when the block ends, or else leaves nothing behind."""
        with self.connect() as connection, transaction(connection, slow=slow):
            yield connection

    def lookup(self, sql: str, params: Mapping[str, Any]) -> list[Any]:
        """Run one SELECT with `:name` parameters straight on the driver: the path that recommendations take."""
        statement = sql if self.is_sqlite else _for_psycopg(sql)
        with self._reporting_outages():
            try:
                return self._fetch(statement, params)
            except _StaleConnectionError:
                # The pool's connections date from before a restart of the server.
                self._lookups.dispose()
                return self._fetch(statement, params)

    async def lookup_async(self, sql: str, params: Mapping[str, str | int]) -> list[Any]:
        """As `lookup`, for a few rows, from an event loop."""
        if self.is_sqlite:
            # SQLite answers in microseconds and never makes a reader wait, so a thread would cost more than it saves.
            try:
                self._loop_connection = self._loop_connection or self._lookups.raw_connection()
                return self._loop_connection.driver_connection.execute(sql, params).fetchall()
            except sqlite3.Error:
                # That reports the cause.
                return self.lookup(sql, params)
        with self._reporting_outages():
            rows = await self._async_lookups.fetch(sql, params)
        return await to_thread.run_sync(self.lookup, sql, params) if rows is None else rows

    def close(self) -> None:
        if not self.is_sqlite:
            self._async_lookups.close()
        if self._loop_connection:
            self._loop_connection.close()
            self._loop_connection = None
        self.engine.dispose()
        self._lookups.dispose()

    def _fetch(self, statement: str, params: Mapping[str, Any]) -> list[Any]:
        pooled = self._lookups.raw_connection()
        driver: Any = pooled.driver_connection
        try:
            return driver.execute(statement, params).fetchall()
        except self._driver_outages as error:
            if self.is_sqlite or not driver.closed:
                raise
            pooled.invalidate()
            raise _StaleConnectionError("The connection to the database was lost.") from error
        finally:
            pooled.close()

    @contextmanager
    def _reporting_outages(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            original = getattr(error, "orig", None) or error
            cause = cause_of(error)
            code = getattr(original, "sqlstate", None)
            if code == _UNTRANSLATABLE:
                raise InvalidError(f"The database is not in UTF8, and cannot hold this text: {cause}.") from None
            # SQLite reports a damaged file with the base class of its errors.
            unusable = type(original) is sqlite3.DatabaseError or code in _UNUSABLE
            if not (unusable or isinstance(error, self._outages)):
                raise
            raise UnavailableError(f"The database is unavailable: {cause}") from error


def cause_of(error: Exception) -> str:
    """Return the first line of the driver's message, which leaves out the statement and its values."""
    return str(getattr(error, "orig", None) or error).strip().partition("\n")[0]


class _StaleConnectionError(UnavailableError):
    """A pooled connection turned out to be closed, as after a restart of the server."""


@contextmanager
def transaction(connection: Connection, *, slow: bool = False) -> Iterator[None]:
    """Commit the block or roll it back. `slow` lifts the time limit on its statements."""
    try:
        if is_sqlite(connection):
            # Taking the write lock at once lets SQLite queue writers; taking it midway fails instead.
            connection.exec_driver_sql("BEGIN IMMEDIATE")
        else:
            allow_slow(connection, slow)
        yield
        connection.commit()
    except BaseException:
        connection.rollback()
        raise


def is_sqlite(connection: Connection) -> bool:
    return connection.dialect.name == "sqlite"


def now(connection: Connection) -> ColumnElement[float]:
    """The database's clock in epoch seconds, so that machines need not agree on the time."""
    if is_sqlite(connection):
        return literal_column("((julianday('now') - 2440587.5) * 86400.0)", Double)
    return literal_column("extract(epoch from clock_timestamp())::float8", Double)


def upsert(connection: Connection, table: Table) -> sqlite.Insert | postgresql.Insert:
    """An INSERT that takes an ON CONFLICT clause."""
    return sqlite.insert(table) if is_sqlite(connection) else postgresql.insert(table)


def built_once(build: Callable[_Parts, _Statement]) -> Callable[_Parts, _Statement]:
    """Keep the statements that a function builds, from a connection's dialect and hashable parts, for the next call.

    To build one costs SQLAlchemy several times what it costs to run, so what varies must be a bound parameter.
    """

    def key(connection: Connection, *parts: Hashable) -> tuple[Hashable, ...]:
        return connection.dialect.name, *parts

    return cast(Callable[_Parts, _Statement], cached(LRUCache(128), key, Lock())(build))


def allow_slow(connection: Connection, slow: bool = True) -> None:
    """Lift PostgreSQL's time limits on statements, and between them, until the transaction ends."""
    if slow:
        driver: Any = connection.connection.driver_connection
        driver.slow = True
        connection.exec_driver_sql("SET LOCAL statement_timeout = 0; SET LOCAL idle_in_transaction_session_timeout = 0")


@lru_cache(maxsize=256)
def _for_psycopg(sql: str) -> str:
    return str(sql_text(sql).compile(dialect=postgresql.dialect(paramstyle="pyformat"))).replace("\\:", ":")


def _checked_url(url: str) -> URL:
    advice = "Use sqlite:///path/to/file.db or postgresql://user:password@host/database."
    try:
        parsed = parse_url(url)
    except (exc.ArgumentError, ValueError):
        raise InvalidError(f"The database URL cannot be read. {advice}") from None
    if parsed.get_backend_name() in ("postgres", "postgresql"):
        return parsed.set(drivername="postgresql+psycopg")
    if parsed.get_backend_name() != "sqlite" or parsed.database in (None, "", ":memory:"):
        raise InvalidError(f"The database URL names neither a SQLite file nor PostgreSQL. {advice}")
    return parsed.set(drivername="sqlite")


def _sqlite_engine(url: URL, timeout_seconds: float) -> Engine:
    if sqlite3.sqlite_version_info < OLDEST_SQLITE:
        raise UnavailableError(
            f"This Python has SQLite {sqlite3.sqlite_version} and whyrec needs {'.'.join(map(str, OLDEST_SQLITE))} or"
            " later, so use a newer Python, or PostgreSQL through WHYREC_DATABASE_URL."
        )
    folder = Path(str(url.database)).parent
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise UnavailableError(f"Cannot make the data folder {folder}: {error.strerror}.") from None
    engine = create_engine(
        url, connect_args={"timeout": timeout_seconds}, pool_size=8, max_overflow=-1, hide_parameters=True
    )

    @event.listens_for(engine, "connect")
    def configure(connection: sqlite3.Connection, _: object) -> None:
        connection.isolation_level = None
        for pragma in ("synchronous = FULL", "secure_delete = ON", "journal_size_limit = 67108864"):
            connection.execute(f"PRAGMA {pragma}")

    return engine
