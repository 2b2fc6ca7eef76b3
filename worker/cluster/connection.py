"""One job's connection to the scheduler. It lives on a thread of its own, so that every wait can be given up."""

import asyncio
from collections.abc import Callable, Coroutine
from concurrent.futures import wait
from contextlib import suppress
from threading import Thread
from typing import Any, Self, TypeAlias, TypeVar

import dask
from distributed import Client

from store.domain.errors import WhyrecError

POLL_SECONDS = 0.2
CLOSING_SECONDS = 5

Result = TypeVar("Result")
Workers: TypeAlias = dict[str, int]
"""The threads of each worker, by its address."""


class ClusterError(WhyrecError):
    """The Dask cluster cannot be reached, has no usable worker, or keeps losing work."""

    pass


class Connection:
    """A Dask client on its own event loop, used as a context manager.

    `check_cancelled` is called often during every wait, and ends the wait by raising.
    """

    def __init__(self, address: str, check_cancelled: Callable[[], None]) -> None:
        self.address = address
        self._check_cancelled = check_cancelled
        self.timeout_seconds: float = dask.utils.parse_timedelta(dask.config.get("distributed.comm.timeouts.connect"))
        self.client: Any = None
        self._runner = asyncio.Runner(loop_factory=asyncio.new_event_loop)
        self._ended = asyncio.Event()
        self._loop = self._runner.get_loop()
        self._thread = Thread(target=self._serve, name="cluster", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        try:
            self.wait(self._connect())
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        """Close the client. The scheduler then drops all of the job's tasks and data."""
        self._loop.call_soon_threadsafe(self._ended.set)
        self._thread.join(2 * CLOSING_SECONDS)

    def wait(self, work: Coroutine[Any, Any, Result]) -> Result:
        future = asyncio.run_coroutine_threadsafe(work, self._loop)
        try:
            while not wait([future], POLL_SECONDS).done:
                self._check_cancelled()
            return future.result()
        finally:
            future.cancel()

    async def running_workers(self) -> Workers:
        """Return the workers, without those that are closing or have paused for lack of memory."""
        with suppress(TimeoutError):
            async with asyncio.timeout(self.timeout_seconds):
                while True:
                    if self.client.status == "running":
                        with suppress(OSError):
                            return await self.client.scheduler.ncores_running()
                    await asyncio.sleep(POLL_SECONDS)
        raise ClusterError(f"The Dask scheduler at {self.address} has not answered for {self.timeout_seconds:g} s.")

    async def wait_for_workers(self) -> Workers:
        deadline = self._loop.time() + self.timeout_seconds
        while not (workers := await self.running_workers()):
            if self._loop.time() > deadline:
                raise ClusterError(
                    f"The Dask cluster at {self.address} has had no running worker for {self.timeout_seconds:g} s."
                    " Start one, or give them more memory."
                )
            await asyncio.sleep(POLL_SECONDS)
        return workers

    async def _connect(self) -> None:
        advice = "Start it, or correct or unset WHYREC_DASK_SCHEDULER."
        try:
            self.client = Client(self.address, asynchronous=True, set_as_default=False, direct_to_workers=True)
            await asyncio.wait_for(self.client, self.timeout_seconds)
        except OSError:
            raise ClusterError(
                f"No Dask scheduler answered at {self.address} within {self.timeout_seconds:g} s. {advice}"
            ) from None
        except (ValueError, TypeError, ImportError) as error:
            raise ClusterError(f"Cannot use the Dask scheduler at {self.address}: {error}. {advice}") from None
        await self.wait_for_workers()

    def _serve(self) -> None:
        async def until_ended() -> None:
            await self._ended.wait()
            if self.client is not None:
                with suppress(Exception):
                    await asyncio.wait_for(self.client.close(), CLOSING_SECONDS)

        with self._runner:
            self._runner.run(until_ended())
