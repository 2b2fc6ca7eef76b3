"""The one way in which Numba functions are compiled: cached on disk, and free of the GIL."""

from collections.abc import Callable
from typing import Any

from numba import njit, types

# Sums may be reordered so that they vectorise, but NaN and infinity keep their meaning.
_OPTIONS = {"nogil": True, "fastmath": {"reassoc", "contract", "nsz", "arcp"}, "error_model": "numpy"}


def readonly(dtype: Any, dimensions: int = 1) -> Any:
    """Return the Numba type of a contiguous array that is only read. Writable arrays and read-only maps match it."""
    return types.Array(dtype, dimensions, "C", readonly=True)


def kernel(*arguments: Any) -> Callable[[Callable[..., Any]], Any]:
    """Compile for these argument types alone, on import, so that no call ever waits for the compiler."""

    def compile_now(function: Callable[..., Any]) -> Any:
        try:
            return njit([arguments], cache=True, **_OPTIONS)(function)
        except (RuntimeError, OSError):
            # Nowhere to keep the cache, as in a container with a read-only file system.
            return njit([arguments], **_OPTIONS)(function)

    return compile_now


def inlined(function: Callable[..., Any]) -> Any:
    """Mark a function that only kernels call. It is compiled, and cached, as part of them."""
    return njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True, **_OPTIONS)(function)
