"""Limits within one API process: each key's request rate, and the number of concurrent writes."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from weakref import WeakValueDictionary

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
MAX_WRITES_TO_A_DATASET = 4
MAX_DELETIONS_IN_A_DATASET = 2


class WriteQueue:
    """Limits on concurrent writes, so that those that wait for the database leave threads and connections for others.

    No dataset takes all the places, and its deletions, which may run long or wait for an import, not all of its own.
    """

    def __init__(self, timeout_seconds: float) -> None:
        self._all = asyncio.Semaphore(MAX_CONCURRENT_WRITES)
        self._writes: WeakValueDictionary[str, asyncio.Semaphore] = WeakValueDictionary()
        self._deletions: WeakValueDictionary[str, asyncio.Semaphore] = WeakValueDictionary()
        self._timeout_seconds = timeout_seconds

    @asynccontextmanager
    async def acquire(self, dataset_name: str, *, deletes: bool) -> AsyncIterator[None]:
        """Wait until a write may start. Raise UnavailableError if that takes longer than the timeout."""
        limits = [self._writes.setdefault(dataset_name, asyncio.Semaphore(MAX_WRITES_TO_A_DATASET)), self._all]
        if deletes:
            limits.insert(0, self._deletions.setdefault(dataset_name, asyncio.Semaphore(MAX_DELETIONS_IN_A_DATASET)))
        async with AsyncExitStack() as held:
            try:
                async with asyncio.timeout(self._timeout_seconds):
                    for limit in limits:
                        await held.enter_async_context(limit)
            except TimeoutError:
                raise UnavailableError("The database is busy with other writes.") from None
            yield
