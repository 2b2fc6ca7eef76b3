"""Snapshots in Redis. It is only a cache: whatever goes wrong here is logged, and reads as a miss."""

import re
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from threading import Event, Lock
from typing import Any
from urllib.parse import parse_qsl, urlencode

import redis
import structlog
from redis.backoff import NoBackoff
from redis.exceptions import RedisClusterException
from redis.retry import Retry

from store.domain.errors import InvalidError

EXPIRY_SECONDS = 86_400
TIMEOUT_SECONDS = 2
_BACKOFF_SECONDS = 5
_LISTEN_SECONDS = 0.1
"""A process that stops waits up to this long for its listener."""
FREE_FILLS = 4
"""How often in a row a snapshot may go missing, as by a flush or a restart, before Redis is taken to be too small."""
FIRST_PAUSE_SECONDS = 60
LONGEST_PAUSE_SECONDS = 3_600
_SETTLED_SECONDS = 600
_TLS_FLAGS = ("ssl", "tls")
_OPTIONS: dict[str, Any] = {
    "retry": Retry(NoBackoff(), 0),
    "socket_timeout": TIMEOUT_SECONDS,
    "socket_connect_timeout": TIMEOUT_SECONDS,
}
_CHANNEL = "whyrec:models"

log = structlog.get_logger()


@dataclass
class _Fills:
    """This process's recent tries at keeping one version in Redis."""

    version: int
    count: int = 0
    pause_seconds: float = 0
    paused_until: float = 0


class RedisCache:
    """A cache of snapshot chunks in Redis, and the channel on which new versions are announced."""

    def __init__(self, url: str) -> None:
        self._url = _checked_url(url)
        self._client: redis.Redis | redis.RedisCluster | None = None
        self._connecting = Lock()
        self._failed_at = -float("inf")
        self._fills: dict[str, _Fills] = {}

    @property
    def _redis(self) -> Any:
        with self._connecting:
            self._client = self._client or _connect(self._url)
            return self._client

    @property
    def is_too_small(self) -> bool:
        """Whether some snapshot is being left out because Redis could not keep it."""
        return any(fills.pause_seconds for fills in self._recent_fills().values())

    def put(self, uid: str, version: int, chunks: Iterable[bytes], size: int) -> None:
        """Store a snapshot of `size` bytes. If Redis cannot keep it, try again after ever longer pauses."""
        self._fills = self._recent_fills()
        fills = self._fills.get(uid)
        if fills is None or fills.version != version:
            fills = _Fills(version)
        if self._is_backing_off() or (fills.pause_seconds and time.monotonic() < fills.paused_until):
            return
        with self._tolerating_outages():
            if fills.count < FREE_FILLS and self._store(uid, version, chunks, size):
                # After a pause it gets one try, so that snapshots that evict each other do so rarely.
                fills.count = FREE_FILLS if fills.pause_seconds else fills.count + 1
                fills.pause_seconds = 0
            else:
                fills.count = 0
                fills.pause_seconds = min(2 * fills.pause_seconds or FIRST_PAUSE_SECONDS, LONGEST_PAUSE_SECONDS)
                advice = "Models load from the database meanwhile. Raise Redis's maxmemory."
                log.warning("redis_too_small", snapshot_bytes=size, retry_seconds=fills.pause_seconds, advice=advice)
            fills.paused_until = time.monotonic() + fills.pause_seconds
            self._fills[uid] = fills

    def get(self, uid: str, version: int, count: int) -> Iterator[bytes]:
        """Yield the chunks, and stop short at the first that is missing."""
        if not self._is_backing_off():
            with self._tolerating_outages():
                for position in range(count):
                    if not isinstance(chunk := self._redis.get(_key(uid, version, position)), bytes):
                        return
                    yield chunk

    def lacks(self, uid: str, version: int, count: int) -> bool:
        """Whether Redis answers, and is missing a chunk."""
        if not self._is_backing_off():
            with self._tolerating_outages():
                return not self._has_all([_key(uid, version, position) for position in range(count)])
        return False

    def is_reachable(self) -> bool:
        if not self._is_backing_off():
            with self._tolerating_outages():
                return bool(self._redis.ping())
        return False

    def announce(self, uid: str, version: int) -> None:
        if not self._is_backing_off():
            with self._tolerating_outages():
                self._redis.publish(_CHANNEL, f"{uid}:{version}")

    def relay_announcements(self, heard: Event, stop: Event) -> None:
        """Set `heard` at every announcement, until `stop` is set."""
        while not stop.is_set():
            with self._tolerating_outages(), self._redis.pubsub(ignore_subscribe_messages=True) as listener:
                listener.subscribe(_CHANNEL)
                while not stop.is_set():
                    if listener.get_message(timeout=_LISTEN_SECONDS):
                        heard.set()
            stop.wait(_BACKOFF_SECONDS)

    def close(self) -> None:
        if self._client:
            self._client.close()

    def _has_all(self, keys: Sequence[str]) -> bool:
        """A cluster refuses a command whose keys are in several slots, so each has its own."""
        with self._redis.pipeline(transaction=False) as commands:
            for key in keys:
                commands.exists(key)
            return all(commands.execute())

    def _store(self, uid: str, version: int, chunks: Iterable[bytes], size: int) -> bool:
        """Return whether Redis kept all the chunks. If not, none is left to take up its room."""
        # Some hosts refuse INFO. Where it answers, it spares evicting every other key for nothing.
        with suppress(redis.ResponseError):
            memory: Any = self._redis.info("memory")
            if 0 < memory.get("maxmemory", 0) < size:
                return False
        keys = []
        with suppress(redis.OutOfMemoryError):
            for position, chunk in enumerate(chunks):
                keys.append(_key(uid, version, position))
                self._redis.set(keys[-1], chunk, ex=EXPIRY_SECONDS)
            if self._has_all(keys):
                return True
        for key in keys:
            self._redis.delete(key)
        return False

    def _recent_fills(self) -> dict[str, _Fills]:
        settled = time.monotonic() - _SETTLED_SECONDS
        return {uid: fills for uid, fills in list(self._fills.items()) if fills.paused_until > settled}

    def _is_backing_off(self) -> bool:
        """After a failure Redis is left alone for a while, so that a hung one costs one timeout and not many."""
        return time.monotonic() - self._failed_at < _BACKOFF_SECONDS

    @contextmanager
    def _tolerating_outages(self) -> Iterator[None]:
        try:
            yield
        except (redis.RedisError, RedisClusterException, OSError) as error:
            self._failed_at = time.monotonic()
            log.warning("redis_unavailable", cause=str(error))


def _connect(url: str) -> redis.Redis | redis.RedisCluster:
    """Return a client of the server, or of the whole cluster if it is a node of one."""
    with redis.Redis.from_url(url, **_OPTIONS) as node:
        try:
            node.execute_command("CLUSTER", "INFO")
        except redis.ResponseError:
            return redis.Redis.from_url(url, **_OPTIONS)
    return redis.RedisCluster.from_url(url, **_OPTIONS)


def _checked_url(url: str) -> str:
    """Refuse a URL that no client could use. `?ssl=true`, as some hosts write it, means `rediss://`."""
    address, _, query = url.partition("?")
    options = parse_qsl(query)
    for flag in [value.lower() for name, value in options if name.lower() in _TLS_FLAGS]:
        if flag not in ("true", "1", "yes", "false", "0", "no"):
            raise InvalidError("WHYREC_REDIS_URL: ssl must be true or false.")
        if flag in ("true", "1", "yes"):
            address = re.sub("^redis:", "rediss:", address)
    # Chunks are bytes, whatever a URL that is shared with another application says.
    kept = [(name, value) for name, value in options if name.lower() not in (*_TLS_FLAGS, "decode_responses")]
    url = f"{address}?{urlencode(kept)}"
    try:
        # The options are otherwise first looked at by the first command. This does not connect.
        pool = redis.ConnectionPool.from_url(url)
        pool.connection_class(**pool.connection_kwargs)
    except (TypeError, ValueError, redis.RedisError) as error:
        unknown = re.search(r"keyword argument ('\w+')", str(error))
        cause = f"has an option that does not apply: {unknown[1]}" if unknown else "cannot be read"
        raise InvalidError(f"WHYREC_REDIS_URL {cause}. Use redis://host:6379/0, or rediss:// for TLS.") from None
    return url


def _key(uid: str, version: int, position: int) -> str:
    return f"whyrec:{uid}:{version}:{position}"
