"""The one way in which Numba functions are compiled: when first needed, cached on disk, and free of the GIL."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba import njit, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from solver.numerics.kernel_cache import KernelCache

# Sums may be reordered so that they vectorise, but NaN and infinity keep their meaning.
_OPTIONS = {"nogil": True, "fastmath": {"reassoc", "contract", "nsz", "arcp"}, "error_model": "numpy"}


class Kernel(CPUDispatcher):
    """A function that is compiled for one set of argument types. Its first caller loads it, unless `load` has."""

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        super().__init__(function, targetoptions={"nopython": True, "no_cfunc_wrapper": True, **_OPTIONS})
        self.arguments = arguments
        # There may be nowhere to keep the cache, as in a container with a read-only file system.
        with suppress(RuntimeError, OSError):
            self._cache = KernelCache(function, Path(__file__).read_text())

    @property
    def is_cached(self) -> bool:
        return isinstance(self._cache, KernelCache) and self._cache.has(self.arguments, self.targetctx.codegen())

    def load(self) -> None:
        """Read it from the cache, in milliseconds, or else compile it, in up to a few seconds."""
        with global_compiler_lock:
            if not self.overloads:
                self.compile(self.arguments)
                self.disable_compile()

    def _compile_for_args(self, *_: Any) -> "Kernel":
        """Numba calls this for a first call from Python, and then calls what it returns."""
        self.load()
        return self

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        """Numba calls this when it compiles another kernel that calls this one."""
        self.load()
        return super().get_call_template(arguments, keywords)


KERNELS: list[Kernel] = []
"""Those of the modules that are imported so far."""


def load_kernels() -> None:
    """Load them all now, in a process whose callers must never wait for the compiler."""
    for each in KERNELS:
        each.load()


def readonly(dtype: Any, dimensions: int = 1) -> Any:
    """Return the Numba type of a contiguous array that is only read. Writable arrays and read-only maps match it."""
    return types.Array(dtype, dimensions, "C", readonly=True)


def kernel(*arguments: Any) -> Callable[[Callable[..., Any]], Any]:
    """Make a function a `Kernel` with these argument types."""

    def declare(function: Callable[..., Any]) -> Any:
        if numba.config.DISABLE_JIT:
            return function
        KERNELS.append(declared := Kernel(function, arguments))
        return declared

    return declare


def inlined(function: Callable[..., Any]) -> Any:
    """Mark a function that only kernels call. It is compiled, and cached, as part of them."""
    return njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True, **_OPTIONS)(function)
