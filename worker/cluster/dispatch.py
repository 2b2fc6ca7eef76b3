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

MAX_ATTEMPTS = 5
"""In one half-sweep, or one batch of trials."""

log = structlog.get_logger()


@dataclass(eq=False)
class Scattered:
    """A value that stays on one of the cluster's workers for as long as this object lives."""

    value: Any
    worker_address: str | None = None
    future: Any = None


@dataclass(frozen=True, eq=False)
class Task:
    """One remote call. Its arguments are the value that all tasks share, `resident` if any, and `argument`."""

    argument: Any
    on_result: Callable[[Any], None]
    """Called once, with the task's result."""
    resident: Scattered | None = None


@dataclass
class Dispatcher:
    """Runs batches of tasks on the cluster, and retries those that a lost worker took with it."""

    connection: Connection
    _prepared: set[str] = field(default_factory=set)

    def threads(self) -> int:
        return sum(self.connection.wait(self.connection.wait_for_workers()).values())

    def run(self, function: str, shared: Scattered, tasks: Sequence[Task]) -> None:
        """Run a function of `remote` for each task."""
        self.connection.wait(self._run(function, shared, list(tasks)))

    async def _run(self, function: str, shared: Scattered, remaining: list[Task]) -> None:
        for _ in range(MAX_ATTEMPTS):
            workers = await self.connection.wait_for_workers()
            try:
                return await self._watched(workers, self._attempt(workers, function, shared, remaining))
            except (OSError, CancelledError, KilledWorker) as error:
                cause = str(error).partition("\n")[0] or type(error).__name__
                log.warning("cluster_work_lost", cause=cause, tasks=len(remaining))
                shared.future = None
                # The scheduler may not have heard of it yet.
                await asyncio.sleep(5 * POLL_SECONDS)
        raise ClusterError(
            f"The Dask cluster lost work {MAX_ATTEMPTS} times in a row: {cause}"
            " Check that its workers have enough memory, and that this machine can reach them."
        )

    async def _attempt(self, workers: Workers, function: str, shared: Scattered, remaining: list[Task]) -> None:
        await _run_concurrently(self._prepare(worker) for worker in workers.keys() - self._prepared)
        # One worker is sent what is shared, and the others fetch it from their peers.
        await self._scatter(shared, shared.worker_address if shared.worker_address in workers else min(workers))

        async def work_through(queue: Iterator[Task], worker: str) -> None:
            for task in queue:
                resident = [await self._scatter(task.resident, worker)] if task.resident else []
                argument = await self._scatter(Scattered(task.argument), worker)
                task.on_result(await self._call(worker, call, function, shared.future, *resident, argument))
                remaining.remove(task)

        queues = {worker: iter(tasks) for worker, tasks in _assign(remaining, workers).items()}
        # One task more than a worker has threads, so that it computes while factors travel.
        await _run_concurrently(
            work_through(queues[worker], worker) for worker in workers for _ in range(workers[worker] + 1)
        )

    async def _watched(self, workers: Workers, work: Coroutine[Any, Any, None]) -> None:
        """Await `work`, but raise if one of these workers goes away. Dask itself would wait for ever."""
        working = asyncio.ensure_future(work)
        clock = asyncio.get_running_loop().time
        seen = dict.fromkeys(workers, clock())
        try:
            while not (await asyncio.wait([working], timeout=POLL_SECONDS))[0]:
                seen |= dict.fromkeys(await self.connection.running_workers(), clock())
                present = await asyncio.wait_for(self.connection.client.nthreads(), self.connection.timeout_seconds)
                for worker in workers:
                    if worker not in present or clock() - seen[worker] > self.connection.timeout_seconds:
                        raise ConnectionError(f"The worker at {worker} has stopped.")
            working.result()
        finally:
            working.cancel()
            await asyncio.gather(working, return_exceptions=True)

    async def _prepare(self, worker: str) -> None:
        """Have a worker load its kernels before any data arrives, and check that they are this release's."""
        try:
            found = await self._call(worker, version, "whyrec")
        except ImportError:
            found = "none"
        if found != (own := version("whyrec")):
            raise ClusterError(f"The Dask worker at {worker} needs whyrec {own}, and has {found}.")
        await self._call(worker, call, "load")
        self._prepared.add(worker)

    async def _scatter(self, resident: Scattered, worker: str) -> Any:
        if resident.worker_address != worker or resident.future is None or resident.future.status != "finished":
            (resident.future,) = await self.connection.client.scatter([resident.value], workers=[worker], hash=False)
            resident.worker_address = worker
        return resident.future

    async def _call(self, worker: str, function: Callable[..., Any], *arguments: Any) -> Any:
        future = self.connection.client.submit(function, *arguments, workers=[worker], pure=False)
        try:
            return await future
        finally:
            future.release()


def _assign(tasks: list[Task], workers: Workers) -> dict[str, list[Task]]:
    """A task goes where its data is, or else to the worker that has the fewest tasks for each thread."""
    locations = {
        task: task.resident.worker_address
        for task in tasks
        if task.resident and task.resident.worker_address in workers
    }
    counts = Counter(locations.values())
    assigned: dict[str, list[Task]] = {worker: [] for worker in workers}
    for task in tasks:
        if not (worker_address := locations.get(task)):
            worker_address = min(workers, key=lambda worker: (counts[worker] + 1) / workers[worker])
            counts[worker_address] += 1
        assigned[worker_address].append(task)
    return assigned


async def _run_concurrently(works: Iterable[Coroutine[Any, Any, None]]) -> None:
    """Run all at once. The first failure stops the others, and is raised as it is."""
    try:
        async with asyncio.TaskGroup() as group:
            for work in works:
                group.create_task(work)
    except ExceptionGroup as failures:
        raise failures.exceptions[0] from None
