"""Bytes to text."""

import codecs
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import IO

from charset_normalizer import from_bytes

from ingest.options import ReadOptions
from ingest.report import FileError, quoted

_BLOCK = 2**16
# One code page for each script. Offered cp1250 too, the library takes most French, Italian and Spanish text for that.
_ENCODINGS = [
    *("utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32"),
    *("cp1252", "cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gb18030", "cp949", "cp950"),
]
_WHOLE_CHARACTERS = re.compile(rb"(?s)(?:.{4})*...[\0-\x7f]")
"""Up to an ASCII byte that completes a group of four, which is where a character of any width ends."""

# Bytes that cannot be decoded become NUL, which is refused later with its line number.
codecs.register_error("whyrec-nul", lambda error: ("\0", getattr(error, "end", 0)))


def find_encoding(file: IO[bytes], options: ReadOptions) -> tuple[str, list[str]]:
    """Return the encoding, and a warning if it is a guess."""
    if options.encoding:
        return _codec(options.encoding), []
    match = from_bytes(_sample(file), steps=1, chunk_size=_BLOCK, cp_isolation=_ENCODINGS).best()
    fix = f"give {options.syntax('encoding', 'NAME')}, such as cp1250 for Central Europe or cp1254 for Turkey"
    if match is None:
        raise FileError(f"this is not a table, or its encoding cannot be told. If it is text, {fix}.", "encoding")
    name = _codec(match.encoding)
    example = quoted(next((cell for cell in re.split(r'[\r\n\t,;"]', str(match)) if not cell.isascii()), ""))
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
    """The first block that is not plain ASCII, cut between two characters.

    UTF-8, even with a few stray bytes, gives no sample, since the library would take its `ÄÖÜ` for Korean.
    """
    file.seek(0)
    blocks = iter(partial(file.read, _BLOCK), b"")
    block = next((block for block in blocks if not block.isascii() or 0 in block[:2]), b"")
    if len(block) == _BLOCK and (whole := _WHOLE_CHARACTERS.match(block)):
        block = whole[0]
    signs = re.sub(r"[\0-\x7f]+", "", block.decode("utf-8", "replace"))
    return block if signs.count("\ufffd") > len(signs) / 5 or 0 in block[:2] else b""


def _codec(encoding: str) -> str:
    """The usual name of an encoding of text."""
    with suppress(LookupError, ValueError):
        b"a,b\n".decode(encoding, "whyrec-nul")
        if not re.search("escape|utf-7", name := codecs.lookup(encoding).name):
            return name
    raise FileError(f"{quoted(encoding)} is not an encoding. Some are utf-8, cp1252 and shift_jis.", "encoding")
