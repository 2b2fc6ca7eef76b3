"""The one way in which Numba functions are compiled: cached on disk, and free of the GIL."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba import njit, types

from solver.numerics.kernel_cache import KernelCache

# Sums may be reordered so that they vectorise, but NaN and infinity keep their meaning.
_OPTIONS = {"nogil": True, "fastmath": {"reassoc", "contract", "nsz", "arcp"}, "error_model": "numpy"}

deferred: list[tuple[Any, tuple[Any, ...]]] | None = None
"""While this is a list, kernels are added to it with their argument types, for `whyrec.precompile` to compile."""


def readonly(dtype: Any, dimensions: int = 1) -> Any:
    """Return the Numba type of a contiguous array that is only read. Writable arrays and read-only maps match it."""
    return types.Array(dtype, dimensions, "C", readonly=True)


def kernel(*arguments: Any) -> Callable[[Callable[..., Any]], Any]:
    """Compile for these argument types alone, on import, so that no call ever waits for the compiler."""

    def compile_now(function: Callable[..., Any]) -> Any:
        compiled: Any = njit(no_cfunc_wrapper=True, **_OPTIONS)(function)
        if compiled is function:
            # NUMBA_DISABLE_JIT is set.
            return function
        # There may be nowhere to keep the cache, as in a container with a read-only file system.
        with suppress(RuntimeError, OSError):
            compiled._cache = KernelCache(function, Path(__file__).read_text())
        if deferred is None:
            compiled.compile(arguments)
            compiled.disable_compile()
        else:
            deferred.append((compiled, arguments))
        return compiled

    return compile_now


def inlined(function: Callable[..., Any]) -> Any:
    """Mark a function that only kernels call. It is compiled, and cached, as part of them."""
    return njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True, **_OPTIONS)(function)
