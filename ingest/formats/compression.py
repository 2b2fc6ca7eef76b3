"""Unpacking gzip, bzip2, xz and zip files, within a limit on the unpacked size."""

import bz2
import gzip
import lzma
import os
import re
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import PurePosixPath
from typing import IO, Any

from ingest.names import kind_in_file_name
from ingest.options import ReadOptions
from ingest.report import FileError, listed, quoted
from store.domain import limits
from store.domain.errors import TooLargeError

CORRUPTION_ERRORS = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, RuntimeError, ValueError, OSError)

_BLOCK = 2**20
_MOST_LAYERS = 3
_STREAMS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
NOT_DATA = re.compile(r"(^|/)(\.|__MACOSX|readme|licen[cs]e|thumbs\.db|_SUCCESS)|\.(md|pdf|html?)$", re.IGNORECASE)


def peek(file: IO[bytes], size: int) -> bytes:
    file.seek(0)
    head = file.read(size)
    file.seek(0)
    return head


def size_of(file: IO[bytes]) -> int:
    return os.fstat(file.fileno()).st_size


def unpacked_limit(packed_size: int) -> int:
    """A small file may not unpack to a huge one: real tables shrink far less than the ratio allows."""
    return min(limits.MAX_UNPACKED_BYTES, max(limits.FREELY_UNPACKED_BYTES, limits.MAX_UNPACK_RATIO * packed_size))


def check_unpacked(size: int, limit: int) -> None:
    if size > limit:
        raise TooLargeError(
            f"the file unpacks to more than {limit // 2**20:,} MiB, the limit for a file of its size. "
            "Import it as plain CSV, or in parts."
        )


def unpack(file: IO[bytes], name: str, options: ReadOptions, stack: ExitStack) -> tuple[IO[bytes], str]:
    """Return the file inside any packing, and its name."""
    limit = min(unpacked_limit(size_of(file)), options.most_unpacked_bytes)
    for _ in range(_MOST_LAYERS):
        head = peek(file, 16)
        if opener := next((opener for magic, opener in _STREAMS.items() if re.match(magic, head)), None):
            file = _copy(partial(opener, file), limit, stack)
        elif archive := open_zip(file):
            member = choose_part(data_members(archive), "file in the zip", options)
            file = extract(archive, member, limit, stack)
            name = PurePosixPath(member).name
        else:
            return file, name
    raise FileError("the file is packed too many times over. Unpack it first.")


def choose_part(names: Sequence[str], what: str, options: ReadOptions) -> str:
    """Pick one of the tables that a file holds: the one asked for, the only one, or the one named for the kind."""
    if options.part is not None and len(names) > 1:
        fitting = [name for name in names if options.part in (name, PurePosixPath(name).name)]
        if not fitting:
            raise FileError(f"there is no {what} {quoted(options.part)} among {listed(names)}.", "part")
        return fitting[0]
    if not names:
        raise FileError(f"there is no {what} with data in it.")
    fitting = [name for name in names if options.kind and kind_in_file_name(PurePosixPath(name).name) is options.kind]
    if len(names) > 1 and len(fitting) != 1:
        choice = options.syntax("part", listed(names[:1]))
        raise FileError(f"there is more than one {what}: {listed(names)}. Choose one, as in {choice}.", "part")
    return (fitting or names)[0]


def open_zip(file: IO[bytes]) -> zipfile.ZipFile | None:
    """None for any other file. A workbook is a zip too, but is left whole."""
    if not peek(file, 4).startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return None
    with _refusing_damage():
        archive = zipfile.ZipFile(file)
    if "mimetype" in archive.namelist():
        raise FileError("this is an OpenDocument file. Save it as xlsx or CSV.")
    return None if "[Content_Types].xml" in archive.namelist() else archive


def data_members(archive: zipfile.ZipFile) -> list[str]:
    """The names of the files in a zip, less notes and what the operating system adds."""
    return [name for name in archive.namelist() if not name.endswith("/") and not NOT_DATA.search(name.lstrip("./"))]


def extract(archive: zipfile.ZipFile, name: str, limit: int, stack: ExitStack) -> IO[bytes]:
    """Unpack one file of a zip into a temporary file."""
    member = archive.getinfo(name)
    if member.flag_bits & 1:
        raise FileError("the zip has a password. Unpack it first.")
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        # Python unpacks the other methods with no bound on the memory that one read takes.
        raise FileError("the zip is packed by a method other than Deflate. Unpack it first.")
    check_unpacked(member.file_size, limit)
    return _copy(partial(archive.open, member), limit, stack)


def _copy(open_packed: Callable[[], IO[bytes]], limit: int, stack: ExitStack) -> IO[bytes]:
    def blocks() -> Iterator[bytes]:
        with _refusing_damage():
            yield from iter(partial(open_packed().read, _BLOCK), b"")

    plain = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    for block in blocks():
        plain.write(block)
        check_unpacked(plain.tell(), limit)
    plain.flush()
    return plain


@contextmanager
def _refusing_damage() -> Iterator[None]:
    try:
        yield
    except CORRUPTION_ERRORS as error:
        raise FileError(f"the packed file is damaged or cut short ({error}).") from None
