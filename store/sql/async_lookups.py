"""Small PostgreSQL reads from the event loop, through libpq's non-blocking calls.

A thread for each lookup costs several times what PostgreSQL spends on it. Only the healthy case is handled here:
after an error, or a second without an answer, the caller repeats the lookup on a thread, which reports outages.

psycopg's `AsyncConnectionPool` would replace this module, but it is too slow, even with prepared statements, raw
cursors that are reused, and autocommit. Under wrk with 16 connections, one process answered 19% fewer
GET /recommendations a second with it on 500 items at rank 16, and 16% fewer on 20,000 items at rank 64. psycopg's
`AsyncConnection` with a hand-written pool lost 8% and 10%. Each figure is the median of 11 paired runs on two cores.
"""

import asyncio
import re
import time
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import psycopg
from anyio import to_thread
from psycopg.adapt import Transformer
from psycopg.pq import ExecStatus
from psycopg.pq.abc import PGresult
from sqlalchemy import Engine

CONNECTIONS = 4
TIMEOUT_SECONDS = 1
_PARAMETER = re.compile(r"(?<!:):(\w+)")


class AsyncLookups:
    """A small pool of non-blocking connections, which is left unused for `backoff_seconds` after a timeout."""

    def __init__(self, engine: Engine, backoff_seconds: float) -> None:
        self._engine = engine
        self._backoff_seconds = backoff_seconds
        self._backoff_until = 0.0
        self._idle: list[_PreparedConnection] = []
        self._semaphore = asyncio.Semaphore(CONNECTIONS)

    async def fetch(self, sql: str, params: Mapping[str, Any]) -> list[Any] | None:
        """Return the rows, or None if the statement must be run again on a blocking connection."""
        async with self._semaphore:
            if time.monotonic() < self._backoff_until:
                return None
            connection = self._idle.pop() if self._idle else await to_thread.run_sync(_PreparedConnection, self._engine)
            try:
                rows = await connection.fetch(sql, params)
            except BaseException as error:
                connection.close()
                self.close()
                if isinstance(error, TimeoutError):
                    # The server keeps an abandoned statement until its time limit, and these must not pile up.
                    self._backoff_until = time.monotonic() + self._backoff_seconds
                elif not isinstance(error, psycopg.Error | UnicodeError):
                    raise
                return None
            self._idle.append(connection)
            return rows

    def close(self) -> None:
        while self._idle:
            self._idle.pop().close()


class _PreparedConnection:
    """A connection detached from SQLAlchemy's pool, with the statements that it has prepared: none, behind a pooler."""

    def __init__(self, engine: Engine) -> None:
        self._pooled = engine.raw_connection()
        connection: Any = self._pooled.driver_connection
        self._pooled.detach()
        self._libpq = connection.pgconn
        self._is_pooled = connection.is_pooled
        self._rows = Transformer(connection)
        self._prepared: dict[str, bytes] = {}

    async def fetch(self, sql: str, params: Mapping[str, Any]) -> list[Any]:
        numbered, names = _numbered(sql)
        values = [str(params[name]).encode() for name in names]
        if self._is_pooled:
            self._libpq.send_query_params(numbered, values)
        else:
            if sql not in self._prepared:
                self._prepared[sql] = b"lookup_%d" % len(self._prepared)
                self._libpq.send_prepare(self._prepared[sql], numbered)
                await self._result()
            self._libpq.send_query_prepared(self._prepared[sql], values)
        result = await self._result()
        self._rows.set_pgresult(result)
        return self._rows.load_rows(0, result.ntuples, tuple)

    def close(self) -> None:
        self._pooled.close()

    async def _result(self) -> PGresult:
        if self._libpq.flush():
            raise TimeoutError
        last = None
        deadline = time.monotonic() + TIMEOUT_SECONDS
        while True:
            while self._libpq.is_busy():
                if time.monotonic() > deadline:
                    raise TimeoutError
                await _until_readable(self._libpq.socket)
                self._libpq.consume_input()
            if (result := self._libpq.get_result()) is None:
                break
            last = result
        if last is None or last.status not in (ExecStatus.TUPLES_OK, ExecStatus.COMMAND_OK):
            raise psycopg.DatabaseError
        return last


async def _until_readable(socket: int) -> None:
    """Return when the socket is readable, or after TIMEOUT_SECONDS."""
    loop = asyncio.get_running_loop()
    woken = asyncio.Event()
    loop.add_reader(socket, woken.set)
    timer = loop.call_later(TIMEOUT_SECONDS, woken.set)
    try:
        await woken.wait()
    finally:
        timer.cancel()
        loop.remove_reader(socket)


@lru_cache(maxsize=256)
def _numbered(sql: str) -> tuple[bytes, list[str]]:
    """Return the statement with `$n` for each `:name`, and the names in that order."""
    names = list(dict.fromkeys(_PARAMETER.findall(sql)))
    return _PARAMETER.sub(lambda found: f"${names.index(found[1]) + 1}", sql).encode(), names
