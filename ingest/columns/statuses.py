"""Reading the columns that say whether an order was paid."""

from collections.abc import Callable
from functools import partial, reduce

import pyarrow as pa
import pyarrow.compute as pc

from ingest.cells.text import MISSING_VALUES, clean, count, is_empty, matches, words_of
from ingest.columns.layout import Layout, RowRule
from ingest.options import ReadOptions
from ingest.tables.cache import Column

_VOID = (
    "cancell?(?:ed)?(?:by[a-z]+)?|void(?:ed)?|(?:payment)?(?:failed|error|declined|expired)|denied|rejected|fraud|"
    "(?:fully)?refunded|refund|unavailable|reversed|chargeback|chargedback|trash|deleted|abandoned|incomplete|"
    "(?:auto|checkout)?draft|storniert|erstattet|fehlgeschlagen|annul[eé]e?|rembours[eé]e?|cancelad[oa]|reembolsado"
)
_AWAITED = "(?:pending|awaiting|waitingfor)[a-z]*payment|payment(?:pending|review|due)|unpaid|notpaid|partiallypaid"
_PENDING = "pending|onhold|holded|authori[sz]ed"
"""Beside a column for the payment's status, these are about the parcel."""
_NOT_SET = MISSING_VALUES | {"0000-00-00", "0000-00-00 00:00:00"}

_Test = Callable[[pa.Array], pa.Array]


def map_statuses(layout: Layout, options: ReadOptions) -> list[Column]:
    """Find the lines that brought no money. Return the columns that say so of a whole order."""
    payments = layout.find_all("payment_status")
    orders = layout.find_all("order_status")
    lines = layout.find_all("line_status")
    statuses = [_VOID, *layout.system.void_statuses]
    marks = dict.fromkeys(layout.find_all("void"), _is_set)
    if layout.price or "revenue" in layout.fields:
        # What is returned where no money is named was lent.
        statuses.append("(?:fully)?returned")
        marks |= dict.fromkeys(layout.find_all("returned"), _is_set)
    is_void: _Test = partial(_says, "|".join(statuses))
    void = _telling(dict.fromkeys([*payments, *orders, *lines], is_void) | marks)
    awaited = _telling(
        dict.fromkeys(orders, partial(_says, _AWAITED))
        | dict.fromkeys(payments or orders, partial(_says, f"{_AWAITED}|{_PENDING}"))
    )
    of_orders = [column for column in dict.fromkeys([*void, *awaited]) if column not in lines]
    for column in layout.find_all("paid_at"):
        if not is_empty(column):
            awaited |= _telling({column: lambda cells: pc.invert(_is_set(cells))})
            of_orders += [column] if column in awaited else []
    cause = "the order was cancelled, refunded or never paid, so it has no revenue and is no interest"
    layout.void = _rule(void, cause, options)
    layout.awaited = _rule(awaited, "the order is not paid yet, so what is owed is no revenue", options)
    layout.statuses = list(void | awaited)
    return of_orders


def _says(statuses: str, cells: pa.Array) -> pa.Array:
    # WooCommerce's database writes `wc-refunded`.
    return matches(words_of(cells), f"(?:wc)?(?:{statuses})").fill_null(False)


def _is_set(cells: pa.Array) -> pa.Array:
    """For a column of dates, or of flags."""
    return pc.invert(matches(clean(cells, _NOT_SET), r"(?i:false|f|no|n|0|0\.0)")).fill_null(False)


def _telling(tests: dict[Column, _Test]) -> dict[Column, _Test]:
    return {column: test for column, test in tests.items() if any(count(test(cells)) for cells in column.chunks())}


def _rule(tests: dict[Column, _Test], cause: str, options: ReadOptions) -> RowRule | None:
    def rows(chunk: int) -> pa.Array:
        return reduce(pc.or_, (test(column.cells(chunk)) for column, test in tests.items()))

    ignore = " ".join(options.syntax("ignore", column.name) for column in tests)
    return RowRule(rows, f"{cause}. {ignore} counts it.") if tests else None
