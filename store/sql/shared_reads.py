"""One read of the database for all the requests that ask for it at the same moment."""

import asyncio
from collections.abc import Awaitable, Callable, Hashable
from typing import Any, TypeVar

Result = TypeVar("Result")

_FAILED = object()


class SharedReads:
    """Equal reads that are asked for in one turn of the event loop are made once, in the next turn.

    Nobody joins a read that has begun, so each caller sees every write that was committed before it asked.
    """

    def __init__(self) -> None:
        self._followers: dict[Hashable, list[asyncio.Future[Any]]] = {}

    async def run(self, name: Hashable, read: Callable[[], Awaitable[Result]]) -> Result:
        """Return the result of `read`, or of another caller's read of that name. If that fails, each tries its own."""
        if (followers := self._followers.get(name)) is not None:
            followers.append(asyncio.get_running_loop().create_future())
            shared = await followers[-1]
            return await read() if shared is _FAILED else shared
        followers = self._followers[name] = []
        result: Any = _FAILED
        try:
            try:
                await asyncio.sleep(0)
            finally:
                del self._followers[name]
            result = await read()
            return result
        finally:
            for follower in followers:
                if not follower.cancelled():
                    follower.set_result(result)
