"""Work that is done beside the requests, and the values that it keeps up to date.

A request waits for an ordinary update, so it sees every ordinary write. An update that finds itself large calls
`declare_bulk`, and requests then go on with the value from before it.
"""

import asyncio
import threading
import time
from collections.abc import Callable, Hashable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Generic, TypeVar

import structlog

from service.state.costs import Outcome, wait_for
from store.domain.errors import UnavailableError, WhyrecError

Value = TypeVar("Value")

BULK_SECONDS = 0.05
"""How long after a bulk update began a request still waits for it."""
LONGEST_WAIT_SECONDS = 120
SLICE_SECONDS = 0.002
"""A long loop works for this long, and then pauses."""
PAUSE_SECONDS = 0.004
LARGE_TASKS = 4
_QUIET_SECONDS = 0.05
_MOST_THREADS = 10_000
"""In effect no limit. Tasks wait for each other, so one that queued behind them would never start."""

log = structlog.get_logger()


@dataclass
class Task:
    """Some work on a thread of its own."""

    began_at: float = field(default_factory=time.monotonic)
    ended: Outcome = field(default_factory=Future)
    ended_or_bulk: Outcome = field(default_factory=Future)

    def wait(self, seconds: float) -> bool:
        """Say whether it has ended within so many seconds of its start. If it failed, raise its error."""
        return wait_for(self.ended, self.began_at + seconds)

    def finish(self) -> None:
        """Wait for its end. Only another task waits for longer than a caller would."""
        if not self.wait(threading.TIMEOUT_MAX / 2 if _running.task else LONGEST_WAIT_SECONDS):
            raise UnavailableError("The dataset is still loading.")

    def finish_unless_bulk(self) -> bool:
        """Wait for its end, but only briefly if it is a bulk update. Say whether it has ended."""
        wait_for(self.ended_or_bulk, self.began_at + LONGEST_WAIT_SECONDS)
        return self.wait(BULK_SECONDS)


class _Running(threading.local):
    task: Task | None = None


_running = _Running()


class Background:
    """The threads of one process's tasks."""

    def __init__(self) -> None:
        self.large_task = threading.Semaphore(LARGE_TASKS)
        """Held while a task scans a dataset or fetches a model, which bounds the memory and connections in use."""
        self._threads = ThreadPoolExecutor(_MOST_THREADS, thread_name_prefix="background")
        self._tasks: dict[Hashable, Task] = {}
        self._lock = threading.Lock()

    def start(self, name: Hashable, work: Callable[[], object]) -> Task:
        """Begin some work, unless work of that name is under way. Return the one or the other."""
        with self._lock:
            if name not in self._tasks:
                self._threads.submit(self._run, name, work, task := Task())
                self._tasks[name] = task
            return self._tasks[name]

    def close(self) -> None:
        while tasks := list(self._tasks.values()):
            tasks[0].ended.result()
        self._threads.shutdown()

    def _run(self, name: Hashable, work: Callable[[], object], task: Task) -> None:
        _running.task = task
        failure = None
        try:
            work()
        except Exception as error:
            failure = error
            if not isinstance(error, WhyrecError):
                log.exception("background_task_failed")
        with self._lock:
            del self._tasks[name]
        task.ended.set_result(failure)
        if not task.ended_or_bulk.done():
            task.ended_or_bulk.set_result(failure)
        _running.task = None


class Follower(Generic[Value]):
    """A value that follows the database, by one update at a time."""

    def __init__(self, background: Background, value: Value | None = None) -> None:
        self.value = value
        self._background = background

    def get(self, is_current: Callable[[Value], bool], update: Callable[[], Value]) -> Value:
        """Return a current value or, to a request during a bulk update, the one from before.

        A request may ask again after each wait, so what `is_current` wants must not rise from one time to the next.
        """
        while (value := self.value) is None or not is_current(value):
            task = self.start(is_current, update)
            if value is None or _running.task:
                task.finish()
            elif not task.finish_unless_bulk():
                return value
        return value

    def start(self, is_current: Callable[[Value], bool], update: Callable[[], Value]) -> Task:
        def run() -> None:
            if self.value is None or not is_current(self.value):
                self.value = update()

        return self._background.start(self, run)


def declare_bulk() -> None:
    """Let the requests that wait for this thread's task go on without it."""
    if (task := _running.task) and not task.ended_or_bulk.done():
        task.ended_or_bulk.set_result(None)


class Traffic:
    """When a list was last asked for."""

    seen_at = 0.0


def paced(elements: Iterable[Value]) -> Iterator[Value]:
    """Yield the elements of a long loop. While there is traffic, pause so that it gets most of the interpreter."""
    began = time.monotonic()
    for element in elements:
        yield element
        if (now := time.monotonic()) > began + SLICE_SECONDS:
            if now < Traffic.seen_at + _QUIET_SECONDS and asyncio._get_running_loop() is None:
                time.sleep(PAUSE_SECONDS)
            began = time.monotonic()
