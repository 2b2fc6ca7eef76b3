"""Reading the columns that say whether an order was paid."""

from functools import reduce

import pyarrow.compute as pc

from ingest import names
from ingest.cells.text import clean, is_empty, matches, words_of
from ingest.cells.times import MISSING_TIMES
from ingest.columns.layout import Layout, RowRule
from ingest.options import ReadOptions
from ingest.tables.cache import Column, Formula

_VOID = (
    "cancell?(?:ed)?(?:by[a-z]+)?|void(?:ed)?|(?:payment)?(?:failed|error|declined|expired)|denied|rejected|fraud|"
    "(?:fully)?refunded|refund|unavailable|reversed|chargeback|chargedback|trash|deleted|abandoned|incomplete|"
    "(?:auto|checkout)?draft|storniert|erstattet|fehlgeschlagen|annul[eé]e?|rembours[eé]e?|cancelad[oa]|reembolsado"
)
_AWAITED = "(?:pending|awaiting|waitingfor)[a-z]*payment|payment(?:pending|review|due)|unpaid|notpaid|partiallypaid"
_PENDING = "pending|onhold|holded|authori[sz]ed"
"""Beside a column for the payment's status, these are about the parcel."""
_UNSET = r"(?i:false|f|no|n|0|0\.0)"
_PREFIX = f"(?:{'|'.join(names.STATUS_PREFIXES)})?"


def map_statuses(layout: Layout, options: ReadOptions) -> list[Column]:
    """Find the lines that brought no money. Return the columns that say so of a whole order."""
    payments = layout.find_all("payment_status")
    orders = layout.find_all("order_status")
    lines = layout.find_all("line_status")
    statuses = [_VOID, *layout.system.void_statuses]
    marks = layout.find_all("void")
    if layout.price or "revenue" in layout.fields:
        # What is returned where no money is named was lent.
        statuses.append("(?:fully)?returned")
        marks += layout.find_all("returned")
    void = [*_saying([*payments, *orders, *lines], *statuses), *filter(Formula.any, map(_is_set, marks))]
    awaited = [*_saying(orders if payments else [], _AWAITED), *_saying(payments or orders, _AWAITED, _PENDING)]
    dates = [column for column in layout.find_all("paid_at") if not is_empty(column)]
    awaited += filter(Formula.any, (_is_set(column).map(pc.invert) for column in dates))
    cause = "the order was cancelled, refunded or never paid, so it has no revenue and is no interest"
    layout.void = _rule(void, cause, options)
    layout.awaited = _rule(awaited, "the order is not paid yet, so what is owed is no revenue", options)
    layout.statuses = list(dict.fromkeys(rows.column for rows in (*void, *awaited)))
    return [column for column in layout.statuses if column not in lines]


def _saying(columns: list[Column], *statuses: str) -> list[Formula]:
    """For each column that has one of these statuses, the rows that do."""
    pattern = f"{_PREFIX}(?:{'|'.join(statuses)})"
    found = (column.map(lambda cells: matches(words_of(cells), pattern).fill_null(False)) for column in columns)
    return list(filter(Formula.any, found))


def _is_set(column: Column) -> Formula:
    """For a column of dates, or of flags."""
    return column.map(lambda cells: pc.invert(matches(clean(cells, MISSING_TIMES), _UNSET)).fill_null(False))


def _rule(found: list[Formula], cause: str, options: ReadOptions) -> RowRule | None:
    if not found:
        return None
    ignore = " ".join(options.syntax("ignore", rows.column.name) for rows in found)
    return RowRule(found[0].map(lambda *masks: reduce(pc.or_, masks), *found[1:]), f"{cause}. {ignore} counts it.")
