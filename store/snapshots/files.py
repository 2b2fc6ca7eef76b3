"""A folder of files that the processes of one host map into memory, and so share. It can be emptied at any time."""

import fcntl
import time
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from io import BufferedIOBase, BytesIO
from pathlib import Path

import structlog

from store.snapshots.container import Buffer

Check = Callable[[BufferedIOBase], bool]

_GRACE_SECONDS = 60

log = structlog.get_logger()


class SharedFiles:
    """A cache of memory-mapped files. Each name begins with the checksum of the snapshot that it comes from."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def open(self, name: str, make: Callable[[], Iterable[bytes]], is_intact: Check) -> Buffer | None:
        """Map the file, making it first if it is missing or damaged. Return None if what is made is damaged too.

        Without a usable disk, it is held in memory.
        """
        path = self._folder / name
        try:
            self._folder.mkdir(parents=True, exist_ok=True, mode=0o700)
            with (self._folder / f"{name}.lock").open("w") as lock:
                fcntl.flock(lock, fcntl.LOCK_EX)
                if (found := _map(path, is_intact)) is None:
                    _write(path, make())
                    found = _map(path, is_intact)
                return found
        except OSError as error:
            log.warning("model_cache_unwritable", cause=str(error))
            return in_memory(make(), is_intact)

    def sweep(self, kept: Collection[str]) -> None:
        """Delete the files of all but these checksums. Existing memory maps of them stay valid."""
        for path in self._folder.glob("*"):
            with suppress(OSError):
                if path.name.partition(".")[0] not in kept and time.time() - path.stat().st_mtime > _GRACE_SECONDS:
                    path.unlink()


def in_memory(chunks: Iterable[bytes], is_intact: Check) -> Buffer | None:
    data = b"".join(chunks)
    return data if is_intact(BytesIO(data)) else None


def _write(path: Path, chunks: Iterable[bytes]) -> None:
    partial = path.with_name(f"{path.name}.partial")
    try:
        with partial.open("wb") as file:
            file.writelines(chunks)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _map(path: Path, is_intact: Check) -> Buffer | None:
    """The check reads the file and not the map, so only the pages that requests need become resident."""
    # A map of the standard library's keeps its file open, and a process may have only so many.
    import pyarrow as pa

    with suppress(FileNotFoundError), path.open("rb") as file:
        if is_intact(file):
            with pa.memory_map(str(path)) as mapped:
                return memoryview(mapped.read_buffer()).cast("B")
    return None
