"""Detecting a text file's encoding from all of its bytes."""

import codecs
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

from ingest.formats.compression import peek
from ingest.options import ReadOptions
from ingest.report import FileError, quoted

_BLOCK = 2**20
_SAMPLE = 2**16
# UTF-32 first: its mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_CONTROLS = re.compile(b"[\x01-\x08\x0e-\x19\x1c-\x1e]")

# Bytes that cannot be decoded become NUL, which is refused later with its line number.
codecs.register_error("whyrec-nul", lambda error: ("\0", getattr(error, "end", 0)))


def find_encoding(file: IO[bytes], options: ReadOptions) -> tuple[str, list[str]]:
    """Return the encoding, and a warning if it is a guess."""
    head = peek(file, 4096)
    marked = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
    given = options.encoding and _known(options.encoding)
    if encoding := marked or given or _unmarked_utf16(head):
        return encoding, []
    if len(_CONTROLS.findall(head)) > max(2, len(head) // 50) and not re.match(rb"[ -~]{8,}\r?\n", head):
        raise FileError("this is not a table. The formats are CSV and the like, JSON, JSON Lines, Parquet and xlsx.")
    sample = _sample_if_not_utf8(file)
    if not sample:
        return "utf-8", []

    from ingest.formats.code_pages import likely_code_pages

    likely = likely_code_pages(sample)
    if len(likely) != 1:
        parsers = " or ".join(f"{name} ({_example(sample, name)})" for name in likely[:3]) or "a known code page"
        raise FileError(
            f"the text is not UTF-8, and there is too little to tell if it is {parsers}. "
            f"Name the encoding, as in {options.syntax('encoding', (*likely, 'cp1252')[0])}.",
            "encoding",
        )
    return likely[0], [
        f"The text is not UTF-8 and was read as {likely[0]}, as in {_example(sample, likely[0])}. "
        f"If that looks wrong, give {options.syntax('encoding', 'NAME')}."
    ]


@contextmanager
def decoded(file: IO[bytes], encoding: str) -> Iterator[IO[str]]:
    """The file's text from its start, without a byte-order mark and with its line ends as they are."""
    file.seek(0)
    text = io.TextIOWrapper(file, encoding, errors="whyrec-nul", newline="")
    try:
        if text.read(1) != "\ufeff":
            text.seek(0)
        yield text
    finally:
        if not file.closed:
            text.detach()


def _known(encoding: str) -> str:
    try:
        name = codecs.lookup(encoding).name
        b"a,b\n".decode(name, "whyrec-nul")
    except (LookupError, ValueError):
        name = None
    if name is None or "escape" in name or name == "utf-7":
        raise FileError(f"{quoted(encoding)} is not an encoding. Some are utf-8, cp1252 and shift_jis.", "encoding")
    return f"{name}-le" if name in ("utf-16", "utf-32") else name


def _unmarked_utf16(head: bytes) -> str | None:
    even = head[::2].count(0)
    odd = head[1::2].count(0)
    if max(even, odd) > len(head) / 8 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _sample_if_not_utf8(file: IO[bytes]) -> bytes:
    """Return cells with bytes beyond ASCII, unless most such bytes are good UTF-8 and the others thus strays."""
    good = bad = 0
    sample = b""
    file.seek(0)
    while block := file.read(_BLOCK) + file.readline(_BLOCK):
        if not block.isascii():
            valid = block.decode("utf-8", "ignore")
            lost = len(block) - len(valid.encode())
            good += len(valid) - len(valid.encode("ascii", "ignore"))
            bad += lost
            if lost and len(sample) < _SAMPLE:
                cells = (cell[:1000] for cell in re.split(rb'[\r\n\t,;"]', block) if not cell.isascii())
                sample += b"\n".join(dict.fromkeys(cells)) + b"\n"
    return sample[:_SAMPLE].rpartition(b"\n")[0] if bad > good else b""


def _example(sample: bytes, encoding: str) -> str:
    return quoted(sample.partition(b"\n")[0].decode(encoding, "replace"))
