"""Parsing ids. They stay text, and only the damage that a spreadsheet did to a whole column is undone."""

from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ingest.cells import text
from ingest.cells.text import BLANKS, NULL_WORDS, ROUNDED, WHOLE_FLOAT, ColumnParser, count, matches
from ingest.formats.raw_table import NOT_A_NUMBER
from ingest.options import ReadOptions
from ingest.report import RowTracker, counted, quoted
from ingest.tables.cache import Column
from store.domain import limits

_ENOUGH_NUMBERS = 50
_MISSING_AMONG_FLOATS = NULL_WORDS | {"NA"}


def id_parser(column: Column, options: ReadOptions, *, verbatim: bool, optional: bool = False) -> ColumnParser:
    """A missing id is parsed as null. In an `optional` column, a word such as `NULL` always means that."""
    exact = verbatim or options.exact_ids
    seen = Counter[str]() if exact else _profile(column)
    others = seen["all"] - seen["null words"]
    strip_zero = 0 < seen["floats"] == others - seen["NA"]
    # `NULL` is an id like any other, unless it stands alone among numbers.
    numbered = seen["digits"] == others >= _ENOUGH_NUMBERS
    if exact:
        missing = frozenset(["", NOT_A_NUMBER])
    elif strip_zero:
        missing = _MISSING_AMONG_FLOATS
    elif optional and not column.raw.is_export:
        missing = text.UNSET_WORDS
    else:
        missing = NULL_WORDS if numbered else BLANKS
    has_total = not exact and _ends_in_total(column)
    keep = options.syntax("exact_ids")

    def parse(cells: pa.Array, tracker: RowTracker) -> pa.Array:
        ids = text.nullify(cells, missing) if exact else _clean(column, cells, missing)
        if not exact and count(pc.match_substring(ids, "+")):
            fault = f"is a number that has lost its last digits; save ids as text, or give {keep}"
            text.reject_cells(tracker, matches(ids, ROUNDED), column, ids, fault)
        if column.raw.typed and not exact and count(pc.starts_with(ids, "[")):
            text.reject_cells(tracker, matches(ids, r'\[(["\d{].*)?\]'), column, ids, "is a list, not an id")
        if strip_zero:
            ids = pc.utf8_slice_codeunits(ids, 0, -2)
        if not column.raw.typed:
            ids = text.unescape(cells, ids)
        if has_total and tracker.rows == column.cache.rows:
            last = pc.and_(pa.array(np.arange(len(ids)) == len(ids) - 1), ids.is_valid())
            text.reject_cells(tracker, last, column, ids, f"looks like a row of totals; if it is an id, give {keep}")
        text.check_text(tracker, column, ids, limits.MAX_ID_LENGTH)
        return ids

    if strip_zero:
        example = next((value for value in column.head(100) if value.endswith((".0", ",0"))), "1.0")
        change = f"{quoted(example)} was read as {quoted(example[:-2])}"
        warning = f"Every id in {column.name} ends in .0, as a spreadsheet's integers do: {change}. {keep} keeps them."
        return ColumnParser("id", parse, change, [warning])
    if seen["null words"] and not optional:
        how = f"a missing id. {keep} keeps it" if numbered else "an id. Leave the cell empty if it means none"
        cells = counted(seen["null words"], "cell")
        warning = f"A word such as NULL, in {cells} of {column.name}, was read as {how}."
        return ColumnParser("id", parse, warnings=[warning])
    if exact or seen["digits"] == others or column.raw.is_export:
        return ColumnParser("id", parse)
    spellings = column.map(lambda cells: _clean(column, cells, missing))
    warnings = [text.case_warning(column, spellings.chunks(), options), text.form_warning(spellings)]
    return ColumnParser("id", parse, warnings=warnings)


def _ends_in_total(column: Column) -> bool:
    """Whether the last row begins with "Total", and this id is that cell or is made up from the row."""
    if column.raw.typed or (column.index and not column.sources) or column.raw.is_export or not len(column.cache):
        return False
    last = column.cache.cells(len(column.cache) - 1, 0)[-1].as_py() or ""
    return last.strip(" :").lower() in ("total", "totals", "grand total", "sum", "summe", "gesamt", "合计")


def _clean(column: Column, cells: pa.Array, missing: frozenset[str] | set[str]) -> pa.Array:
    if column.raw.typed:
        return text.nullify(cells, missing)
    if count(pc.starts_with(cells, '="')):
        # How reports keep Excel from dropping leading zeros.
        cells = pc.replace_substring_regex(cells, r'^="(\d+)"$', r"\1")
    return text.clean(cells, missing)


def _profile(column: Column) -> Counter[str]:
    seen = Counter[str]()
    for cells in column.chunks():
        ids = _clean(column, cells, BLANKS).drop_null()
        seen["all"] += len(ids)
        seen["null words"] += text.nullify(ids, NULL_WORDS).null_count
        seen["NA"] += count(pc.equal(ids, "NA"))
        seen["digits"] += count(pc.ascii_is_decimal(ids))
        may_be_floats = ids.filter(pc.or_(pc.ends_with(ids, ".0"), pc.ends_with(ids, ",0")))
        seen["floats"] += count(matches(may_be_floats, WHOLE_FLOAT))
    return seen
