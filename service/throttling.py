"""Limits within one API process: the rates of keys and of a public key's clients, and concurrent writes."""

import asyncio
import time
from collections.abc import AsyncIterator, Hashable, Mapping
from contextlib import AsyncExitStack, asynccontextmanager
from weakref import WeakValueDictionary

from cachetools import LRUCache

from store.domain.errors import TooManyError, UnavailableError

MOST_REMEMBERED = 50_000
"""The entries of each table here. Past that, the one used least recently is forgotten."""
VISITOR_RATE = 20
"""Lists and events a second."""
VISITOR_BURST = 100


class TokenBuckets:
    """A token bucket for each of many callers, in bounded memory. It is for one thread at a time.

    The `limits` package has only windows, which shut a caller out for the rest of one, and no bound on its callers.
    """

    def __init__(self, per_second: float, size: int) -> None:
        self.per_second = per_second
        self._size = size
        self._buckets = LRUCache[int, tuple[float, float]](MOST_REMEMBERED)

    def take(self, caller: Hashable, count: int = 1) -> bool:
        """Take tokens if the caller has so many. A negative count gives some back."""
        now = time.monotonic()
        key = hash(caller)
        tokens, refilled_at = self._buckets.get(key, (self._size, now))
        tokens = min(self._size, tokens + (now - refilled_at) * self.per_second)
        has_enough = tokens >= count
        self._buckets[key] = (tokens - count if has_enough else tokens, now)
        return has_enough


class RateLimiter:
    """The request rate of each secret key, which may send one second's requests at once."""

    def __init__(self, per_second: int) -> None:
        self._buckets = TokenBuckets(per_second, per_second)

    def acquire(self, key_id: str | None) -> None:
        """Count one request of a verified key, or raise TooManyError. None stands for the admin key."""
        if not self._buckets.take(key_id):
            rate = self._buckets.per_second
            raise TooManyError(f"A key may send {rate:,} requests a second. Slow down, or raise WHYREC_RATE_LIMIT.")


class ClientLimits:
    """What the clients of public keys may send. They share no limit, so that none can spend another's.

    Anonymous ids cost nothing to invent, so a client is an address, which has the rates of so many visitors.
    """

    def __init__(self, visitors_per_address: int) -> None:
        self._visitors = TokenBuckets(VISITOR_RATE, VISITOR_BURST)
        self._addresses = TokenBuckets(VISITOR_RATE * visitors_per_address, VISITOR_BURST * visitors_per_address)

    def acquire(self, client: Hashable, count: int = 1) -> None:
        """Count a request before its body is read, or raise TooManyError."""
        if not self._addresses.take(client, count):
            raise TooManyError(
                f"An address may send {self._addresses.per_second:,} lists and events a second with a public key. "
                "Slow down, or raise WHYREC_VISITORS_PER_ADDRESS."
            )

    def acquire_visitors(self, client: Hashable, counts: Mapping[str | None, int]) -> None:
        """Count the lists or events that an acquired request holds for each user, or raise TooManyError."""
        if not all(self._visitors.take((client, user_id), count) for user_id, count in counts.items()):
            # A page that is stuck in a loop must not use up the share of the others at its address.
            self._addresses.take(client, -1)
            raise TooManyError(f"A visitor may send {VISITOR_RATE} lists and events a second. Slow down.")
        self.acquire(client, max(sum(counts.values()) - 1, 0))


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
        self.timeout_seconds = timeout_seconds

    @asynccontextmanager
    async def acquire(self, dataset_name: str, *, deletes: bool) -> AsyncIterator[None]:
        """Wait until a write may start. Raise UnavailableError if that takes longer than the timeout."""
        limits = [self._writes.setdefault(dataset_name, asyncio.Semaphore(MAX_WRITES_TO_A_DATASET)), self._all]
        if deletes:
            limits.insert(0, self._deletions.setdefault(dataset_name, asyncio.Semaphore(MAX_DELETIONS_IN_A_DATASET)))
        async with AsyncExitStack() as held:
            try:
                async with asyncio.timeout(self.timeout_seconds):
                    for limit in limits:
                        await held.enter_async_context(limit)
            except TimeoutError:
                raise UnavailableError("The database is busy with other writes.") from None
            yield
