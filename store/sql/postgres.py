"""Connections to PostgreSQL that work through a pooler, and give up on a server that has hung.

A pooler in transaction mode, such as PgBouncer, gives each transaction whichever session is free. Nothing may then be
left in a session, so statements are not prepared and settings are made anew in each transaction. A pooler is told by
the process id that it announces, which is not that of the session.

A frozen server enforces no statement timeout, and its kernel still acknowledges every packet. So when a statement
has had no answer for a while, a new connection asks whether the server is there at all.
"""

import time
from collections.abc import Generator, Mapping
from contextlib import closing
from threading import Lock
from typing import Any

import psycopg
from psycopg.errors import ConnectionTimeout
from sqlalchemy import URL, Connection, Engine, create_engine, event

CONNECT_SECONDS = 5
SILENCE_SECONDS = 2
"""How long a statement waits before the server is asked, and how long its answer, or the lack of one, stands."""
_HUNG = "PostgreSQL does not answer."


class Server:
    """A PostgreSQL server as one process sees it: a factory of engines, and a circuit breaker for when it hangs.

    While the server is known to hang, new connections fail at once, so that callers do not pile up.
    """

    def __init__(self, url: URL, timeout_seconds: float) -> None:
        self.timeout_seconds = timeout_seconds
        # Hosts add this flag to the URLs of their poolers, and libpq refuses it.
        self._url = url.difference_update_query(["pgbouncer"])
        self._arguments: dict[str, Any] = {}
        self._answered_at = -float("inf")
        self._hung_at = -float("inf")
        self._probe_lock = Lock()

    def engine(self, **options: Any) -> Engine:
        milliseconds = int(self.timeout_seconds * 1000)
        timeouts = {"connect_timeout": CONNECT_SECONDS, "keepalives_idle": 10, "tcp_user_timeout": milliseconds}
        # The idle limit frees the locks of a process that has frozen, and keepalives those of a machine that is gone.
        limits = ("statement_timeout", "lock_timeout", "idle_in_transaction_session_timeout")
        session = {"jit": "off", "extra_float_digits": 3, **dict.fromkeys(limits, milliseconds)}
        keepalives = {"tcp_keepalives_idle": 10, "tcp_keepalives_interval": 10, "tcp_keepalives_count": 3}
        engine = create_engine(
            self._url,
            connect_args={name: value for name, value in timeouts.items() if name not in self._url.query},
            pool_size=5,
            max_overflow=5,
            pool_timeout=self.timeout_seconds,
            hide_parameters=True,
            **options,
        )

        @event.listens_for(engine, "do_connect")
        def connect(_: object, __: object, ___: object, arguments: dict[str, Any]) -> WatchedConnection:
            # Otherwise text would go in the database's encoding, and come from a SQL_ASCII one as bytes.
            self._arguments = arguments | {"client_encoding": "UTF8"}
            connection = self._connect()
            try:
                connection.is_pooled = _session_id(connection) != connection.info.backend_pid
                if connection.is_pooled:
                    connection.prepare_threshold = None
                else:
                    connection.execute(_assignments("SET", session | keepalives))
                connection.commit()
            except BaseException:
                connection.close()
                raise
            return connection

        @event.listens_for(engine, "begin")
        def begin(connection: Connection) -> None:
            driver: Any = connection.connection.driver_connection
            if driver.is_pooled:
                driver.execute(_assignments("SET LOCAL", session))

        return engine

    def has_hung(self, *, ask_session: bool) -> bool:
        """Ask on a new connection. A pooler accepts one by itself, so `ask_session` sends a statement too."""
        with self._probe_lock:
            if time.monotonic() - self._answered_at < SILENCE_SECONDS:
                return False
            try:
                with closing(self._connect()) as probe:
                    if ask_session:
                        probe.is_probe = True
                        _session_id(probe)
            except ConnectionTimeout:
                if time.monotonic() - self._hung_at > SILENCE_SECONDS:
                    self._hung_at = time.monotonic()
                return True
            except psycopg.OperationalError:
                # A refusal, as for too many connections, is an answer too.
                pass
            self._answered_at = time.monotonic()
            return False

    def _connect(self) -> "WatchedConnection":
        if time.monotonic() - self._hung_at < SILENCE_SECONDS:
            raise ConnectionTimeout(_HUNG)
        try:
            connection = WatchedConnection.connect(**self._arguments)
        except ConnectionTimeout:
            self._hung_at = time.monotonic()
            raise ConnectionTimeout(_HUNG) from None
        connection.server = self
        return connection


def _session_id(connection: "WatchedConnection") -> int:
    return connection.execute("SELECT pg_backend_pid()").fetchall()[0][0]


def _assignments(command: str, settings: Mapping[str, object]) -> str:
    return "; ".join(f"{command} {name} = {value}" for name, value in settings.items())


class WatchedConnection(psycopg.Connection[Any]):
    """A psycopg connection that raises ConnectionTimeout when the server stops answering."""

    server: Server
    is_pooled = True
    """Whether it leads to a pooler, which is assumed until the first statement tells."""
    is_probe = False
    slow = False
    """Until the transaction ends, its statements may take any time for as long as the server answers others."""

    def wait(self, gen: Any, *args: Any, **kwargs: Any) -> Any:
        try:
            return super().wait(self._watched(gen), *args, **kwargs)
        except ConnectionTimeout:
            self.close()
            raise

    def commit(self) -> None:
        super().commit()
        self.slow = False

    def rollback(self) -> None:
        self.slow = False
        super().rollback()

    def _watched(self, steps: Generator[Any, Any, Any]) -> Generator[Any, Any, Any]:
        """Pass on psycopg's steps. It resumes them a few times a second, with nothing ready if the socket is silent."""
        ready = None
        silent_since = None
        while True:
            try:
                wanted = steps.send(ready)
            except StopIteration as end:
                return end.value
            if ready or ready is None:
                silent_since = None
            elif silent_since is None:
                silent_since = time.monotonic()
            else:
                self._check_silence(time.monotonic() - silent_since)
            ready = yield wanted

    def _check_silence(self, silence: float) -> None:
        limit = self.server.timeout_seconds
        if self.is_probe:
            has_hung = silence > CONNECT_SECONDS
        elif self.slow:
            # A pooler that is merely out of sessions must not end a long import.
            has_hung = silence > limit and self.server.has_hung(ask_session=False)
        else:
            overdue = silence > limit + CONNECT_SECONDS
            has_hung = overdue or (silence > SILENCE_SECONDS and self.server.has_hung(ask_session=self.is_pooled))
        if has_hung:
            raise ConnectionTimeout(_HUNG)
