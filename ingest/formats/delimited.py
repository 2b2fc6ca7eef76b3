"""CSV and its relatives: one row to a line, with cells parted by a separator.

Arrow splits a block that has no quotes, and `csv` any other. Arrow's own reader of CSV has no strict mode: a stray
quote takes the rows after it into one cell, with no error.
"""

import csv
import io
import re
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ingest.formats.grid import HEAD_ROWS, Rows, filled_width, grid_table
from ingest.formats.raw_table import TOO_MANY_VALUES, RawTable
from ingest.names import header_score
from ingest.options import ReadOptions
from ingest.report import FileError, quoted
from store.domain import limits
from store.domain.limits import MAX_FILE_VALUES

SEPARATORS = {"colons": "::", "tab": "\t", "semicolon": ";", "comma": ",", "pipe": "|", "space": " "}
BLOCK_CHARACTERS = 2**20
_QUOTED_ROWS = 20_000
"""As objects, a whole block of short rows would take forty times its size."""

_LONG_LINE = re.compile(rf"(?<![^\r\n])[^\r\n]{{{MAX_FILE_VALUES},}}")
_DECLARATION = re.compile(r'"?sep=(.)"?[\r\n]', re.IGNORECASE)

csv.field_size_limit(max(csv.field_size_limit(), limits.MAX_LINE_LENGTH))


def read_delimited(text: IO[str], options: ReadOptions) -> RawTable:
    head = _read_lines(text, BLOCK_CHARACTERS)
    separator = _given(options) or _sniff(head, options)
    # Wide rows need long blocks, or each column's chunks would be tiny.
    size = BLOCK_CHARACTERS * min(4, 1 + head.count(separator, 0, 2**14) // (8 * head.count("\n", 0, 2**14) + 8))
    table = grid_table("csv", "line", _split(head, text, separator, size), options, ragged=separator.isspace())
    return replace(table, separator=separator)


def _given(options: ReadOptions) -> str | None:
    separator = options.separator and SEPARATORS.get(options.separator, options.separator.replace("\\t", "\t"))
    if separator and (len(separator) > 3 or re.search('["\r\n\0\ud800-\udfff]', separator)):
        raise FileError(
            f"{quoted(separator)} cannot be a separator. Give its characters, or one of {', '.join(SEPARATORS)}.",
            "separator",
        )
    return separator


def _sniff(head: str, options: ReadOptions) -> str:
    """Choose the separator that gives known names, then rows of one width, then the plainest first cells."""
    if (declared := _DECLARATION.match(head)) and declared[1] not in '"\r\0':
        return declared[1]
    sample = "".join(islice(io.StringIO(head[:MAX_FILE_VALUES], newline=""), HEAD_ROWS))

    def score(separator: str) -> tuple[int, float, bool]:
        rows = [row for row in next(_split(sample, io.StringIO(), separator, 0)).cells.to_pylist() if filled_width(row)]
        widths = Counter(len(row) for row in rows if len(row) > 1)
        regular = max(widths.values(), default=0) / max(1, len(rows))
        plain = sum(not re.search(r"[,;|\t ]|::", row[0].strip()) for row in rows) > len(rows) / 2
        # Beside another separator, spaces are padding or part of the names.
        unmixed = [row for row in rows[:30] if separator != " " or not re.search(r"[,;|\t]", "".join(row))]
        named = max((header_score(row, options) for row in unmixed), default=0)
        # Spaces split any sentence into words, some of them known.
        if separator == " ":
            return named if regular > 0.5 and named > 2 else 0, round(regular * 3) if regular > 0.5 else -1, plain
        return named if named > 2 else 0, round(regular * 3), plain

    return max([separator for separator in SEPARATORS.values() if separator in sample or separator == ","], key=score)


def _read_lines(text: IO[str], size: int) -> str:
    """Read at least `size` characters, up to the end of a line."""
    block = text.read(size)
    rest = text.readline(limits.MAX_LINE_LENGTH)
    if len(rest) == limits.MAX_LINE_LENGTH:
        raise FileError(f"a line is longer than {limits.MAX_LINE_LENGTH:,} characters.")
    return block + rest


def _split(block: str, text: IO[str], separator: str, size: int) -> Iterator[Rows]:
    line = 1
    while True:
        _check_lines(block, separator, line)
        if '"' in block and len(separator) == 1:
            rows, line, rest = _split_quoted(block, text, separator, line)
        else:
            rows, line = _split_plain(block, separator, line)
            rest = ""
        yield rows
        if not (block := rest or _read_lines(text, size)):
            return


def _check_lines(block: str, separator: str, line: int) -> None:
    """Refuse a line that has far too many cells, before it is split into them."""
    for found in _LONG_LINE.finditer(block) if block.count(separator) > MAX_FILE_VALUES else ():
        # Within quotes a separator parts nothing.
        unquoted = found[0].split('"', 2 * MAX_FILE_VALUES)[::2]
        if "".join(unquoted).count(separator) > MAX_FILE_VALUES:
            above = max(block.count(end, 0, found.start()) for end in "\r\n")
            raise FileError(f"line {line + above} {TOO_MANY_VALUES}.")


def _split_plain(block: str, separator: str, line: int) -> tuple[Rows, int]:
    unified = block.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a").removesuffix("\n")
    lines = pc.split_pattern(pa.array([unified]), "\n").values
    if separator == " ":
        cells = pc.ascii_split_whitespace(pc.ascii_trim_whitespace(lines))
    else:
        cells = pc.split_pattern(lines, separator)
    return Rows(np.arange(line, line + len(lines)), cells, {}), line + len(lines)


def _split_quoted(block: str, text: IO[str], separator: str, line: int) -> tuple[Rows, int, str]:
    """Split a block's first rows, and as many further lines as a quoted cell needs. Return what is left too."""
    # Unlike text, bytes are split only at CR and LF.
    waiting = deque(map(bytes.decode, block.encode().splitlines(keepends=True)))
    taken: list[str] = []

    def feed() -> Iterator[str]:
        while following := waiting.popleft() if waiting else _read_lines(text, 0):
            if len(following) > MAX_FILE_VALUES:
                _check_lines(following, separator, line + len(taken))
            taken.append(following)
            if len(taken) > MAX_FILE_VALUES:
                return
            yield following.strip(" \r\n") + "\n" if separator == " " else following

    rows: list[list[str]] = []
    lines: list[int] = []
    faults = {}
    reader = csv.reader(feed(), delimiter=separator, skipinitialspace=True, strict=True)
    while waiting and len(rows) < _QUOTED_ROWS:
        try:
            row = next(reader)
        except csv.Error:
            # Only the first line is at fault: a stray quote must not swallow the rows after it.
            waiting.extendleft(reversed(taken[1:]))
            del taken[1:]
            reader = csv.reader(feed(), delimiter=separator, skipinitialspace=True, strict=True)
            row = _split_loosely(taken[0].rstrip("\r\n"), separator)
            if not row:
                row = [taken[0]]
                faults[len(lines)] = "a quote is opened and not closed"
        rows.append(row)
        lines.append(line)
        line += len(taken)
        taken.clear()
    return Rows(np.array(lines), pa.array(rows, pa.list_(pa.string())), faults), line, "".join(waiting)


def _split_loosely(line: str, separator: str) -> list[str]:
    """Split a line that escapes quotes with a backslash, or in which they are just part of the text."""
    if '\\"' in line:
        try:
            return next(csv.reader([line], delimiter=separator, escapechar="\\", skipinitialspace=True, strict=True))
        except csv.Error:
            pass
    if (line.count('"') % 2 and separator != "\t") or line.count(separator) > MAX_FILE_VALUES:
        return []
    return [re.sub(r'^\s*"([^"]*)"\s*$', r"\1", cell) for cell in line.split(separator)]
