"""Leaving out the sale prices whose sale is not on, going by a feed's `sale_price_effective_date`."""

import time

import pyarrow as pa
import pyarrow.compute as pc

from ingest.cells.dates import DAY, SECOND, parse_date
from ingest.cells.text import NO_TEXT, filled, per_distinct
from ingest.columns.layout import Layout, RowRule
from ingest.columns.matching import named
from ingest.options import DateOrder


def end_sales(layout: Layout) -> None:
    """Empty those prices, and note when the next sale begins or ends."""
    columns = list(layout.fields.values())
    prices, periods = (named(columns, [name]) for name in ("saleprice", "salepriceeffectivedate"))
    if not prices or not periods:
        return
    now = time.time()

    def state(text: str) -> str:
        if not (period := _period(text)):
            return "unreadable"
        later = [moment for moment in (*period, layout.stale_at) if moment and moment > now]
        layout.stale_at = min(later, default=None)
        return "on" if period[0] <= now < period[1] else "off"

    def states_of(texts: pa.Array) -> pa.Array:
        return pa.array(map(state, texts.to_pylist()), pa.string())

    of_prices = periods[0].map(lambda cells, price: pc.if_else(filled(price).is_valid(), cells, NO_TEXT), prices[0])
    states = of_prices.map(lambda cells: per_distinct(filled(cells), states_of)).stored()
    is_on = states.map(lambda cells: pc.equal(cells, "on").fill_null(True))
    prices[0].rewrite(is_on.map(lambda on, cells: pc.if_else(on, cells, NO_TEXT), prices[0]).chunks())
    left_out = f"{prices[0].name} was left out, since {periods[0].name}"
    layout.notes += [
        RowRule(states.map(lambda cells: pc.equal(cells, "off")), f"{left_out} is past or still to come."),
        RowRule(
            states.map(lambda cells: pc.equal(cells, "unreadable")),
            f"{left_out} is not written as 2025-03-01T09:00+0100/2025-03-08T18:00+0100.",
        ),
    ]


def _period(text: str) -> tuple[float, float] | None:
    """The start and the end, in epoch seconds. An end with no time of day includes that day."""
    first, _, last = text.partition("/")
    start, end = (parse_date(part.strip(), DateOrder.DAY_FIRST) for part in (first, last))
    if start is None or end is None:
        return None
    return start / SECOND, (end + DAY * (":" not in last)) / SECOND
