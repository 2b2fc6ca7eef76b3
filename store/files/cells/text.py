"""Text cells: gaps, padding, and the apostrophe that keeps a cell from being run as a formula or tidied."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from store.files.findings import Tally, quoted
from store.files.formats.source import NOT_A_NUMBER
from store.files.spool import Column

NO_TEXT = pa.scalar(None, pa.string())
BLANKS = frozenset(["", "\\N", NOT_A_NUMBER])
NULL_WORDS = BLANKS | {"NULL", "null", "Null", "(null)", "None", "NaN", "nan", "NaT", "<NA>", "N/A", "n/a", "#N/A"}
ATTRIBUTE_GAPS = NULL_WORDS | {"NA", "N.A.", "n.a.", "-", "--", "—", "?", "undefined", "(blank)"}
ATTRIBUTE_GAPS |= {"#VALUE!", "#DIV/0!", "#REF!", "#NAME?", "#NUM!", "#NULL!"}
WHOLE_FLOAT = r"-?\d+[.,]0"
ROUNDED = r"-?\d\.\d+[eE]\+\d\d+"

_PADDING = " \t\r\n\xa0\ufeff"
_WORDS = "|".join(re.escape(word) for word in sorted(NULL_WORDS - {"", NOT_A_NUMBER}))
# A cell that a spreadsheet would run or the reader would change, after any apostrophes of its own.
_FRAGILE = rf"'*(?:[=+\-@＝＋－＠{_PADDING}]|(?:{_WORDS}|{WHOLE_FLOAT}|{ROUNDED})$|(?s:.*)[{_PADDING}]$)"


@dataclass(frozen=True)
class Reading:
    """How one column is read. `read` turns a chunk of its cells into values, and tells the tally of bad ones."""

    type: str
    read: Callable[[pa.Array, Tally], pa.Array]
    note: str | None = None
    warning: str | None = None


def matches(cells: pa.Array, pattern: str) -> pa.Array:
    return pc.match_substring_regex(cells, f"^(?:{pattern})$")


def count(mask: pa.Array) -> int:
    return mask.true_count


def without(cells: pa.Array, gaps: Collection[str]) -> pa.Array:
    return pc.if_else(pc.is_in(cells, pa.array(list(gaps), pa.string())), NO_TEXT, cells)


def tidy(cells: pa.Array, gaps: Collection[str]) -> pa.Array:
    return without(pc.utf8_trim(cells, _PADDING), gaps)


def guard(cells: pa.Array) -> pa.Array:
    """Put an apostrophe before each cell that needs one to come back unchanged. `unguard` undoes exactly this."""
    fragile = pc.match_substring_regex(cells, f"^{_FRAGILE}")
    return pc.if_else(fragile, pc.binary_join_element_wise("'", cells, ""), cells) if count(fragile) else cells


def unguard(cells: pa.Array, tidied: pa.Array) -> pa.Array:
    """Take guarded cells as they are, and the others from `tidied`."""
    if not count(pc.starts_with(cells, "'")):
        return tidied
    return pc.if_else(pc.match_substring_regex(cells, f"^'{_FRAGILE}"), pc.utf8_slice_codeunits(cells, 1), tidied)


def refuse_cells(tally: Tally, mask: pa.Array, column: Column, cells: pa.Array, fault: str) -> None:
    def describe(row: int) -> str:
        return f"{column.name} {quoted(cells[row].as_py().replace(NOT_A_NUMBER, 'NaN'))} {fault}"

    tally.refuse(mask, f"{column.name} {fault}", describe)


def check_text(tally: Tally, column: Column, cells: pa.Array, longest: int) -> None:
    encoding = column.source.encoding
    unreadable = "a NUL character or a lone surrogate" + (f", or bytes that are not {encoding}" if encoding else "")
    refuse_cells(tally, pc.match_substring(cells, "\0"), column, cells, f"holds {unreadable}")
    too_long = pc.greater(pc.utf8_length(cells), longest)
    refuse_cells(tally, too_long, column, cells, f"is longer than {longest:,} characters")


def text_reading(column: Column, longest: int, *, verbatim: bool) -> Reading:
    def read(cells: pa.Array, tally: Tally) -> pa.Array:
        if not verbatim:
            tidied = tidy(cells, NULL_WORDS)
            cells = tidied if column.source.typed else unguard(cells, tidied)
        check_text(tally, column, cells, longest)
        return cells

    return Reading("text", read)


def boolean_reading(column: Column) -> Reading:
    yes = pa.array(["true", "t", "yes", "y", "1", "1.0"])
    no = pa.array(["false", "f", "no", "n", "0", "0.0"])

    def read(cells: pa.Array, tally: Tally) -> pa.Array:
        words = pc.utf8_lower(tidy(cells, ATTRIBUTE_GAPS))
        values = pc.if_else(pc.is_in(words, yes), True, pc.if_else(pc.is_in(words, no), False, None))
        refuse_cells(tally, pc.and_(words.is_valid(), values.is_null()), column, cells, "is not true or false")
        return values

    return Reading("boolean", read)
