"""Numbers with a decimal point or a decimal comma, and with or without marks between the thousands."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cache, partial

import pyarrow as pa
import pyarrow.compute as pc

from ingest.cells.currencies import split_prices
from ingest.cells.text import (
    MISSING_VALUES,
    NO_TEXT,
    ColumnParser,
    clean,
    count,
    matches,
    per_distinct,
    reject_cells,
)
from ingest.formats.raw_table import NOT_A_NUMBER
from ingest.options import DecimalMark, ReadOptions
from ingest.report import FileError, RowTracker, quoted
from ingest.tables.cache import Column
from store.domain import limits

_PLAIN = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_POINT = rf"{_PLAIN}|[-+]?[1-9]\d{{0,2}}(?:(?:,\d\d)*[, '’]\d{{3}})+(?:\.\d+)?"
_COMMA = r"[-+]?(?:\d+(?:,\d+)?(?:[eE][-+]?\d+)?|[1-9]\d{0,2}(?:[. '’]\d{3})+(?:,\d+)?)"
_EITHER = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"
_MISSING = MISSING_VALUES - {"NaN", "nan", NOT_A_NUMBER}

MarkFinder = Callable[[Column], DecimalMark]


def is_number(cells: pa.Array) -> pa.Array:
    plain = matches(cells, _PLAIN)
    return plain if not plain.false_count else matches(_strip_symbols(cells), f"{_POINT}|{_COMMA}")


def to_numbers(cells: pa.Array, mark: DecimalMark) -> pa.Array:
    """Null where a cell is no number. `mark` decides only cells such as 1,234 that can be read both ways."""
    if mark is DecimalMark.POINT and not matches(cells, _PLAIN).false_count:
        return pc.utf8_ltrim(cells, "+").cast(pa.float64())
    cells = pc.utf8_ltrim(_strip_symbols(cells), "+")
    by_point = pc.if_else(matches(cells, _POINT), pc.replace_substring_regex(cells, "[, '’]", ""), NO_TEXT)
    with_point = pc.replace_substring(pc.replace_substring_regex(cells, "[. '’]", ""), ",", ".")
    by_comma = pc.if_else(matches(cells, _COMMA), with_point, NO_TEXT)
    parsers = (by_point, by_comma) if mark is DecimalMark.POINT else (by_comma, by_point)
    return pc.coalesce(*parsers).cast(pa.float64())


def reject_huge(tracker: RowTracker, column: Column, cells: pa.Array, numbers: pa.Array) -> None:
    huge = pc.greater(pc.abs(numbers), limits.MAX_MAGNITUDE)
    reject_cells(tracker, huge, column, cells, f"is more than {limits.MAX_MAGNITUDE:g} in size")


def number_parser(column: Column, mark: DecimalMark) -> ColumnParser:
    def parse(cells: pa.Array, tracker: RowTracker) -> pa.Array:
        cells = clean(cells, _MISSING)
        numbers = per_distinct(cells, partial(to_numbers, mark=mark))
        if numbers.null_count > cells.null_count:
            # Accounts write -8 as (8) or 8-.
            numbers = to_numbers(pc.replace_substring_regex(cells, r"^\((.+)\)$|^(.+)-$", r"-\1\2"), mark)
        reject_cells(tracker, pc.and_(cells.is_valid(), numbers.is_null()), column, cells, "is not a finite number")
        reject_huge(tracker, column, cells, numbers)
        return numbers

    return ColumnParser("number", parse, mark_note(mark))


def money_parser(column: Column, mark: DecimalMark) -> ColumnParser:
    """Parse amounts, which may be written with their currency."""
    number = number_parser(column, mark)

    def parse(cells: pa.Array, tracker: RowTracker) -> pa.Array:
        return number.parse(per_distinct(cells, _amounts), tracker)

    return replace(number, parse=parse)


def _amounts(cells: pa.Array) -> pa.Array:
    return split_prices(clean(cells, MISSING_VALUES)).amounts


def mark_note(mark: DecimalMark) -> str | None:
    return "with a decimal comma" if mark is DecimalMark.COMMA else None


def mark_finder(neighbours: Sequence[Column], options: ReadOptions) -> MarkFinder:
    """Return a function that tells a column's decimal mark from its own cells, or else from its neighbours'."""

    @cache
    def profile(column: Column) -> tuple[Counter[DecimalMark], str | None]:
        return _profile(column.values())

    def find(column: Column) -> DecimalMark:
        if options.decimal:
            return options.decimal
        votes, ambiguous = profile(column)
        if ambiguous is None:
            return next(iter(votes)) if len(votes) == 1 else DecimalMark.POINT
        has_point = "." in ambiguous
        if has_point and DecimalMark.COMMA not in votes and (column.raw.typed or column.raw.is_export):
            return DecimalMark.POINT
        votes = votes or sum((profile(neighbour)[0] for neighbour in neighbours), Counter[DecimalMark]())
        if has_point and column.raw.separator == "," and not profile(column)[0]:
            # In such a file, a cell with a comma is more often a list than a number.
            votes.pop(DecimalMark.COMMA, None)
        if len(votes) == 1:
            return next(iter(votes))
        raise ambiguous_mark_error(ambiguous, column, options)

    return find


def ambiguous_mark_error(cell: str, column: Column, options: ReadOptions) -> FileError:
    either = " or ".join(options.syntax("decimal", mark) for mark in (DecimalMark.COMMA, DecimalMark.POINT))
    return FileError(
        f"{quoted(cell)} in {column.name} may have a decimal mark or a mark between thousands, and no other number "
        f"tells which. Give {either}.",
        "decimal",
    )


def _profile(chunks: Iterable[pa.Array]) -> tuple[Counter[DecimalMark], str | None]:
    """Count the cells that only one mark explains, and find one that both do, with a comma if there is one."""
    votes = Counter[DecimalMark]()
    ambiguous: set[str] = set()
    for chunk in chunks:
        cells = _strip_symbols(split_prices(clean(chunk.unique(), ()).drop_null()).amounts)
        point = matches(cells, _POINT)
        comma = matches(cells, _COMMA)
        votes[DecimalMark.POINT] += count(pc.and_not(point, comma))
        votes[DecimalMark.COMMA] += count(pc.and_not(comma, point))
        either = cells.filter(matches(cells, _EITHER))
        for sign in ",.":
            ambiguous.update(either.filter(pc.match_substring(either, sign))[:1].to_pylist())
    return +votes, min(ambiguous, key=lambda cell: ("." in cell, cell), default=None)


def _strip_symbols(cells: pa.Array) -> pa.Array:
    """Drop currency signs, and make spaces, minus signs and full-width digits plain."""
    if pc.string_is_ascii(cells).false_count:
        cells = pc.replace_substring(pc.utf8_normalize(cells, "NFKC"), "−", "-")
    return pc.utf8_trim(cells, "$€£¥₹ ")
