"""A queue for the requests that write, so that those waiting for a lock leave threads and connections to readers."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from store.errors import UnavailableError

AT_ONCE = 6


class Writers:
    def __init__(self, timeout_seconds: float) -> None:
        self._places, self._timeout_seconds = asyncio.Semaphore(AT_ONCE), timeout_seconds

    @asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        try:
            async with asyncio.timeout(self._timeout_seconds):
                await self._places.acquire()
        except TimeoutError:
            raise UnavailableError("The database is busy with other writes.") from None
        try:
            yield
        finally:
            self._places.release()
