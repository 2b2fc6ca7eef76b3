"""The cache of compiled kernels on disk, in which any file that is stale or damaged counts as missing.

Numba's own cache raises on a damaged file, checks only the source file of the kernel and not those that it inlines,
and writes its index before the code, so that a crash or a full disk between the two leaves old code marked as new.
Here a kernel is one file, which begins with a digest of its code and of all that the code was compiled from.
"""

import hashlib
import inspect
import pickle
import secrets
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

_DIGEST_BYTES = 32
_LIBRARIES = {"numba", "numpy", "scipy", "llvmlite"}


class KernelCache(FunctionCache):
    """Numba's cache of one function, with a `_KernelFile` in place of its index and data files."""

    def __init__(self, function: Callable[..., Any], options: str) -> None:
        super().__init__(function)
        sources = {*_sources(function, set()), options.encode(), f"{numba.__version__} {np.__version__}".encode()}
        self._cache_file = _KernelFile(Path(self.cache_path), self._impl.filename_base, b"\0".join(sorted(sources)))

    def has(self, signature: Any, codegen: Any) -> bool:
        return self._cache_file.code(self._index_key(signature, codegen)) is not None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        # On a full disk the kernel still runs, and the next process compiles it again.
        with suppress(OSError):
            super().save_overload(signature, compiled)


class _KernelFile:
    """The files of one kernel: one for each signature and kind of CPU."""

    def __init__(self, folder: Path, name: str, sources: bytes) -> None:
        self._folder = folder
        self._name = name
        self._sources = sources

    def load(self, key: Any) -> Any:
        if numba.config.DEBUG_CACHE:
            # As Numba's own cache does for NUMBA_DEBUG_CACHE. A kernel is always looked for before it is compiled.
            print(f"[cache] looking for {self._path(key)}")
        code = self.code(key)
        return code and pickle.loads(code)

    def code(self, key: Any) -> bytes | None:
        try:
            content = self._path(key).read_bytes()
        except OSError:
            return None
        code = content[_DIGEST_BYTES:]
        return code if content[:_DIGEST_BYTES] == self._digest(code) else None

    def save(self, key: Any, compiled: Any) -> None:
        code = dumps(compiled)
        partial = self._folder / f"{self._name}.{secrets.token_hex(8)}.partial"
        try:
            partial.write_bytes(self._digest(code) + code)
            partial.replace(self._path(key))
        finally:
            partial.unlink(missing_ok=True)

    def _digest(self, code: bytes) -> bytes:
        return hashlib.sha256(self._sources + code).digest()

    def _path(self, key: Any) -> Path:
        signature, cpu, *_ = key
        return self._folder / f"{self._name}.{hashlib.sha256(repr((signature, cpu)).encode()).hexdigest()[:12]}.nbc"


def _sources(value: Any, seen: set[int]) -> Iterator[bytes]:
    """Yield what compiling a value depends on: the files of its functions and modules, and its constants."""
    # A kernel or an inlined function has the first, and an intrinsic the second.
    value = getattr(value, "py_func", None) or getattr(value, "_defn", None) or value
    if isinstance(value, int | float | str | bytes | tuple | np.generic | np.ndarray):
        yield repr(value.tolist() if isinstance(value, np.ndarray) else value).encode()
    elif isinstance(value, FunctionType | ModuleType) and id(value) not in seen:
        seen.add(id(value))
        module = inspect.getmodule(value)
        file = getattr(module, "__file__", None)
        if module and file and file.endswith(".py") and module.__name__.partition(".")[0] not in _LIBRARIES:
            yield _file_digest(file)
            if isinstance(value, FunctionType):
                yield from _sources_of_globals(value, seen)


def _sources_of_globals(function: FunctionType, seen: set[int]) -> Iterator[bytes]:
    names = set(_names(function.__code__))
    for name in names & function.__globals__.keys():
        used = function.__globals__[name]
        if isinstance(used, ModuleType):
            own = used.__name__.partition(".")[0] not in _LIBRARIES
            members = [vars(used)[member] for member in sorted(names & vars(used).keys()) if own]
        else:
            members = [used]
        for member in members:
            is_constant = not (callable(member) or isinstance(member, ModuleType))
            yield from (name.encode() * is_constant + source for source in _sources(member, seen))


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _file_digest(path: str) -> bytes:
    return hashlib.sha256(Path(path).read_bytes()).digest()
