"""Connections to PostgreSQL that give up on a server that has hung.

A frozen server enforces no statement timeout, and its kernel still acknowledges every packet. So when a statement
has had no answer for a while, a new connection asks whether the server is there at all.
"""

import time
from collections.abc import Generator
from threading import Lock
from typing import Any

import psycopg
from psycopg.errors import ConnectionTimeout
from sqlalchemy import URL, Engine, create_engine, event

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
        self._url = url
        self._arguments: dict[str, Any] = {}
        self._answered_at = -float("inf")
        self._hung_at = -float("inf")
        self._probe_lock = Lock()

    def engine(self, **options: Any) -> Engine:
        milliseconds = int(self.timeout_seconds * 1000)
        timeouts = {"connect_timeout": CONNECT_SECONDS, "keepalives_idle": 10, "tcp_user_timeout": milliseconds}
        # The idle limit frees the locks of a process that has frozen, and keepalives those of a machine that is gone.
        limits = ("statement_timeout", "lock_timeout", "idle_in_transaction_session_timeout")
        session = {"jit": "off", **dict.fromkeys(limits, milliseconds), "tcp_keepalives_idle": 10}
        session |= {"tcp_keepalives_interval": 10, "tcp_keepalives_count": 3}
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
            self._arguments = arguments
            connection = self._connect()
            connection.server = self
            connection.execute("; ".join(f"SET {name} = {value}" for name, value in session.items()))
            connection.commit()
            return connection

        return engine

    def has_hung(self) -> bool:
        with self._probe_lock:
            if time.monotonic() - self._answered_at < SILENCE_SECONDS:
                return False
            try:
                self._connect().close()
            except psycopg.OperationalError as error:
                # A refusal, as for too many connections, is an answer too.
                if isinstance(error, ConnectionTimeout):
                    return True
            self._answered_at = time.monotonic()
            return False

    def _connect(self) -> "WatchedConnection":
        if time.monotonic() - self._hung_at < SILENCE_SECONDS:
            raise ConnectionTimeout(_HUNG)
        try:
            return WatchedConnection.connect(**self._arguments)
        except ConnectionTimeout:
            self._hung_at = time.monotonic()
            raise ConnectionTimeout(_HUNG) from None


class WatchedConnection(psycopg.Connection[Any]):
    """A psycopg connection that raises ConnectionTimeout when the server stops answering."""

    server: Server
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
        if not self.slow and silence > limit + CONNECT_SECONDS:
            raise ConnectionTimeout(_HUNG)
        if silence > (limit if self.slow else SILENCE_SECONDS) and self.server.has_hung():
            raise ConnectionTimeout(_HUNG)
