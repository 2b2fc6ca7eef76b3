"""Keeping the event loop free: each step says what it will cost, or what it waits for, before it does.

Handing a small request to a thread costs as much as answering it, so a request begins on the event loop. A step that
is too costly for the loop, or that must wait, raises, and `service.recommender.dispatch` runs the request again in the
right place. Anywhere else, as in a command, the same steps simply run and wait.
"""

import asyncio
import math
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

Result = TypeVar("Result")

BLOCKS = math.inf
"""The cost of a step that reads from the database."""

Outcome = Future[Exception | None]
"""Resolved when some work has ended, with its error if it failed."""


class _Attempt(threading.local):
    is_running = False
    allowance = math.inf


_attempt = _Attempt()


class TooCostlyError(Exception):
    """The attempt has used up its allowance."""


@dataclass
class MustWaitError(Exception):
    """The attempt needs the end of some work, or else a deadline to pass."""

    outcome: Outcome
    deadline: float

    async def wait(self) -> None:
        await asyncio.wait([asyncio.wrap_future(self.outcome)], timeout=self.deadline - time.monotonic())
        _has_succeeded(self.outcome)


@contextmanager
def attempt(allowance: float = math.inf) -> Iterator[None]:
    """Make the block raise rather than wait, or spend over so many microseconds. It must be safe to run again."""
    _attempt.is_running = True
    _attempt.allowance = allowance
    try:
        yield
    finally:
        _attempt.is_running = False
        _attempt.allowance = math.inf


def spend(microseconds: float) -> None:
    """Say roughly what the next step costs. A step may be begun again, so it must change nothing before this."""
    if _attempt.allowance < math.inf:
        _attempt.allowance -= microseconds
        if _attempt.allowance < 0:
            raise TooCostlyError


class lazy(Generic[Result]):
    """A `cached_property` without its lock of Python 3.11, on which the event loop could wait for a thread."""

    def __init__(self, make: Callable[[Any], Result]) -> None:
        self._make = make

    def __get__(self, instance: object, owner: type) -> Result:
        return vars(instance).setdefault(self._make.__name__, self._make(instance))


def wait_for(outcome: Outcome, deadline: float) -> bool:
    """Say whether some work has ended by a time of `time.monotonic`. If it failed, raise its error."""
    if not outcome.done() and (seconds := deadline - time.monotonic()) > 0:
        if _attempt.is_running:
            raise MustWaitError(outcome, deadline)
        wait([outcome], seconds)
    return _has_succeeded(outcome)


def _has_succeeded(outcome: Outcome) -> bool:
    is_done = outcome.done()
    if is_done and (error := outcome.result()):
        raise error
    return is_done
