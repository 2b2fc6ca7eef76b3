"""Running tasks where their data is, and again elsewhere when a worker is lost.

Dask cannot make scattered data anew, so the job's worker keeps the source of all that it sends.
"""

import asyncio
from collections import Counter
from collections.abc import Callable, Coroutine, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass, field
from importlib.metadata import version
from typing import Any

import structlog
from distributed import KilledWorker

from worker.cluster.connection import POLL_SECONDS, ClusterError, Connection, Workers
from worker.cluster.entry import call

MOST_LOSSES = 5
"""In one half-sweep, or one batch of trials."""

log = structlog.get_logger()


@dataclass(eq=False)
class Kept:
    """A value that stays on one of the cluster's workers for as long as this object lives."""

    value: Any
    home: str | None = None
    future: Any = None


@dataclass(frozen=True, eq=False)
class Task:
    """The function is called with what all tasks share, then `kept` if there is one, then `given`."""

    given: Any
    take: Callable[[Any], None]
    """Is handed the result, once."""
    kept: Kept | None = None


@dataclass
class Dispatcher:
    connection: Connection
    _greeted: set[str] = field(default_factory=set)

    def threads(self) -> int:
        return sum(self.connection.wait(self.connection.some_workers()).values())

    def run(self, function: str, shared: Kept, tasks: Sequence[Task]) -> None:
        """Run a function of `remote` for each task."""
        self.connection.wait(self._run(function, shared, list(tasks)))

    async def _run(self, function: str, shared: Kept, remaining: list[Task]) -> None:
        for _ in range(MOST_LOSSES):
            workers = await self.connection.some_workers()
            try:
                return await self._watched(workers, self._attempt(workers, function, shared, remaining))
            except (OSError, CancelledError, KilledWorker) as error:
                cause = str(error).partition("\n")[0] or type(error).__name__
                log.warning("cluster_work_lost", cause=cause, tasks=len(remaining))
                shared.future = None
                # The scheduler may not have heard of it yet.
                await asyncio.sleep(5 * POLL_SECONDS)
        raise ClusterError(
            f"The Dask cluster lost work {MOST_LOSSES} times in a row: {cause}"
            " Check that its workers have enough memory, and that this machine can reach them."
        )

    async def _attempt(self, workers: Workers, function: str, shared: Kept, remaining: list[Task]) -> None:
        await _together(self._greet(worker) for worker in workers.keys() - self._greeted)
        # One worker is sent what is shared, and the others fetch it from their peers.
        await self._keep(shared, shared.home if shared.home in workers else min(workers))

        async def work_through(queue: Iterator[Task], worker: str) -> None:
            for task in queue:
                kept = [await self._keep(task.kept, worker)] if task.kept else []
                given = await self._keep(Kept(task.given), worker)
                task.take(await self._call(worker, call, function, shared.future, *kept, given))
                remaining.remove(task)

        queues = {worker: iter(tasks) for worker, tasks in _share_out(remaining, workers).items()}
        # One task more than a worker has threads, so that it computes while factors travel.
        await _together(work_through(queues[worker], worker) for worker in workers for _ in range(workers[worker] + 1))

    async def _watched(self, workers: Workers, work: Coroutine[Any, Any, None]) -> None:
        """Dask would wait for ever for a worker that has gone, and here it is an error."""
        working = asyncio.ensure_future(work)
        clock = asyncio.get_running_loop().time
        seen = dict.fromkeys(workers, clock())
        try:
            while not (await asyncio.wait([working], timeout=POLL_SECONDS))[0]:
                seen |= dict.fromkeys(await self.connection.running_workers(), clock())
                present = await asyncio.wait_for(self.connection.client.nthreads(), self.connection.patience)
                for worker in workers:
                    if worker not in present or clock() - seen[worker] > self.connection.patience:
                        raise ConnectionError(f"The worker at {worker} has stopped.")
            working.result()
        finally:
            working.cancel()
            await asyncio.gather(working, return_exceptions=True)

    async def _greet(self, worker: str) -> None:
        """Have a worker load its kernels before any data arrives, and check that they are this release's."""
        try:
            found = await self._call(worker, version, "whyrec")
        except ImportError:
            found = "none"
        if found != (own := version("whyrec")):
            raise ClusterError(f"The Dask worker at {worker} needs whyrec {own}, and has {found}.")
        await self._call(worker, call, "load")
        self._greeted.add(worker)

    async def _keep(self, kept: Kept, worker: str) -> Any:
        if kept.home != worker or kept.future is None or kept.future.status != "finished":
            (kept.future,) = await self.connection.client.scatter([kept.value], workers=[worker], hash=False)
            kept.home = worker
        return kept.future

    async def _call(self, worker: str, function: Callable[..., Any], *arguments: Any) -> Any:
        future = self.connection.client.submit(function, *arguments, workers=[worker], pure=False)
        try:
            return await future
        finally:
            future.release()


def _share_out(tasks: list[Task], workers: Workers) -> dict[str, list[Task]]:
    """A task goes where its data is, or else to the worker that has the fewest tasks for each thread."""
    homes = {task: task.kept.home for task in tasks if task.kept and task.kept.home in workers}
    counts = Counter(homes.values())
    shares: dict[str, list[Task]] = {worker: [] for worker in workers}
    for task in tasks:
        if not (home := homes.get(task)):
            home = min(workers, key=lambda worker: (counts[worker] + 1) / workers[worker])
            counts[home] += 1
        shares[home].append(task)
    return shares


async def _together(works: Iterable[Coroutine[Any, Any, None]]) -> None:
    """Run all at once. The first failure stops the others, and is raised as it is."""
    try:
        async with asyncio.TaskGroup() as group:
            for work in works:
                group.create_task(work)
    except ExceptionGroup as failures:
        raise failures.exceptions[0] from None
