"""Rows of cells, as text files and sheets have them: finding the header, and turning rows into columns."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ingest.formats.raw_table import Chunk, RawTable, check_width
from ingest.names import header_score
from ingest.options import ReadOptions
from ingest.report import counted

HEAD_ROWS = 200
CELLS_PER_CHUNK = 2**20

_ROWS_PER_CHUNK = 2**16
_MOST_TITLE_ROWS = 30
_NUMBER = re.compile(r"[-+]?\d[\d.,:/ -]*")

Row: TypeAlias = Sequence[str]


@dataclass(frozen=True)
class Rows:
    """A block of rows that are split into cells, with the errors of those that could not be split."""

    lines: np.ndarray
    cells: pa.Array
    """A list of strings for each row."""
    faults: dict[int, str]


@dataclass(frozen=True)
class Header:
    """A table's column names, and where its data begins."""

    names: list[str]
    has_header: bool
    titles: int
    """How many rows that are not blank lie above the table."""
    first_data: int
    """The place, among the rows looked at, where the data begins."""


def grid_table(file_format: str, unit: str, blocks: Iterator[Rows], options: ReadOptions, *, ragged: bool) -> RawTable:
    """Find the header in the first block. With `ragged`, a row may leave out its last cells."""
    first = next(blocks)
    header = find_header(first, options)
    chunks = _chunks(chain([first], blocks), header, ragged)
    table = RawTable(file_format, header.names, chunks, unit, header.has_header)
    if header.titles:
        table.warnings.append(f"Passed over {counted(header.titles, 'line')} above the table.")
    if not header.has_header and options.header is None:
        fix = options.syntax("header")
        table.warnings.append(f"The first row was read as data. If it names the columns, give {fix}.")
    return table


def filled_width(row: Row) -> int:
    return next((position for position in range(len(row), 0, -1) if row[position - 1].strip()), 0)


def find_header(block: Rows, options: ReadOptions) -> Header:
    """Find where the table begins among its first rows, and whether it begins with names."""
    head = block.cells[:HEAD_ROWS].to_pylist()
    positions = [position for position, row in enumerate(head) if filled_width(row)]
    rows = [[cell.strip() for cell in head[position][: filled_width(head[position])]] for position in positions]
    if not rows:
        return Header([], has_header=True, titles=0, first_data=len(head))
    first_full = _first_full_row(rows, positions)
    start = None if options.header is False else _named_row(rows, first_full, options)
    has_header = start is not None
    if start is None:
        start = first_full
        has_header = _looks_like_header(rows[start], rows[start + 1 :]) if options.header is None else options.header
    names = rows[start] if has_header else [""] * _usual_width(rows[start:], widest=True)
    if names[:1] == ["#"] and len(names) == _usual_width(rows[start:]) + 1 and len(head[positions[-1]]) < len(names):
        # The header is written as a comment.
        names = names[1:]
    check_width(len(names))
    return Header(names, has_header, titles=start, first_data=positions[start] + has_header)


def _chunks(blocks: Iterator[Rows], header: Header, ragged: bool) -> Iterator[Chunk]:
    """Drop blank rows and repeats of the header."""
    to_skip = header.first_data
    step = min(_ROWS_PER_CHUNK, CELLS_PER_CHUNK // max(1, len(header.names)))
    for block in blocks:
        offsets = block.cells.offsets.to_numpy()
        start = to_skip
        while start < len(block.lines):
            # A row may have far more cells than the header.
            fitting = int(np.searchsorted(offsets, offsets[start] + CELLS_PER_CHUNK))
            end = min(start + step, fitting)
            faults = {row - start: fault for row, fault in block.faults.items() if start <= row < end}
            yield _to_chunk(Rows(block.lines[start:end], block.cells[start:end], faults), header, ragged)
            start = end
        to_skip = max(0, to_skip - len(block.lines))


def _to_chunk(block: Rows, header: Header, ragged: bool) -> Chunk:
    width = len(header.names)
    values = block.cells.flatten()
    offsets = block.cells.offsets.to_numpy() - block.cells.offsets[0].as_py()
    starts = offsets[:-1]
    lengths = np.diff(offsets)
    filled_before = np.concatenate([[0], np.cumsum(pc.binary_length(pc.utf8_trim_whitespace(values)).to_numpy() > 0)])
    keep = filled_before[offsets[1:]] > filled_before[starts]
    reached = min(width, lengths.max())
    columns = [values.take(pa.array(starts + position, mask=lengths <= position)) for position in range(reached)]
    if header.has_header and reached == width > 1:
        keep &= ~_repeats_header(columns, header.names)

    wrong_width = filled_before[offsets[1:]] > filled_before[starts + np.minimum(lengths, width)]
    if not ragged:
        wrong_width |= lengths < width
    faults = {
        row: f"{counted(lengths[row], 'cell')} where the table has {width}"
        for row in np.flatnonzero(wrong_width & keep).tolist()
    }
    faults |= block.faults
    rows = np.flatnonzero(keep)
    if len(rows) < len(keep):
        columns = [cells.take(rows) for cells in columns]
    return Chunk(block.lines[rows], columns, pa.array(map(faults.get, rows.tolist()), pa.string()) if faults else None)


def _repeats_header(columns: list[pa.Array], names: list[str]) -> np.ndarray:
    same = np.ones(len(columns[0]), dtype=bool)
    for cells, name in zip(columns, names, strict=True):
        same &= pc.equal(pc.utf8_trim(cells, " \ufeff"), name).fill_null(False).to_numpy(zero_copy_only=False)
        if not same.any():
            break
    return same


def _named_row(rows: list[list[str]], first_full: int, options: ReadOptions) -> int | None:
    scores = [header_score(row, options) for row in rows[:_MOST_TITLE_ROWS]]
    for position, row in enumerate(rows[:_MOST_TITLE_ROWS]):
        # One known word may be a value or part of a title, and `user1,user2` may be the first of many edges.
        weak = scores[position] < 3 and (position != first_full or _has_values(row, rows[position + 1 :]))
        if weak or any(_shape(row) == _shape(other) and row != other for other in rows[position + 1 : position + 2]):
            scores[position] = 0
    return scores.index(max(scores)) if max(scores) else None


def _has_values(row: Row, below: list[list[str]]) -> bool:
    """Whether a row holds a number, or a cell that comes again in its column."""
    recurs = any(
        cell and cell == same for other in below if other != row for cell, same in zip(row, other, strict=False)
    )
    return recurs or any(map(_NUMBER.fullmatch, row))


def _shape(row: Row) -> list[str]:
    return [re.sub(r"\d+", "0", cell) for cell in row]


def _usual_width(rows: list[list[str]], *, widest: bool = False) -> int:
    counts = Counter(map(len, rows))
    if widest:
        return max(width for width, count in counts.items() if count * 10 >= max(counts.values()))
    return max(counts, key=lambda width: (counts[width], width))


def _first_full_row(rows: list[list[str]], positions: list[int]) -> int:
    """The first row that is neither a comment nor a title: a lone phrase, or narrow rows above a blank one."""
    width = _usual_width(rows)
    first = 0
    for index, row in enumerate(rows[:-1][:_MOST_TITLE_ROWS]):
        is_comment = re.match(r"[#%]+( |$)|//", row[0])
        if not is_comment and (len(row) >= width or re.fullmatch(r"\S*\d\S*", row[0])):
            break
        if is_comment or (len(row) == 1 and index == first) or positions[index + 1] > positions[index] + 1:
            first = index + 1
    return first


def _looks_like_header(row: Row, below: list[list[str]]) -> bool:
    """Whether a row has words with no digits above a column of digits, and no numbers of its own."""
    if _has_values(row, below):
        return False
    for position, cell in enumerate(row):
        column = [other[position] for other in below if position < len(other) and other[position]]
        digits = re.compile(r"^[-+]?[\d.,]+$" if re.search(r"\d", cell) else r"\d")
        if cell and column and sum(bool(digits.search(value)) for value in column) >= 0.9 * len(column):
            return True
    return not below and not any(re.search(r"\d", cell) for cell in row)
