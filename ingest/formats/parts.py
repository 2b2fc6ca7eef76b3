"""Finding the files that make up one table: a single file, or the parts in a folder or a zip.

Arrow's `dataset` opens no zip, and would read the parts by its own rules of CSV and JSON.
"""

import re
import shutil
import tempfile
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePath, PurePosixPath
from typing import IO, TypeAlias
from urllib.parse import unquote

from ingest.formats import compression
from ingest.formats.compression import check_unpacked, size_of, unpacked_limit
from ingest.formats.raw_table import without_surrogates
from ingest.options import ReadOptions
from ingest.report import FileError

Input: TypeAlias = Path | IO[bytes] | Sequence[Path]
"""A file, a folder of parts, an open file, or several files that make up one table."""

_PARTITION = re.compile(r"([^=]+)=(.*)")
_PART_NAME = re.compile(r"part[-_.]?\d|data_\d|\d{5,}(_\d+)?(\.|$)|[0-9a-f-]{32}", re.IGNORECASE)
_NO_PARTITION_VALUE = "__HIVE_DEFAULT_PARTITION__"


@dataclass(frozen=True)
class Part:
    """One file of a table."""

    name: str
    """Empty for a table in one file."""
    path: PurePath
    open: Callable[[ExitStack], IO[bytes]]

    def partition(self) -> dict[str, str | None]:
        """The columns in the names of the folders around the file, as Spark and Hive write them."""
        values: dict[str, str | None] = {}
        for folder in self.path.parents:
            if not (found := _PARTITION.fullmatch(without_surrogates(folder.name))):
                break
            values[unquote(found[1])] = None if found[2] == _NO_PARTITION_VALUE else unquote(found[2])
        return dict(reversed(values.items()))


def part_files(folder: Path) -> list[Path]:
    """The files of a folder that holds one table in parts. For any other folder, none."""
    marked = (folder / "_SUCCESS").exists() or folder.suffix in (".parquet", ".csv", ".json", ".jsonl")
    files = []
    for path in sorted(folder.iterdir()):
        if path.name.startswith((".", "_")) or compression.NOT_DATA.search(path.name):
            continue
        if path.is_dir() and _PARTITION.fullmatch(path.name):
            inner = (file for file in sorted(path.rglob("*")) if file.is_file())
            files += [file for file in inner if not _is_bookkeeping(file.relative_to(folder).as_posix())]
        elif path.is_file() and (marked or _PART_NAME.match(path.name)):
            files.append(path)
        else:
            return []
    return files


def list_parts(source: Input, options: ReadOptions, stack: ExitStack) -> list[Part]:
    if isinstance(source, Sequence):
        return [_file_part(path, path.name) for path in source]
    if isinstance(source, Path) and source.is_dir() and (files := part_files(source)):
        if (source / "_delta_log").exists():
            raise FileError("the folder is a Delta table, whose files include deleted rows. Export it as Parquet.")
        return [_file_part(path, path.relative_to(source).as_posix()) for path in files]
    file = _open(source, stack) if isinstance(source, Path) else source
    path = source.absolute().as_posix() if isinstance(source, Path) else options.filename or ""
    return _zip_parts(file, options) or [Part("", PurePosixPath(path), lambda _: file)]


def _file_part(path: Path, name: str) -> Part:
    return Part(name.encode(errors="replace").decode(), path.absolute(), partial(_open, path))


def _zip_parts(file: IO[bytes], options: ReadOptions) -> list[Part]:
    """The files of a zip that holds one table in parts: a zipped folder of parts, or files numbered alike."""
    archive = compression.open_zip(file)
    if options.part is not None or not archive or any("_delta_log/" in name for name in archive.namelist()):
        return []
    limit = min(unpacked_limit(size_of(file)), options.most_unpacked_bytes)
    names = sorted(name for name in compression.data_members(archive) if not _is_bookkeeping(name))
    parts = [Part(name, PurePosixPath(name), partial(compression.extract, archive, name, limit)) for name in names]
    roots = {part.path.parents[len(part.partition())] for part in parts}
    numbered_alike = len({re.sub(r"\d+", "0", part.path.name) for part in parts}) == 1 < len(parts)
    named_as_parts = all(part.partition() or _PART_NAME.match(part.path.name) for part in parts)
    if len(roots) != 1 or not (numbered_alike or named_as_parts):
        return []
    check_unpacked(sum(archive.getinfo(name).file_size for name in names), limit)
    return parts


def _is_bookkeeping(path: str) -> bool:
    """Whether this is one of the marks and checksums that are written beside the parts."""
    return any(name.startswith((".", "_")) and "=" not in name for name in PurePosixPath(path).parts)


def _open(path: Path, stack: ExitStack) -> IO[bytes]:
    try:
        file = stack.enter_context(path.open("rb"))
    except OSError as error:
        raise FileError(f"cannot read {path}: {error.strerror}.") from None
    if file.seekable():
        return file
    copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    shutil.copyfileobj(file, copy)
    copy.flush()
    return copy
