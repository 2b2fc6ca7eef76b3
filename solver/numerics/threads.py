"""How many threads the solvers use, and running blocks of work on them.

Results never depend on the number of threads: work is cut into blocks by its size alone, each block runs on one
thread with BLAS held to that thread, and the blocks' results are handed back in order.
"""

import math
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

from threadpoolctl import threadpool_limits

Map: TypeAlias = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
"""Like the built-in `map`: the results come in order, and must be consumed."""

_chosen: int | None = None
_blas_lock = threading.Lock()
_blas_holders = 0
_blas_limit: Any = None


def available_threads(root: Path = Path("/")) -> int:
    """Count the CPUs that this process may use, under its affinity mask and any container quota."""
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, min([cpus, *(math.ceil(quota) for quota in _quotas(root))]))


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
    """Lend a `map` that runs on the solvers' threads."""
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
    global _blas_holders, _blas_limit
    # SciPy has a BLAS of its own, and only libraries that are already loaded can be limited.
    import scipy.linalg  # noqa: F401

    with _blas_lock:
        if not _blas_holders:
            _blas_limit = threadpool_limits(1, "blas")
        _blas_holders += 1
    try:
        yield
    finally:
        with _blas_lock:
            _blas_holders -= 1
            if not _blas_holders:
                _blas_limit.restore_original_limits()


def _quotas(root: Path) -> Iterator[float]:
    """Yield the CPU quota of this process's control group and of each group above it, in versions 2 and 1."""
    mount = root / "sys/fs/cgroup"
    groups = {Path()}
    for line in _words(root / "proc/self/cgroup"):
        _, _, rest = line.partition(":")
        controllers, _, path = rest.partition(":")
        if not controllers or "cpu" in controllers.split(","):
            own = Path(path.lstrip("/"))
            groups |= {own, *own.parents}
    for group in groups:
        limits = [_words(mount / group / "cpu.max")]
        for folder in (mount / "cpu" / group, mount / "cpu,cpuacct" / group):
            limits.append(_words(folder / "cpu.cfs_quota_us") + _words(folder / "cpu.cfs_period_us"))
        for limit in limits:
            # No quota is written as "max" or as -1.
            if len(limit) == 2 and all(word.isdigit() and int(word) for word in limit):
                yield int(limit[0]) / int(limit[1])


def _words(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except OSError:
        return []
