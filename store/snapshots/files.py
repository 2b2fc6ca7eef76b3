"""A folder of files that the processes of one host map into memory, and so share. It can be emptied at any time."""

import fcntl
import mmap
import time
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from pathlib import Path

import structlog

from store.snapshots.container import Buffer

_GRACE_SECONDS = 60

log = structlog.get_logger()


class SharedFiles:
    """A cache of memory-mapped files. Each name begins with the checksum of the snapshot that it comes from."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def open(self, name: str, make: Callable[[], Iterable[bytes]], is_intact: Callable[[Buffer], bool]) -> Buffer:
        """Map the file, making it first if it is missing or damaged. Without a usable disk, hold it in memory."""
        path = self._folder / name
        try:
            self._folder.mkdir(parents=True, exist_ok=True, mode=0o700)
            with (self._folder / f"{name}.lock").open("w") as lock:
                fcntl.flock(lock, fcntl.LOCK_EX)
                with suppress(FileNotFoundError, ValueError):
                    if is_intact(found := _map(path)):
                        return found
                return _write(path, make())
        except OSError as error:
            log.warning("model_cache_unwritable", cause=str(error))
            return b"".join(make())

    def sweep(self, kept: Collection[str]) -> None:
        """Delete the files of all but these checksums. Existing memory maps of them stay valid."""
        for path in self._folder.glob("*"):
            with suppress(OSError):
                if path.name.partition(".")[0] not in kept and time.time() - path.stat().st_mtime > _GRACE_SECONDS:
                    path.unlink()


def _write(path: Path, chunks: Iterable[bytes]) -> Buffer:
    partial = path.with_name(f"{path.name}.partial")
    try:
        with partial.open("wb") as file:
            file.writelines(chunks)
        mapped = _map(partial) if partial.stat().st_size else b""
        partial.replace(path)
        return mapped
    finally:
        partial.unlink(missing_ok=True)


def _map(path: Path) -> mmap.mmap:
    with path.open("rb") as file:
        return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
