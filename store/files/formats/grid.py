"""Rows of cells, as text files and sheets have them: finding the header, and turning rows into columns."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from store.files.columns.names import header_score
from store.files.findings import counted
from store.files.formats.source import Chunk, check_width
from store.files.options import ReadOptions

HEAD_ROWS = 200
_MOST_TITLE_ROWS = 30
_CELLS_PER_CHUNK = 2**21
_NUMBER = re.compile(r"[-+]?\d[\d.,:/ -]*")

Row: TypeAlias = Sequence[str]


@dataclass(frozen=True)
class Rows:
    lines: np.ndarray
    cells: pa.Array
    """A list of strings for each row."""
    faults: dict[int, str]


@dataclass(frozen=True)
class Heading:
    names: list[str]
    has_header: bool
    titles: int
    """How many rows that are not blank lie above the table."""
    first_data: int
    """The place, among the rows looked at, where the data begins."""

    def warnings(self, options: ReadOptions) -> list[str]:
        found = [f"Passed over {counted(self.titles, 'line')} above the table."] if self.titles else []
        if not self.has_header and options.header is None:
            found.append(f"The first row was read as data. If it names the columns, give {options.spell('header')}.")
        return found


def filled_width(row: Row) -> int:
    return next((place for place in range(len(row), 0, -1) if row[place - 1].strip()), 0)


def find_heading(head: Sequence[Row], options: ReadOptions) -> Heading:
    """Find where the table begins among its first rows, and whether it begins with names."""
    places = [place for place, row in enumerate(head) if filled_width(row)]
    rows = [[cell.strip() for cell in head[place][: filled_width(head[place])]] for place in places]
    if not rows:
        return Heading([], has_header=True, titles=0, first_data=len(head))
    first_full = _first_full_row(rows, places)
    start = None if options.header is False else _named_row(rows, first_full, options)
    has_header = start is not None
    if start is None:
        start = first_full
        has_header = _stands_out(rows[start], rows[start + 1 :]) if options.header is None else options.header
    names = rows[start] if has_header else [""] * _usual_width(rows[start:], widest=True)
    if names[:1] == ["#"] and len(names) == _usual_width(rows[start:]) + 1 and len(head[places[-1]]) < len(names):
        # The header is written as a comment.
        names = names[1:]
    check_width(len(names))
    return Heading(names, has_header, titles=start, first_data=places[start] + has_header)


def to_chunks(blocks: Iterator[Rows], heading: Heading, *, ragged: bool) -> Iterator[Chunk]:
    """Drop blank rows and repeats of the header. With `ragged`, a row may leave out its last cells."""
    to_skip = heading.first_data
    step = _CELLS_PER_CHUNK // max(1, len(heading.names))
    for block in blocks:
        for start in range(to_skip, len(block.lines), step):
            faults = {row - start: fault for row, fault in block.faults.items()}
            yield _to_chunk(
                Rows(block.lines[start : start + step], block.cells[start : start + step], faults), heading, ragged
            )
        to_skip = max(0, to_skip - len(block.lines))


def _to_chunk(block: Rows, heading: Heading, ragged: bool) -> Chunk:
    width = len(heading.names)
    values = block.cells.flatten()
    offsets = block.cells.offsets.to_numpy() - block.cells.offsets[0].as_py()
    starts = offsets[:-1]
    lengths = np.diff(offsets)
    filled_before = np.concatenate([[0], np.cumsum(pc.binary_length(pc.utf8_trim_whitespace(values)).to_numpy() > 0)])
    keep = filled_before[offsets[1:]] > filled_before[starts]
    reached = min(width, lengths.max())
    columns = [values.take(pa.array(starts + place, mask=lengths <= place)) for place in range(reached)]
    if heading.has_header and reached == width > 1:
        keep &= ~_repeats_header(columns, heading.names)

    misfit = filled_before[offsets[1:]] > filled_before[starts + np.minimum(lengths, width)]
    if not ragged:
        misfit |= lengths < width
    faults = {
        row: f"{counted(lengths[row], 'cell')} where the table has {width}"
        for row in np.flatnonzero(misfit & keep).tolist()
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
    for place, row in enumerate(rows[:_MOST_TITLE_ROWS]):
        # One known word may be a value or part of a title, and `user1,user2` may be the first of many edges.
        weak = scores[place] < 3 and (place != first_full or _has_values(row, rows[place + 1 :]))
        if weak or any(_shape(row) == _shape(other) and row != other for other in rows[place + 1 : place + 2]):
            scores[place] = 0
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


def _first_full_row(rows: list[list[str]], places: list[int]) -> int:
    """The first row that is neither a comment nor a title: a lone phrase, or narrow rows above a blank one."""
    width = _usual_width(rows)
    first = 0
    for index, row in enumerate(rows[:-1][:_MOST_TITLE_ROWS]):
        is_comment = re.match(r"[#%]+( |$)|//", row[0])
        if not is_comment and (len(row) >= width or re.fullmatch(r"\S*\d\S*", row[0])):
            break
        if is_comment or (len(row) == 1 and index == first) or places[index + 1] > places[index] + 1:
            first = index + 1
    return first


def _stands_out(row: Row, below: list[list[str]]) -> bool:
    """Whether a row has words with no digits above a column of digits, and no numbers of its own."""
    if _has_values(row, below):
        return False
    for place, cell in enumerate(row):
        column = [other[place] for other in below if place < len(other) and other[place]]
        digits = re.compile(r"^[-+]?[\d.,]+$" if re.search(r"\d", cell) else r"\d")
        if cell and column and sum(bool(digits.search(value)) for value in column) >= 0.9 * len(column):
            return True
    return not below and not any(re.search(r"\d", cell) for cell in row)
