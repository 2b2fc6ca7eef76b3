"""`python -m whyrec.precompile`: fill the cache of compiled kernels on all cores, for a quick start."""

import gc
import multiprocessing
import os
import signal
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from multiprocessing.pool import AsyncResult
from pathlib import Path

from solver.numerics.compiled import KERNELS, Kernel
from solver.numerics.threads import available_threads
from whyrec.output.exits import clean_exit
from whyrec.output.progress import progress_bar_or_lines
from whyrec.output.terminal import warn

PACKAGES = "solver", "store", "ingest", "service", "worker"
NOT_FOR_A_FIRST_LIST = (
    "solver.models.intent",
    "solver.models.likely_users",
    "solver.models.live.baskets",
    "solver.models.one_class.partitioned",
    "solver.models.recurrent",
    "solver.scoring.batch",
    "solver.scoring.cosines",
    "solver.scoring.matching",
    "store.impressions",
)
"""A quick first model and its explained list need no kernel of these modules, so theirs are compiled last."""
_ROOT = Path(__file__).parents[1]


@contextmanager
def compiling() -> Iterator["Compilation"]:
    """Compile the kernels that are not cached, in other processes, until the block ends. Enter it before any thread."""
    for name in _modules_with_kernels():
        import_module(name)
    missing = sorted((each for each in KERNELS if not each.is_cached), key=_turn)
    if not missing:
        yield Compilation({})
        return
    warn(f"Compiling {len(missing)} numerical kernels for this CPU. They are kept for later starts.")
    # The first kernel makes Numba import the rest of itself, which the forks would each do.
    missing.pop().load()
    with multiprocessing.get_context("fork").Pool(available_threads(), _become_compiler) as pool:
        results = {each: pool.apply_async(_compile, [KERNELS.index(each)]) for each in missing}
        pool.close()
        yield Compilation(results)


class Compilation:
    """The kernels that are being compiled."""

    def __init__(self, results: dict[Kernel, AsyncResult[None]]) -> None:
        self._results = results

    def wait(self) -> None:
        self._wait_for(list(self._results))

    def wait_for_first_list(self) -> None:
        self._wait_for([each for each in self._results if not _can_wait(each)])

    def _wait_for(self, kernels: Sequence[Kernel]) -> None:
        total = sum(map(_size, kernels))
        done = 0
        with progress_bar_or_lines() as show:
            for each in kernels:
                self._results[each].get()
                done += _size(each)
                show("compiling", done / total)


def _modules_with_kernels() -> Iterator[str]:
    for package in PACKAGES:
        for path in sorted((_ROOT / package).rglob("*.py")):
            if b"\n@kernel(" in path.read_bytes():
                yield ".".join(path.relative_to(_ROOT).with_suffix("").parts)


def _turn(kernel: Kernel) -> tuple[bool, int]:
    """The longest go first, so that the cores finish together."""
    return _can_wait(kernel), -_size(kernel)


def _can_wait(kernel: Kernel) -> bool:
    return kernel.py_func.__module__.startswith(NOT_FOR_A_FIRST_LIST)


def _size(kernel: Kernel) -> int:
    return len(kernel.py_func.__code__.co_code)


def _become_compiler() -> None:
    """It yields to the process that started it, which also ends it."""
    os.nice(10)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    gc.disable()


def _compile(place: int) -> None:
    KERNELS[place].load()


if __name__ == "__main__":
    with clean_exit(), compiling() as compilation:
        compilation.wait()
