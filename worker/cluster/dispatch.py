"""Running work on the cluster's workers, and again on those that are left when one is lost.

Dask cannot make scattered data or an actor's state anew, so each attempt must be able to send, or read, its data again.
"""

import asyncio
import time
from collections.abc import Callable, Coroutine, Iterable, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass, field
from importlib.metadata import version
from typing import Any, TypeVar

import structlog
from distributed import KilledWorker

from worker.cluster.connection import POLL_SECONDS, ClusterError, Connection, Workers
from worker.cluster.entry import call

MAX_ATTEMPTS = 5
"""Of one fit, one count or one batch of trials."""
WATCH_SECONDS = 1

Result = TypeVar("Result")

log = structlog.get_logger()


class WorkLostError(Exception):
    """A worker has gone, with what it held."""


@dataclass(eq=False)
class Scattered:
    """A value that stays on the cluster for as long as this object lives."""

    value: Any
    future: Any = None


@dataclass
class Dispatcher:
    """Runs work on the cluster, and retries what a lost worker took with it."""

    connection: Connection
    _prepared: set[str] = field(default_factory=set)

    def retrying(self, attempt: Callable[[Workers], Result]) -> Result:
        """Call `attempt` with the workers that are running, and again each time that it loses one."""
        for _ in range(MAX_ATTEMPTS):
            workers = dict(sorted(self.connection.wait(self.connection.wait_for_workers()).items()))
            try:
                self.wait(workers, run_concurrently(map(self._prepare, workers.keys() - self._prepared)))
                return attempt(workers)
            except WorkLostError as error:
                cause = str(error)
                log.warning("cluster_work_lost", cause=cause)
                # The scheduler may not have heard of it yet.
                time.sleep(5 * POLL_SECONDS)
        raise ClusterError(
            f"The Dask cluster lost work {MAX_ATTEMPTS} times in a row: {cause}"
            " Check that its workers have enough memory, and can be reached from this machine and each other."
        )

    def wait(self, workers: Workers, work: Coroutine[Any, Any, Result]) -> Result:
        """Return the result of `work`, or raise `WorkLostError`."""
        return self.connection.wait(self._watched(workers, work))

    def map(self, function: str, shared: Scattered, arguments: Sequence[Any]) -> list[Any]:
        """Return `function(shared.value, argument)` for each argument, where that names a function of `remote`."""
        results: dict[int, Any] = {}

        async def run_remaining(workers: Workers) -> None:
            # One worker is sent what is shared, and the others fetch it from their peers.
            if shared.future is None or shared.future.status != "finished":
                (shared.future,) = await self.connection.client.scatter([shared.value], [min(workers)], hash=False)
            remaining = iter([number for number in range(len(arguments)) if number not in results])

            async def work_through(worker: str) -> None:
                for number in remaining:
                    (argument,) = await self.connection.client.scatter([arguments[number]], [worker], hash=False)
                    results[number] = await self._call(worker, call, function, shared.future, argument)

            await run_concurrently(map(work_through, workers))

        def attempt(workers: Workers) -> None:
            try:
                self.wait(workers, run_remaining(workers))
            except WorkLostError:
                shared.future = None
                raise

        self.retrying(attempt)
        return [results[number] for number in range(len(arguments))]

    async def _watched(self, workers: Workers, work: Coroutine[Any, Any, Result]) -> Result:
        """Await `work`, but raise if one of these workers goes away. Dask itself would wait for ever."""
        working = asyncio.ensure_future(work)
        clock = asyncio.get_running_loop().time
        seen = dict.fromkeys(workers, clock())
        try:
            while not (await asyncio.wait([working], timeout=WATCH_SECONDS))[0]:
                seen |= dict.fromkeys(await self.connection.running_workers(), clock())
                present = await asyncio.wait_for(self.connection.client.nthreads(), self.connection.timeout_seconds)
                for worker in workers:
                    if worker not in present or clock() - seen[worker] > self.connection.timeout_seconds:
                        raise ConnectionError(f"The worker at {worker} has stopped.")
            return working.result()
        except (OSError, CancelledError, KilledWorker) as error:
            raise WorkLostError(str(error).partition("\n")[0] or type(error).__name__) from None
        finally:
            working.cancel()
            await asyncio.gather(working, return_exceptions=True)

    async def _prepare(self, worker: str) -> None:
        """Check that a worker has this release, and have it load its kernels before any data arrives."""
        try:
            found = await self._call(worker, version, "whyrec")
        except ImportError:
            found = "none"
        if found != (own := version("whyrec")):
            raise ClusterError(f"The Dask worker at {worker} needs whyrec {own}, and has {found}.")
        await self._call(worker, call, "load")
        self._prepared.add(worker)

    async def _call(self, worker: str, function: Callable[..., Any], *arguments: Any) -> Any:
        future = self.connection.client.submit(function, *arguments, workers=[worker], pure=False)
        try:
            return await future
        finally:
            future.release()


async def run_concurrently(works: Iterable[Coroutine[Any, Any, Result]]) -> list[Result]:
    """Run all at once, and return their results. The first failure stops the others, and is raised as it is."""
    try:
        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(work) for work in works]
    except ExceptionGroup as failures:
        raise failures.exceptions[0] from None
    return [task.result() for task in tasks]
