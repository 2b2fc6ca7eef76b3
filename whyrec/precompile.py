"""`python -m whyrec.precompile`: fill the cache of compiled kernels on all cores, for a quick start."""

import gc
import multiprocessing
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path

from solver.numerics import compiled
from solver.numerics.threads import available_threads
from whyrec.output.progress import progress_bar_or_lines
from whyrec.output.terminal import warn

PACKAGES = "solver", "store", "ingest", "service", "worker"
_ROOT = Path(__file__).parents[1]


def precompile() -> None:
    """Compile every kernel that is not imported yet. This process is of no use for anything else afterwards."""
    warn("Loading the numerical kernels.")
    gc.set_threshold(100_000)
    compiled.deferred = []
    kernels = compiled.deferred
    for name in _modules_with_kernels():
        import_module(name)
    longest_first = sorted(range(len(kernels)), key=lambda place: -len(kernels[place][0].py_func.__code__.co_code))
    # The first kernel makes Numba import the rest of itself, which the forks would each do.
    _compile(longest_first.pop())
    warn(f"Compiling {len(kernels)} kernels for this CPU. They are kept for later starts.")
    with multiprocessing.get_context("fork").Pool(available_threads()) as pool, progress_bar_or_lines() as show:
        for done, _ in enumerate(pool.imap_unordered(_compile, longest_first), 1):
            show("compiling", done / len(longest_first))


def _modules_with_kernels() -> Iterator[str]:
    for package in PACKAGES:
        for path in sorted((_ROOT / package).rglob("*.py")):
            if b"\n@kernel(" in path.read_bytes():
                yield ".".join(path.relative_to(_ROOT).with_suffix("").parts)


def _compile(place: int) -> None:
    assert compiled.deferred
    function, arguments = compiled.deferred[place]
    function.compile(arguments)


if __name__ == "__main__":
    precompile()
