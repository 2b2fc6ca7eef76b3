"""`python -m whyrec.precompile [PACKAGE...]`: fill the cache of compiled kernels on all cores, for a quick start."""

import gc
import multiprocessing
import sys
from collections.abc import Iterator, Sequence
from importlib import import_module
from pathlib import Path

from solver.numerics import compiled
from solver.numerics.threads import available_threads

PACKAGES = "solver", "store", "ingest", "service", "worker"
_ROOT = Path(__file__).parents[1]


def precompile(packages: Sequence[str] = PACKAGES) -> None:
    """Compile every kernel that is not imported yet. This process is of no use for anything else afterwards."""
    gc.set_threshold(100_000)
    compiled.deferred = []
    kernels = compiled.deferred
    for name in _modules_with_kernels(packages):
        import_module(name)
    longest_first = sorted(range(len(kernels)), key=lambda place: -len(kernels[place][0].py_func.__code__.co_code))
    # The first kernel makes Numba import the rest of itself, which the forks would each do.
    _compile(longest_first.pop())
    with multiprocessing.get_context("fork").Pool(available_threads()) as pool:
        pool.map(_compile, longest_first, chunksize=1)


def _modules_with_kernels(packages: Sequence[str]) -> Iterator[str]:
    for package in packages:
        for path in sorted((_ROOT / package).rglob("*.py")):
            if b"\n@kernel(" in path.read_bytes():
                yield ".".join(path.relative_to(_ROOT).with_suffix("").parts)


def _compile(place: int) -> None:
    assert compiled.deferred
    function, arguments = compiled.deferred[place]
    function.compile(arguments)


if __name__ == "__main__":
    precompile(sys.argv[1:] or PACKAGES)
