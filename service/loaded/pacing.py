"""Pausing a load in the background, so that requests get most of the interpreter's time while it runs."""

import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice
from typing import TypeVar

Element = TypeVar("Element")

STEP = 500
"""The elements between two pauses, which take about a millisecond."""
PAUSE_PER_SECOND = 3
"""Seconds of pause for each second of this thread's CPU time."""

_paced_until: ContextVar[float] = ContextVar("paced_until", default=0)


@contextmanager
def giving_way(seconds: float) -> Iterator[None]:
    """Make this thread's `paced` loops pause during the block, until it has lasted this long."""
    token = _paced_until.set(time.monotonic() + seconds)
    try:
        yield
    finally:
        _paced_until.reset(token)


def paced(elements: Iterable[Element]) -> Iterable[Element]:
    """Return the elements, with pauses among them if this thread is giving way."""
    return _with_pauses(iter(elements)) if time.monotonic() < _paced_until.get() else elements


def _with_pauses(elements: Iterator[Element]) -> Iterator[Element]:
    began = time.thread_time()
    while time.monotonic() < _paced_until.get() and (step := list(islice(elements, STEP))):
        yield from step
        time.sleep(PAUSE_PER_SECOND * (time.thread_time() - began))
        began = time.thread_time()
    yield from elements
