"""Snapshots in Redis. It is only a cache: whatever goes wrong here is logged, and reads as a miss."""

import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from threading import Event

import redis
import structlog
from redis.backoff import NoBackoff
from redis.retry import Retry

from store.domain.errors import InvalidError

EXPIRY_SECONDS = 86_400
TIMEOUT_SECONDS = 2
_BACKOFF_SECONDS = 5
_CHANNEL = "whyrec:models"

log = structlog.get_logger()


class RedisCache:
    """A cache of snapshot chunks in Redis, and the channel on which new versions are announced."""

    def __init__(self, url: str) -> None:
        timeouts = {"socket_timeout": TIMEOUT_SECONDS, "socket_connect_timeout": TIMEOUT_SECONDS}
        try:
            self._redis = redis.Redis.from_url(url, retry=Retry(NoBackoff(), 0), **timeouts)
        except ValueError:
            raise InvalidError("WHYREC_REDIS_URL cannot be read. Use redis://host:6379/0.") from None
        self._failed_at = -float("inf")

    def put(self, uid: str, version: int, chunks: Iterable[bytes]) -> None:
        if not self._is_backing_off():
            with self._tolerating_outages():
                for position, chunk in enumerate(chunks):
                    self._redis.set(_key(uid, version, position), chunk, ex=EXPIRY_SECONDS)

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
                return self._redis.exists(*(_key(uid, version, position) for position in range(count))) != count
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
                    if listener.get_message(timeout=0.5):
                        heard.set()
            stop.wait(_BACKOFF_SECONDS)

    def close(self) -> None:
        self._redis.close()

    def _is_backing_off(self) -> bool:
        """After a failure Redis is left alone for a while, so that a hung one costs one timeout and not many."""
        return time.monotonic() - self._failed_at < _BACKOFF_SECONDS

    @contextmanager
    def _tolerating_outages(self) -> Iterator[None]:
        try:
            yield
        except (redis.RedisError, OSError) as error:
            self._failed_at = time.monotonic()
            log.warning("redis_unavailable", cause=str(error))


def _key(uid: str, version: int, position: int) -> str:
    return f"whyrec:{uid}:{version}:{position}"
