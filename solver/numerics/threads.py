"""How many threads the solvers use, and running blocks of work on them.

Results never depend on the number of threads: work is cut into blocks by its size alone, each block runs on one
thread with BLAS held to that thread, and the blocks' results are handed back in order.
"""

import math
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any, TypeAlias

from threadpoolctl import threadpool_limits

from solver.numerics.cgroups import cpu_limit

Map: TypeAlias = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
"""Like the built-in `map`: the results come in order, and must be consumed."""

_chosen: int | None = None
_blas_lock = threading.Lock()
_blas_holders = 0
_blas_limit = ExitStack()
"""threadpoolctl ignores all other threads until the one that set a limit has left it as a context manager."""


@cache
def available_threads() -> int:
    """Count the CPUs that this process may use, under its affinity mask and any container quota, on the first call."""
    from joblib import cpu_count

    # joblib sees the quota of the root group alone, which misses that of a systemd unit.
    return min(int(cpu_count()), math.ceil(cpu_limit() or sys.maxsize))


def set_threads(n: int | None) -> None:
    """Use n threads from now on; None means all that are available."""
    global _chosen
    if n is not None and n < 1:
        raise ValueError(f"The number of threads must be at least 1, not {n}.")
    _chosen = n


def thread_count() -> int:
    return _chosen or available_threads()


@contextmanager
def thread_map() -> Iterator[Map]:
    """Yield a `map` that runs on the solvers' threads, with BLAS held to one thread."""
    threads = thread_count()
    with single_threaded_blas():
        if threads == 1:
            yield map
            return
        pool = ThreadPoolExecutor(threads, thread_name_prefix="solver")
        try:
            yield pool.map
        finally:
            pool.shutdown(cancel_futures=True)


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Hold BLAS to one thread. The limit is process-wide, so the last of several holders lifts it."""
    global _blas_holders
    # SciPy has a BLAS of its own, and only libraries that are already loaded can be limited.
    import scipy.linalg  # noqa: F401

    with _blas_lock:
        if not _blas_holders:
            _blas_limit.enter_context(threadpool_limits(1, "blas"))
        _blas_holders += 1
    try:
        yield
    finally:
        with _blas_lock:
            _blas_holders -= 1
            if not _blas_holders:
                _blas_limit.close()
