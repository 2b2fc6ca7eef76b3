"""The few steps in which the two clients differ: sending, reading, sleeping and closing.

`BlockingTransport`'s coroutines never suspend, so whatever is built on it runs to its end with no event loop.
"""

import asyncio
import time
from collections.abc import AsyncIterator, Callable, Iterable
from typing import Any

import httpx


class BlockingTransport:
    """The transport of `Client`, over `httpx.Client`."""

    def __init__(self, **options: Any) -> None:
        self.http = httpx.Client(**options)

    def stream(self, chunks: Iterable[bytes]) -> Iterable[bytes]:
        return chunks

    async def send(self, request: httpx.Request) -> httpx.Response:
        return self.http.send(request, stream=True)

    async def drain(self, reply: httpx.Response, write: Callable[[bytes], object]) -> None:
        try:
            for chunk in reply.iter_bytes():
                write(chunk)
        finally:
            reply.close()

    async def sleep(self, seconds: float) -> None:
        time.sleep(seconds)

    async def close(self) -> None:
        self.http.close()


class AsyncTransport:
    """The transport of `AsyncClient`, over `httpx.AsyncClient`."""

    def __init__(self, **options: Any) -> None:
        self.http = httpx.AsyncClient(**options)

    async def stream(self, chunks: Iterable[bytes]) -> AsyncIterator[bytes]:
        for chunk in chunks:
            yield chunk

    async def send(self, request: httpx.Request) -> httpx.Response:
        return await self.http.send(request, stream=True)

    async def drain(self, reply: httpx.Response, write: Callable[[bytes], object]) -> None:
        try:
            async for chunk in reply.aiter_bytes():
                write(chunk)
        finally:
            await reply.aclose()

    async def sleep(self, seconds: float) -> None:
        await asyncio.sleep(seconds)

    async def close(self) -> None:
        await self.http.aclose()
