"""Limits within one API process: each key's request rate, and the number of concurrent writes."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from store.domain.errors import TooManyError, UnavailableError


class RateLimiter:
    """A token bucket for each key, which holds one second's requests. Only the event loop's thread uses it."""

    def __init__(self, per_second: int) -> None:
        self._per_second = per_second
        self._buckets: dict[str | None, tuple[float, float]] = {}

    def acquire(self, key_id: str | None) -> None:
        """Count one request of a verified key, or raise TooManyError. None stands for the admin key."""
        rate = self._per_second
        now = time.monotonic()
        tokens, refilled_at = self._buckets.get(key_id, (rate, now))
        tokens = min(rate, tokens + (now - refilled_at) * rate)
        if tokens < 1:
            raise TooManyError(f"A key may send {rate:,} requests a second. Slow down, or raise WHYREC_RATE_LIMIT.")
        self._buckets[key_id] = (tokens - 1, now)


MAX_CONCURRENT_WRITES = 6


class WriteQueue:
    """A limit on concurrent writes, so that writes waiting for the database leave threads and connections for reads."""

    def __init__(self, timeout_seconds: float) -> None:
        self._semaphore = asyncio.Semaphore(MAX_CONCURRENT_WRITES)
        self._timeout_seconds = timeout_seconds

    @asynccontextmanager
    async def acquire(self) -> AsyncIterator[None]:
        """Wait until a write may start. Raise UnavailableError if that takes longer than the timeout."""
        try:
            async with asyncio.timeout(self._timeout_seconds):
                await self._semaphore.acquire()
        except TimeoutError:
            raise UnavailableError("The database is busy with other writes.") from None
        try:
            yield
        finally:
            self._semaphore.release()
