"""Bytes to text."""

import codecs
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from typing import IO

import chardet

from ingest.options import ReadOptions
from ingest.report import FileError, quoted

_BLOCK = 2**16
_SAMPLED_BLOCKS = 16
_ENCODINGS = [
    *("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"),
    *("cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp1255", "cp1256", "cp874"),
    *("cp932", "gb18030", "cp949", "cp950"),
]
"""Those in which Windows saves a table."""
_PRIORS: dict[str | None, int] = {"Windows-1252": 2}
"""Western text is by far the commonest. On equal terms, its `£5` would be read as the Polish `Ł5`."""
_BETWEEN_CELLS = re.compile(rb'[\r\n\t,;"]')

# Bytes that cannot be decoded become NUL, which is refused later with its line number.
codecs.register_error("whyrec-nul", lambda error: ("\0", getattr(error, "end", 0)))


def find_encoding(file: IO[bytes], options: ReadOptions) -> tuple[str, list[str]]:
    """Return the encoding, and a warning if it is a guess."""
    if options.encoding:
        return _codec(options.encoding), []
    sample = _sample(file)
    guesses = chardet.detect_all(sample, ignore_threshold=True, include_encodings=_ENCODINGS)
    found = max(guesses, key=lambda guess: guess["confidence"] * _PRIORS.get(guess["encoding"], 1))["encoding"]
    fix = f"give {options.syntax('encoding', 'NAME')}, such as cp1252, cp1250 or shift_jis"
    if found is None:
        raise FileError(f"this is not a table, or its encoding cannot be told. If it is text, {fix}.", "encoding")
    name = _codec(found).removesuffix("-sig")
    example = quoted(sample.decode(name, "replace").partition("\n")[0])
    warning = f"The text is not UTF-8 and was read as {name}, as in {example}. If that looks wrong, {fix}."
    return name, [] if name.startswith("utf") else [warning]


@contextmanager
def decoded(file: IO[bytes], encoding: str) -> Iterator[IO[str]]:
    """The file's text from its start, without a byte-order mark and with its line ends as they are."""
    file.seek(0)
    text = io.TextIOWrapper(file, encoding, errors="whyrec-nul", newline="")
    try:
        if text.read(1) != "\ufeff":
            text.seek(0)
        yield text
    except UnicodeError as error:
        raise FileError(f"the text is not {encoding} ({error}).", "encoding") from None
    finally:
        if not file.closed:
            text.detach()


def _sample(file: IO[bytes]) -> bytes:
    """The cells that are not plain ASCII, which would drown them, or the first line of a text in wide characters.

    UTF-8 with a few stray bytes gives none, so that those are refused and the rest is not read as some code page.
    """
    file.seek(0)
    if 0 in (start := file.readline(_BLOCK))[:4] or start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return start[: len(start) // 4 * 4]
    file.seek(0)
    blocks = (block for block in iter(lambda: file.read(_BLOCK) + file.readline(_BLOCK), b"") if not block.isascii())
    cells = (cell for block in islice(blocks, _SAMPLED_BLOCKS) for cell in _BETWEEN_CELLS.split(block))
    sample = b"\n".join(cell for cell in cells if not cell.isascii())
    signs = re.sub(r"[\0-\x7f]+", "", sample.decode("utf-8", "replace"))
    return sample if signs.count("\ufffd") > len(signs) / 5 else b""


def _codec(encoding: str) -> str:
    """The usual name of an encoding of text."""
    with suppress(LookupError, ValueError):
        b"a,b\n".decode(encoding, "whyrec-nul")
        if not re.search("escape|utf-7", name := codecs.lookup(encoding).name):
            return name
    raise FileError(f"{quoted(encoding)} is not an encoding. Some are utf-8, cp1252 and shift_jis.", "encoding")
