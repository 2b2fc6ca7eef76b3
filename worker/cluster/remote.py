"""What runs on the cluster's workers."""

import asyncio
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

from distributed import get_worker
from distributed.protocol import to_serialize

from solver.models.one_class.partitioned.group import add_up, spread
from solver.numerics.arrays import release_freed_memory
from solver.numerics.threads import set_threads
from worker.cluster.connection import POLL_SECONDS
from worker.matrices.storage import ArrayStorage
from worker.tuning.one_class.trials import Trial, TrialResult, run_trial
from worker.tuning.validation import Validation


def load() -> None:
    """Load the kernels, and let them use all of the worker's threads."""
    import_module("worker.cluster.signals")
    set_threads(get_worker().state.nthreads)


@dataclass(frozen=True)
class Parcel:
    """A value that Dask pickles whole. It would take a list or a dict apart, and not always put it back as it was."""

    value: Any


@dataclass(frozen=True)
class Call:
    """A function to call with the object that a host holds under a name, and then with these arguments."""

    name: str | None
    """None stands for the host itself."""
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    keep_as: str | None = None
    """If given, the result stays under this name."""
    is_summed: bool = False


class Host:
    """The actor that holds one job's objects on a Dask worker. To them it is the `Peers`.

    Its coroutines run on the worker's event loop, and the work on a thread of its own. Dask's thread for actors will
    not do: all jobs share it, so two that each waited there for a peer could block each other.
    """

    def __init__(self) -> None:
        self._worker = get_worker()
        self._key = self._worker.get_current_task()
        self._hosts: list[tuple[str, str]] = []
        self._inboxes: dict[int, SimpleQueue[Any]] = {}
        self._held: dict[str, Any] = {}
        self._thread = ThreadPoolExecutor(1, "host")
        self.number = self.count = 0
        self.address: str = self._worker.address
        self.storage = ArrayStorage(Path(self._worker.local_directory))

    async def join(self, parcel: Parcel) -> None:
        """Learn the worker's address and the actor's key of every host of the job."""
        self._hosts = parcel.value
        self._inboxes = {number: SimpleQueue() for number in range(len(self._hosts))}
        self.number = [key for _, key in self._hosts].index(self._key)
        self.count = len(self._hosts)
        self._ending = asyncio.create_task(self._end_when_released())

    async def run_alone(self, call: Call) -> Parcel:
        return await self._on_thread(lambda: self._run(call))

    async def run_together(self, call: Call | None) -> Parcel:
        """Only the first host is given the call, and only it returns a sum."""

        def work() -> Any:
            (shared,) = spread(self, [0], call)
            result = self._run(shared)
            return add_up(self, {0: result}) if shared.is_summed else result

        return await self._on_thread(work)

    def drop(self, name: str) -> None:
        del self._held[name]
        release_freed_memory()

    async def deliver(self, sender: int, parcel: Parcel) -> None:
        self._inboxes[sender].put(parcel.value)

    def send(self, receiver: int, message: Any) -> None:
        # An actor's handle would open a client on this worker, and keep the job's actors alive.
        address, key = self._hosts[receiver]

        async def deliver() -> Any:
            arguments = [self.number, to_serialize(Parcel(message))]
            return await self._worker.rpc(address).actor_execute(actor=key, function="deliver", args=arguments)

        sending = asyncio.run_coroutine_threadsafe(deliver(), self._worker.loop.asyncio_loop)
        try:
            while not wait([sending], POLL_SECONDS).done:
                self.check()
            is_delivered = sending.result()["status"] == "OK"
        except (OSError, KeyError):
            is_delivered = False
        finally:
            sending.cancel()
        if not is_delivered:
            raise ConnectionError(f"The worker at {self.address} cannot reach the one at {address}.")

    def receive(self, sender: int) -> Any:
        while True:
            try:
                return self._inboxes[sender].get(timeout=POLL_SECONDS)
            except Empty:
                self.check()

    def check(self) -> None:
        if self._is_released:
            raise ConnectionError("The job has given this work up.")

    @property
    def _is_released(self) -> bool:
        """Dask cannot interrupt a thread, but it forgets the actors of a job that has ended, failed or begun again."""
        return self._worker.state.actors.get(self._key) is not self

    async def _end_when_released(self) -> None:
        """What is held refers back to the host, and would otherwise stay until the next full garbage collection."""
        while not self._is_released:
            await asyncio.sleep(POLL_SECONDS)
        self._thread.submit(self._held.clear)
        self._thread.submit(release_freed_memory)
        self._thread.shutdown(wait=False)

    async def _on_thread(self, work: Callable[[], Any]) -> Parcel:
        if not self.count:
            # Dask has made this actor anew, and it holds nothing.
            raise ConnectionError("A worker has restarted.")
        return Parcel(await asyncio.get_running_loop().run_in_executor(self._thread, work))

    def _run(self, call: Call) -> Any:
        result = call.function(self._held[call.name] if call.name else self, *call.arguments)
        if call.keep_as is None:
            return result
        self._held[call.keep_as] = result
        return None


def try_settings(splits: list[Validation], trial: Trial) -> TrialResult:
    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]

    # Dask cannot interrupt a running task.
    def stop_if_cancelled(_: float) -> None:
        if task.state == "cancelled":
            raise CancelledError

    return run_trial(splits, trial, stop_if_cancelled)
