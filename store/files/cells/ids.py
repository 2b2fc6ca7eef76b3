"""Ids. They stay text, but for what a spreadsheet or a data frame has plainly done to a whole column."""

from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from store.domain import limits
from store.files.cells import text
from store.files.cells.text import BLANKS, NULL_WORDS, ROUNDED, WHOLE_FLOAT, Reading, count, matches
from store.files.columns.names import is_export
from store.files.findings import Tally, counted, quoted
from store.files.formats.source import NOT_A_NUMBER
from store.files.options import ReadOptions
from store.files.spool import Column

_ENOUGH_NUMBERS = 50
_GAPS_AMONG_FLOATS = NULL_WORDS | {"NA"}


def id_reading(column: Column, field: str, options: ReadOptions, *, verbatim: bool) -> Reading:
    exact = verbatim or options.exact_ids
    seen = Counter[str]() if exact else _survey(column)
    others = seen["all"] - seen["null words"]
    mend = 0 < seen["floats"] == others - seen["NA"]
    # `NULL` is an id like any other, unless it stands alone among numbers.
    numbered = seen["digits"] == others >= _ENOUGH_NUMBERS
    gaps = _GAPS_AMONG_FLOATS if mend else NULL_WORDS if numbered else {"", NOT_A_NUMBER} if exact else BLANKS
    has_total = not exact and _ends_in_total(column)
    keep = options.spell("exact_ids")

    def read(cells: pa.Array, tally: Tally) -> pa.Array:
        ids = text.without(cells, gaps) if exact else _tidy(column, cells, gaps)
        if not exact and count(pc.match_substring(ids, "+")):
            fault = f"is a number that has lost its last digits; save ids as text, or give {keep}"
            text.refuse_cells(tally, matches(ids, ROUNDED), column, ids, fault)
        if column.source.typed and not exact and count(pc.starts_with(ids, "[")):
            text.refuse_cells(tally, matches(ids, r'\[(["\d{].*)?\]'), column, ids, "is a list, not an id")
        if mend:
            ids = pc.utf8_slice_codeunits(ids, 0, -2)
        if not column.source.typed:
            ids = text.unguard(cells, ids)
        if has_total and tally.rows == column.spool.rows:
            last = pa.array(np.arange(len(ids)) == len(ids) - 1)
            text.refuse_cells(tally, last, column, ids, f"looks like a row of totals; if it is an id, give {keep}")
        tally.refuse(ids.is_null(), f"no {field.removesuffix('_id')} in {column.name}")
        text.check_text(tally, column, ids, limits.MAX_ID_LENGTH)
        return ids

    if mend:
        example = next((value for value in column.head(100) if value.endswith((".0", ",0"))), "1.0")
        change = f"{quoted(example)} was read as {quoted(example[:-2])}"
        warning = f"Every id in {column.name} ends in .0, as a spreadsheet's integers do: {change}. {keep} keeps them."
        return Reading("id", read, change, warning)
    if seen["null words"]:
        how = f"a missing id. {keep} keeps it" if numbered else "an id. Leave the cell empty if it means none"
        cells = counted(seen["null words"], "cell")
        return Reading("id", read, warning=f"A word such as NULL, in {cells} of {column.name}, was read as {how}.")
    return Reading("id", read)


def _ends_in_total(column: Column) -> bool:
    if column.source.typed or column.place or is_export(column.source.names) or not len(column.spool):
        return False
    last = column.cells(len(column.spool) - 1)[-1].as_py() or ""
    return last.strip(" :").lower() in ("total", "totals", "grand total", "sum", "summe", "gesamt", "合计")


def _tidy(column: Column, cells: pa.Array, gaps: frozenset[str] | set[str]) -> pa.Array:
    if column.source.typed:
        return text.without(cells, gaps)
    if count(pc.starts_with(cells, '="')):
        # How reports keep Excel from dropping leading zeros.
        cells = pc.replace_substring_regex(cells, r'^="(\d+)"$', r"\1")
    return text.tidy(cells, gaps)


def _survey(column: Column) -> Counter[str]:
    seen = Counter[str]()
    for cells in column.chunks():
        ids = _tidy(column, cells, BLANKS).drop_null()
        seen["all"] += len(ids)
        seen["null words"] += text.without(ids, NULL_WORDS).null_count
        seen["NA"] += count(pc.equal(ids, "NA"))
        seen["digits"] += count(pc.ascii_is_decimal(ids))
        seen["floats"] += count(
            matches(ids.filter(pc.or_(pc.ends_with(ids, ".0"), pc.ends_with(ids, ",0"))), WHOLE_FLOAT)
        )
    return seen
