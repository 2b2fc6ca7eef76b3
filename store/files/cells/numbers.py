"""Numbers with a decimal point or a decimal comma, and with or without marks between the thousands."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import cache

import pyarrow as pa
import pyarrow.compute as pc

from store.domain import limits
from store.files.cells.text import ATTRIBUTE_GAPS, NO_TEXT, Reading, count, matches, refuse_cells, tidy
from store.files.findings import FileError, Tally, quoted
from store.files.formats.source import NOT_A_NUMBER
from store.files.options import DecimalMark, ReadOptions
from store.files.spool import Column

_PLAIN = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_POINT = rf"{_PLAIN}|[-+]?[1-9]\d{{0,2}}(?:(?:,\d\d)*[, '’]\d{{3}})+(?:\.\d+)?"
_COMMA = r"[-+]?(?:\d+(?:,\d+)?(?:[eE][-+]?\d+)?|[1-9]\d{0,2}(?:[. '’]\d{3})+(?:,\d+)?)"
_EITHER = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"
_GAPS = ATTRIBUTE_GAPS - {"NaN", "nan", NOT_A_NUMBER}

MarkFinder = Callable[[Column], DecimalMark]


def is_number(cells: pa.Array) -> pa.Array:
    plain = matches(cells, _PLAIN)
    return plain if not plain.false_count else matches(_bare(cells), f"{_POINT}|{_COMMA}")


def to_numbers(cells: pa.Array, mark: DecimalMark) -> pa.Array:
    """Null where a cell is no number. `mark` decides only cells such as 1,234 that can be read both ways."""
    if mark is DecimalMark.POINT and not matches(cells, _PLAIN).false_count:
        return pc.utf8_ltrim(cells, "+").cast(pa.float64())
    cells = pc.utf8_ltrim(_bare(cells), "+")
    by_point = pc.if_else(matches(cells, _POINT), pc.replace_substring_regex(cells, "[, '’]", ""), NO_TEXT)
    with_point = pc.replace_substring(pc.replace_substring_regex(cells, "[. '’]", ""), ",", ".")
    by_comma = pc.if_else(matches(cells, _COMMA), with_point, NO_TEXT)
    readings = (by_point, by_comma) if mark is DecimalMark.POINT else (by_comma, by_point)
    return pc.coalesce(*readings).cast(pa.float64())


def refuse_huge(tally: Tally, column: Column, cells: pa.Array, numbers: pa.Array) -> None:
    huge = pc.greater(pc.abs(numbers), limits.MAX_MAGNITUDE)
    refuse_cells(tally, huge, column, cells, f"is more than {limits.MAX_MAGNITUDE:g} in size")


def number_reading(column: Column, mark: DecimalMark) -> Reading:
    def read(cells: pa.Array, tally: Tally) -> pa.Array:
        cells = tidy(cells, _GAPS)
        numbers = to_numbers(cells, mark)
        if numbers.null_count > cells.null_count:
            # Accounts write -8 as (8) or 8-.
            numbers = to_numbers(pc.replace_substring_regex(cells, r"^\((.+)\)$|^(.+)-$", r"-\1\2"), mark)
        refuse_cells(tally, pc.and_(cells.is_valid(), numbers.is_null()), column, cells, "is not a finite number")
        refuse_huge(tally, column, cells, numbers)
        return numbers

    return Reading("number", read, mark_note(mark))


def mark_note(mark: DecimalMark) -> str | None:
    return "with a decimal comma" if mark is DecimalMark.COMMA else None


def mark_finder(neighbours: Sequence[Column], options: ReadOptions) -> MarkFinder:
    """Return a function that tells a column's decimal mark from its own cells, or else from its neighbours'."""

    @cache
    def survey(column: Column) -> tuple[Counter[DecimalMark], str | None]:
        return _survey(column.chunks())

    def find(column: Column) -> DecimalMark:
        if options.decimal:
            return options.decimal
        votes, doubtful = survey(column)
        # A file of numbers with decimal commas is seldom parted by commas too.
        points_are_safe = doubtful and "." in doubtful and column.source.separator in (",", None)
        if not votes and doubtful and not points_are_safe:
            votes = sum((survey(neighbour)[0] for neighbour in neighbours), Counter[DecimalMark]())
        if len(votes) == 1:
            return next(iter(votes))
        if doubtful is None or points_are_safe or ("." in doubtful and not votes):
            return DecimalMark.POINT
        raise FileError(
            f"{quoted(doubtful)} in {column.name} may have a decimal mark or a mark between thousands. "
            f"Give {options.spell('decimal', DecimalMark.COMMA)} or {options.spell('decimal', DecimalMark.POINT)}.",
            "decimal",
        )

    return find


def _survey(chunks: Iterable[pa.Array]) -> tuple[Counter[DecimalMark], str | None]:
    """Count the cells that only one mark explains, and find one that both do, with a comma if there is one."""
    votes = Counter[DecimalMark]()
    doubtful: set[str] = set()
    for chunk in chunks:
        cells = _bare(tidy(chunk.unique(), ()).drop_null())
        point = matches(cells, _POINT)
        comma = matches(cells, _COMMA)
        votes[DecimalMark.POINT] += count(pc.and_not(point, comma))
        votes[DecimalMark.COMMA] += count(pc.and_not(comma, point))
        either = cells.filter(matches(cells, _EITHER))
        for sign in ",.":
            doubtful.update(either.filter(pc.match_substring(either, sign))[:1].to_pylist())
    return +votes, min(doubtful, key=lambda cell: ("." in cell, cell), default=None)


def _bare(cells: pa.Array) -> pa.Array:
    """Drop currency signs, and make spaces, minus signs and full-width digits plain."""
    if pc.string_is_ascii(cells).false_count:
        cells = pc.replace_substring(pc.utf8_normalize(cells, "NFKC"), "−", "-")
    return pc.utf8_trim(cells, "$€£¥₹ ")
