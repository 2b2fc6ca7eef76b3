"""Group commit: the small writes that arrive while one transaction is open share the next one.

A request is still answered only once its own events are committed, and is refused only for its own faults.
"""

import asyncio
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

from starlette.concurrency import run_in_threadpool

from service.monitoring.voices import VoiceWatch
from service.throttling import WriteQueue
from store.domain.errors import UnavailableError
from store.writing.deliveries import Delivery
from store.writing.voices import Voiced

MOST_WRITES = 100
"""Of one transaction."""


class _Waiting(NamedTuple):
    delivery: Delivery
    since: float
    outcome: asyncio.Future[None]


class GroupCommit:
    """A queue of posted events for each dataset. It belongs to one event loop.

    `commit` takes a dataset's name and deliveries, and stores all or none of them.
    """

    def __init__(self, commit: Callable[[str, Sequence[Delivery]], Voiced], write_queue: WriteQueue) -> None:
        self._commit = commit
        self._write_queue = write_queue
        self._voices = VoiceWatch()
        self._waiting: dict[str, deque[_Waiting]] = {}
        self._tasks: dict[str, asyncio.Task[None]] = {}

    async def write(self, dataset_name: str, delivery: Delivery) -> None:
        """Return once the events are committed."""
        outcome: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        if dataset_name not in self._waiting:
            self._waiting[dataset_name] = deque()
            self._tasks[dataset_name] = asyncio.create_task(self._drain(dataset_name))
        self._waiting[dataset_name].append(_Waiting(delivery, time.monotonic(), outcome))
        await outcome

    async def _drain(self, name: str) -> None:
        waiting = self._waiting[name]
        try:
            while waiting:
                await self._settle(name, [waiting.popleft() for _ in range(min(len(waiting), MOST_WRITES))])
        finally:
            del self._waiting[name], self._tasks[name]

    async def _settle(self, name: str, group: list[_Waiting]) -> None:
        patience = time.monotonic() - self._write_queue.timeout_seconds
        for late in group:
            if late.since < patience and not late.outcome.done():
                late.outcome.set_exception(UnavailableError("The database is busy with other writes."))
        if not (group := [each for each in group if not each.outcome.done()]):
            return
        try:
            async with self._write_queue.acquire(name, deletes=False):
                voiced = await run_in_threadpool(self._commit, name, [each.delivery for each in group])
        except Exception as error:
            for each in group:
                if len(group) > 1 and not isinstance(error, UnavailableError):
                    await self._settle(name, [each])
                elif not each.outcome.done():
                    each.outcome.set_exception(error)
        else:
            for each in group:
                if not each.outcome.done():
                    each.outcome.set_result(None)
            if voiced.anonymous:
                self._voices.note(name, voiced)
