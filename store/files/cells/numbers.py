"""Numbers with a decimal point or a decimal comma, and with or without marks between the thousands."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cache

import pyarrow as pa
import pyarrow.compute as pc

from store.domain import limits
from store.files.cells.text import MISSING_VALUES, NO_TEXT, ColumnParser, clean, count, matches, reject_cells
from store.files.column_cache import Column
from store.files.formats.raw_table import NOT_A_NUMBER
from store.files.options import DecimalMark, ReadOptions
from store.files.report import FileError, RowTracker, quoted

_PLAIN = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_POINT = rf"{_PLAIN}|[-+]?[1-9]\d{{0,2}}(?:(?:,\d\d)*[, '’]\d{{3}})+(?:\.\d+)?"
_COMMA = r"[-+]?(?:\d+(?:,\d+)?(?:[eE][-+]?\d+)?|[1-9]\d{0,2}(?:[. '’]\d{3})+(?:,\d+)?)"
_EITHER = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"
_CURRENCY = r"^(-?)(?:[A-Z]{0,2}[$€£¥₹]|[A-Z]{3} ?|kr\.? ?)|\s?(?:[A-Z]{3}|kr\.?|zł|Kč)$"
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
        numbers = to_numbers(cells, mark)
        if numbers.null_count > cells.null_count:
            # Accounts write -8 as (8) or 8-.
            numbers = to_numbers(pc.replace_substring_regex(cells, r"^\((.+)\)$|^(.+)-$", r"-\1\2"), mark)
        reject_cells(tracker, pc.and_(cells.is_valid(), numbers.is_null()), column, cells, "is not a finite number")
        reject_huge(tracker, column, cells, numbers)
        return numbers

    return ColumnParser("number", parse, mark_note(mark))


def money_parser(column: Column, mark: DecimalMark) -> ColumnParser:
    """Parse amounts, which may carry a currency's code, or its sign after a minus."""
    number = number_parser(column, mark)

    def parse(cells: pa.Array, tracker: RowTracker) -> pa.Array:
        bare = pc.replace_substring_regex(clean(cells, MISSING_VALUES), _CURRENCY, r"\1")
        return number.parse(bare, tracker)

    return replace(number, parse=parse)


def mark_note(mark: DecimalMark) -> str | None:
    return "with a decimal comma" if mark is DecimalMark.COMMA else None


def mark_warning(column: Column, mark: DecimalMark, options: ReadOptions) -> str | None:
    """Warn where a point is taken for a decimal mark on no evidence, in a file such as those with decimal commas."""
    if options.decimal or mark is DecimalMark.COMMA or column.raw.separator in (",", None):
        return None
    votes, ambiguous = _profile(column.values())
    if votes or not ambiguous or "." not in ambiguous:
        return None
    return (
        f"{quoted(ambiguous)} in {column.name} was read with a decimal point. If it means "
        f"{ambiguous.replace('.', '')}, give {options.syntax('decimal', DecimalMark.COMMA)}."
    )


def mark_finder(neighbours: Sequence[Column], options: ReadOptions) -> MarkFinder:
    """Return a function that tells a column's decimal mark from its own cells, or else from its neighbours'."""

    @cache
    def profile(column: Column) -> tuple[Counter[DecimalMark], str | None]:
        return _profile(column.values())

    def find(column: Column) -> DecimalMark:
        if options.decimal:
            return options.decimal
        votes, ambiguous = profile(column)
        # A file of numbers with decimal commas is seldom parted by commas too.
        points_are_safe = ambiguous and "." in ambiguous and column.raw.separator in (",", None)
        if not votes and ambiguous and not points_are_safe:
            votes = sum((profile(neighbour)[0] for neighbour in neighbours), Counter[DecimalMark]())
        if len(votes) == 1:
            return next(iter(votes))
        if ambiguous is None or points_are_safe or ("." in ambiguous and not votes):
            return DecimalMark.POINT
        raise FileError(
            f"{quoted(ambiguous)} in {column.name} may have a decimal mark or a mark between thousands. "
            f"Give {options.syntax('decimal', DecimalMark.COMMA)} or {options.syntax('decimal', DecimalMark.POINT)}.",
            "decimal",
        )

    return find


def _profile(chunks: Iterable[pa.Array]) -> tuple[Counter[DecimalMark], str | None]:
    """Count the cells that only one mark explains, and find one that both do, with a comma if there is one."""
    votes = Counter[DecimalMark]()
    ambiguous: set[str] = set()
    for chunk in chunks:
        cells = _strip_symbols(clean(chunk.unique(), ()).drop_null())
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
