"""Freeing a server's garbage, with no long pause.

A full collection stops every request while it walks every object. With the libraries and the users' kept states, that
takes a third of a second. So once many objects have survived, they are frozen, which leaves them out of the next ones.

Reference counts still free a frozen object, and a model or a dataset's state is in no cycle. Only the small cycles that
were in use at a freeze stay behind. A full collection frees those, but not before the heap is eight times as
large as after the last: the caches alone more than double it, and should not bring one about.
"""

import gc
import sys
import time
from threading import Thread

from solver.numerics.arrays import release_freed_memory

PERIOD_SECONDS = 0.5
MOST_UNFROZEN = 10_000
"""To walk so many objects takes a few milliseconds."""
GROWTH_BETWEEN_THAWS = 8
COLLECTIONS_PER_RELEASE = 20
"""A scan or a checkpoint frees several times the memory that the events take. To give it back takes about 10 ms."""


class Collector:
    """Collects at the caller's pace."""

    def __init__(self) -> None:
        self._blocks_after_thaw = 0

    def collect(self) -> None:
        """Free the cycles among the objects that are not frozen or, if the heap has grown enough, all of them."""
        thaws = sys.getallocatedblocks() >= GROWTH_BETWEEN_THAWS * self._blocks_after_thaw
        if thaws:
            gc.unfreeze()
        gc.collect()
        if _count_unfrozen() > MOST_UNFROZEN:
            gc.freeze()
        if thaws:
            self._blocks_after_thaw = sys.getallocatedblocks()


def _count_unfrozen() -> int:
    """The list is made and dropped in one call, in which no other thread runs.

    While it lives, it holds the tuples that other threads are still building, and to resize one is a SystemError.
    """
    return next(map(len, iter(gc.get_objects, None)))


def collect_in_background() -> None:
    """Start collecting for the rest of this process's life."""
    Thread(target=_keep_collecting, name="garbage", daemon=True).start()


def _keep_collecting() -> None:
    collector = Collector()
    while True:
        for _ in range(COLLECTIONS_PER_RELEASE):
            collector.collect()
            time.sleep(PERIOD_SECONDS)
        release_freed_memory()
