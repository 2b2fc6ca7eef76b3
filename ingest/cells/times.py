"""A column of timestamps: epoch numbers, spreadsheet day numbers or dates."""

import re
from collections import Counter
from contextlib import suppress
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ingest.cells.dates import DAY, SECOND, parse_date
from ingest.cells.numbers import ambiguous_mark_error
from ingest.cells.text import MISSING_VALUES, ColumnParser, clean, matches, reject_cells
from ingest.options import DateOrder, DecimalMark, ReadOptions
from ingest.report import FileError, RowTracker, quoted
from ingest.tables.cache import Column
from store.domain.records import from_micros

ORDER_NOTES = {DateOrder.DAY_FIRST: "day first", DateOrder.MONTH_FIRST: "month first", None: None}

_EARLIEST = -62_135_596_800 * SECOND
_LATEST = 253_402_300_800 * SECOND - 1
# An epoch number up to each bound is in seconds, milliseconds and microseconds; past the last, nanoseconds.
_UNIT_BOUNDS = [2 * 10**10, 2 * 10**13, 2 * 10**16]
SPREADSHEET_EPOCH = -25_569 * DAY
MISSING_TIMES = MISSING_VALUES | {"0000-00-00", "0000-00-00 00:00:00"}
_NUMBER = re.compile(r"-?[0-9]{1,19}(?:[.,][0-9]{1,20})?(?:[eE]\+?[01]?[0-9])?")
_FORMS = {
    "spreadsheet day numbers": r"[2-6]\d{4}(?:[.,]\d+)?",
    "dates without separators": r"(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])(?:\d{6})?",
    "epoch seconds": r"-?\d{1,10}(?:[.,]\d+)?",
    "epoch milliseconds": r"\d{11,13}(?:[.,]\d+)?",
}
_GROUPED_DAY = r"[2-6]\d[.,]\d{3}"
_DAY_AND_MONTH = r"^(?:[A-Za-z]+,? )?(?P<first>\d\d?)(?P<mark>[-/. ]) ?(?P<second>\d\d?)[-/., ]+\d\d"


def time_parser(column: Column, options: ReadOptions) -> ColumnParser:
    form = _form(column)
    grouped = _grouping_of_days(column, options) if form == "epoch seconds" else ""
    form = "spreadsheet day numbers" if grouped else form
    order = None if form else find_date_order(column, options)

    def parse_one(text: str) -> int | None:
        if form != "dates without separators" and _NUMBER.fullmatch(text):
            number = Decimal(text.replace(",", "."))
            if form == "spreadsheet day numbers":
                return SPREADSHEET_EPOCH + round(number * 86_400) * SECOND
            micros = int(number * SECOND / 1000 ** sum(abs(number) > bound for bound in _UNIT_BOUNDS))
            return micros if abs(number) < 2**63 else None
        return parse_date(text, order or DateOrder.DAY_FIRST)

    def parse(cells: pa.Array, tracker: RowTracker) -> pa.Array:
        cells = clean(pc.replace_substring(cells, grouped, "") if grouped else cells, MISSING_TIMES)
        micros = _parse_vectorized(cells) if form is None or form.startswith("epoch") else None
        if micros is None:
            distinct = cells.dictionary_encode()
            micros = pa.array(map(parse_one, distinct.dictionary.to_pylist()), pa.int64()).take(distinct.indices)
        in_range = pc.and_(pc.greater_equal(micros, _EARLIEST), pc.less_equal(micros, _LATEST)).fill_null(False)
        reject_cells(tracker, pc.and_not(cells.is_valid(), in_range), column, cells, "is not a date or a time")
        return micros

    return ColumnParser("time", parse, form or ORDER_NOTES[order])


def to_iso(text: str, order: DateOrder | None) -> str:
    """Spell a date so that equal ones are equal text, and later ones sort later. Other text stays as it is."""
    micros = parse_date(text, order or DateOrder.DAY_FIRST)
    if micros is None or not _EARLIEST <= micros <= _LATEST:
        return text
    return format_iso(micros)


def format_iso(micros: int) -> str:
    return from_micros(micros).isoformat().replace("+00:00", "Z").removesuffix("T00:00:00Z")


def _parse_vectorized(cells: pa.Array) -> pa.Array | None:
    """Read a chunk that is all whole epoch numbers or all ISO 8601, as most are."""
    if not pc.ascii_is_decimal(cells).false_count:
        with suppress(pa.ArrowInvalid):
            numbers = cells.cast(pa.int64()).fill_null(0).to_numpy()
            micros = np.choose(
                np.searchsorted(_UNIT_BOUNDS, numbers), [numbers * SECOND, numbers * 1000, numbers, numbers // 1000]
            )
            return pa.array(micros, mask=cells.is_null().to_numpy(zero_copy_only=False))
        return None
    for zone in (None, "UTC"):
        with suppress(pa.ArrowInvalid):
            # A cast that fails is slow, so one cell is tried first.
            cells.drop_null()[:1].cast(pa.timestamp("us", zone))
            return cells.cast(pa.timestamp("us", zone)).cast(pa.int64())
    return None


def _form(column: Column) -> str | None:
    """The form that every number in the column has, if it has mostly numbers."""
    forms = list(_FORMS)
    numbers = 0
    others = 0
    for chunk in column.chunks():
        cells = clean(chunk, MISSING_TIMES).drop_null()
        numeric = cells.filter(matches(cells, r"-?\d+(?:[.,]\d+)?"))
        numbers += len(numeric)
        others += len(cells) - len(numeric)
        # The first few cells rule out most forms cheaply.
        for part in (numeric[:9], numeric):
            forms = [form for form in forms if not matches(part, _FORMS[form]).false_count]
    return forms[0] if forms and numbers > others else None


def _grouping_of_days(column: Column, options: ReadOptions) -> str:
    """The mark between the thousands of day numbers such as 45.366, which may as well be seconds. Otherwise none."""
    times = column.map(lambda cells: clean(cells, MISSING_TIMES))
    if column.raw.typed or not times.map(lambda cells: matches(cells, _GROUPED_DAY)).all():
        return ""
    example = next(cell for cells in times.chunks() for cell in cells.drop_null()[:1].to_pylist())
    if options.decimal is None:
        raise ambiguous_mark_error(example, column, options)
    return example[2] if (example[2] == ".") == (options.decimal is DecimalMark.COMMA) else ""


def find_date_order(column: Column, options: ReadOptions) -> DateOrder | None:
    """None where the order makes no difference."""
    if options.date_order:
        return options.date_order
    examples: dict[DateOrder | None, str] = {}
    marks = Counter[str]()
    for chunk in column.chunks():
        dates = pc.utf8_slice_codeunits(clean(chunk, MISSING_TIMES), 0, 22)
        dates = dates.filter(pc.invert(matches(dates, r"\d{4}.*")))
        cells = pc.replace_substring_regex(dates, r"[ T]\d+:.*", "").unique()
        parts = pc.extract_regex(cells, _DAY_AND_MONTH)
        cells = cells.filter(parts.is_valid())
        parts = parts.drop_null()
        first, second = (parts.field(name).cast(pa.int64()).to_numpy() for name in ("first", "second"))
        marks.update(parts.field("mark").unique().to_pylist())
        for order, telling in {
            DateOrder.DAY_FIRST: (first > 12) & (first <= 31) & (second <= 12),
            DateOrder.MONTH_FIRST: (second > 12) & (second <= 31) & (first <= 12),
            None: (first != second) & (first <= 12) & (second <= 12),
        }.items():
            if telling.any():
                examples.setdefault(order, cells[int(telling.argmax())].as_py())
    orders = [order for order in DateOrder if order in examples]
    if len(orders) == 1 or not examples:
        return next(iter(orders), None)
    if not orders and set(marks) == {"."}:
        # Wherever dates are written with points, the day comes first.
        return DateOrder.DAY_FIRST
    if orders:
        cause = f"{column.name} has both {' and '.join(quoted(examples[order]) for order in orders)}"
    else:
        cause = f"{quoted(examples[None])} in {column.name} is ambiguous"
    raise FileError(
        f"{cause}: the day or the month may come first. Give {options.syntax('date_order', DateOrder.DAY_FIRST)} "
        f"or {options.syntax('date_order', DateOrder.MONTH_FIRST)}.",
        "date_order",
    )
