"""Partitions that stay on the cluster's workers, as Dask actors. Calls go to them directly, not by the scheduler."""

import gc
from collections.abc import Callable, Coroutine, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, Generic, TypeVar

from worker.cluster.connection import Workers
from worker.cluster.dispatch import Dispatcher, WorkLostError, run_concurrently
from worker.cluster.entry import call
from worker.matrices.storage import release_freed_memory

Held = TypeVar("Held")
Result = TypeVar("Result")


class RemotePartitions(Generic[Held]):
    """At most one partition on each of `workers`. A call raises `WorkLostError` if any of them has gone."""

    def __init__(self, dispatcher: Dispatcher, workers: Workers) -> None:
        self._dispatcher = dispatcher
        self._workers = workers
        self._futures: list[Any] = []
        self._actors: list[Any] = []

    def __len__(self) -> int:
        return len(self._actors)

    def add(self, kind: type[Held], *arguments: Any) -> None:
        """Make `kind(*arguments)` on the next worker."""
        self._wait(self._add(kind, arguments))

    def call(self, method: Callable[..., Result], *arguments: Any) -> list[Result]:
        calls = (self._send(actor, "call", method, *arguments) for actor in self._actors)
        return self._wait(run_concurrently(calls))

    def call_one(self, number: int, method: Callable[..., Result], *arguments: Any) -> Result:
        return self._wait(self._send(self._actors[number], "call", method, *arguments))

    def drop(self) -> None:
        """Free the partitions' memory now. After `release` alone, Dask may still hold it when the next ones arrive."""
        drops = (self._send(actor, "drop") for actor in self._actors)
        # The work is done by now, so a lost worker is no reason to repeat it.
        with suppress(WorkLostError):
            self._wait(run_concurrently(drops))

    def release(self) -> None:
        for future in self._futures:
            future.release()
        self._actors.clear()

    def _wait(self, work: Coroutine[Any, Any, Result]) -> Result:
        result = self._dispatcher.wait(self._workers, work)
        # Dask leaves each call's arguments in a reference cycle. They are few objects, but a fit's add up to gigabytes.
        gc.collect(0)
        return result

    async def _add(self, kind: type[Held], arguments: tuple[Any, ...]) -> None:
        worker = list(self._workers)[len(self)]
        client = self._dispatcher.connection.client
        self._futures.append(client.submit(call, "Holder", workers=[worker], actor=True, pure=False))
        self._actors.append(await self._futures[-1])
        await self._send(self._actors[-1], "hold", kind, *arguments)

    async def _send(self, actor: Any, name: str, *arguments: Any) -> Any:
        # An actor's handle looks for the current client, and this one is not the process's default.
        with self._dispatcher.connection.client.as_current():
            try:
                method = getattr(actor, name)
            except RuntimeError as lost:
                raise ConnectionError(str(lost)) from None
            return await method(*arguments)


@contextmanager
def remote_partitions(
    dispatcher: Dispatcher, workers: Workers, kind: type[Held], arguments: Iterable[tuple[Any, ...]]
) -> Iterator[RemotePartitions[Held]]:
    """Make one partition from each tuple of arguments, for the length of the block."""
    partitions: RemotePartitions[Held] = RemotePartitions(dispatcher, workers)
    try:
        for each in arguments:
            partitions.add(kind, *each)
        yield partitions
        partitions.drop()
    finally:
        partitions.release()
        release_freed_memory()
