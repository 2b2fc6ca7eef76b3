"""Keeping the pauses of Python's cycle collector short in a server.

A full collection stops every request while it walks every object. With the libraries and the users' kept states, that
takes a third of a second. So the objects that survive a collection are frozen, which leaves them out of the next ones.
Reference counts still free them; only a cycle among them has to wait until they are thawed.
"""

import gc
import time
from itertools import count
from threading import Thread

PERIOD_SECONDS = 0.5
PERIODS_BETWEEN_THAWS = 1_200


def collect_in_background() -> None:
    """Start collecting for the rest of this process's life."""
    Thread(target=_keep_collecting, name="garbage", daemon=True).start()


def collect(period: int) -> None:
    """Free the cycles that are new since the last call or, every so many periods, all of them."""
    if period % PERIODS_BETWEEN_THAWS == 0:
        gc.unfreeze()
    gc.collect()
    gc.freeze()


def _keep_collecting() -> None:
    for period in count():
        collect(period)
        time.sleep(PERIOD_SECONDS)
