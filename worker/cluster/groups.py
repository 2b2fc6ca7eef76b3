"""Objects that stay on the cluster's workers, in Dask actors. Calls go to them directly, not by the scheduler."""

import gc
from collections.abc import Callable, Coroutine, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from worker.cluster.connection import Workers
from worker.cluster.dispatch import Dispatcher, WorkLostError, run_concurrently
from worker.cluster.entry import call
from worker.cluster.remote import Call, Host, Parcel

Held = TypeVar("Held")
Made = TypeVar("Made")
Result = TypeVar("Result")


class Hosts:
    """One `Host` on each of some workers. A call raises `WorkLostError` if any of them has gone.

    After any failure the others may be waiting for a peer, so all are released.
    """

    def __init__(self, dispatcher: Dispatcher, workers: Workers) -> None:
        self.workers = workers
        self._dispatcher = dispatcher
        self._futures: list[Any] = []
        self._actors: list[Any] = []

    def are_among(self, running: Workers) -> bool:
        """Say whether all can still be used."""
        return bool(self._actors) and self.workers.keys() <= running.keys()

    def start(self) -> "RemoteGroup[Host]":
        self._wait(self._start())
        return RemoteGroup(self, None)

    def run_alone(self, number: int, work: Call) -> Any:
        return self._wait(self._send(self._live_actors[number], "run_alone", work)).value

    def run_together(self, work: Call) -> list[Any]:
        calls = (
            self._send(actor, "run_together", None if number else work)
            for number, actor in enumerate(self._live_actors)
        )
        return [parcel.value for parcel in self._wait(run_concurrently(calls))]

    def release(self) -> None:
        while self._futures:
            self._futures.pop().release()
        self._actors.clear()

    @property
    def _live_actors(self) -> list[Any]:
        if not self._actors:
            raise WorkLostError("A worker has stopped.")
        return self._actors

    def _wait(self, work: Coroutine[Any, Any, Result]) -> Result:
        try:
            result = self._dispatcher.wait(self.workers, work)
        except BaseException:
            self.release()
            raise
        # Dask leaves each call's arguments in a reference cycle. They are few objects, but a fit's add up to gigabytes.
        gc.collect(0)
        return result

    async def _start(self) -> None:
        client = self._dispatcher.connection.client
        self._futures = [client.submit(call, "Host", workers=[each], actor=True, pure=False) for each in self.workers]
        self._actors = [await future for future in self._futures]
        places = Parcel([(worker, future.key) for worker, future in zip(self.workers, self._futures, strict=True)])
        await run_concurrently(self._send(actor, "join", places) for actor in self._actors)

    async def _send(self, actor: Any, name: str, argument: Call | Parcel | None) -> Any:
        # An actor's handle looks for the current client, and this one is not the process's default.
        with self._dispatcher.connection.client.as_current():
            try:
                method = getattr(actor, name)
            except RuntimeError as lost:
                raise ConnectionError(str(lost)) from None
            return await method(argument)


@dataclass(frozen=True)
class RemoteGroup(Generic[Held]):
    """The objects that some hosts hold under one name, as a `Group`."""

    hosts: Hosts
    name: str | None

    def each(self, method: Callable[..., Result], *arguments: Any) -> list[Result]:
        return self.hosts.run_together(Call(self.name, method, arguments))

    def total(self, method: Callable[..., Result], *arguments: Any) -> Result:
        return self.hosts.run_together(Call(self.name, method, arguments, is_summed=True))[0]

    def one(self, number: int, method: Callable[..., Result], *arguments: Any) -> Result:
        return self.hosts.run_alone(number, Call(self.name, method, arguments))

    def make(self, function: Callable[..., Made], *arguments: Any) -> "RemoteGroup[Made]":
        """Call a function of each object, and leave the results where they are."""
        self.hosts.run_together(Call(self.name, function, arguments, keep_as=function.__name__))
        return RemoteGroup(self.hosts, function.__name__)

    @contextmanager
    def making(self, function: Callable[..., Made], *arguments: Any) -> Iterator["RemoteGroup[Made]"]:
        """As `make`, for the length of the block."""
        made = self.make(function, *arguments)
        yield made
        made.drop()

    def drop(self) -> None:
        # The work is done by now, so a lost worker is no reason to repeat it.
        with suppress(WorkLostError):
            self.hosts.run_together(Call(None, Host.drop, (self.name,)))
