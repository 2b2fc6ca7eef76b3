"""Google Analytics 4, as BigQuery exports it."""

import pyarrow.compute as pc

from ingest.cells.text import is_empty
from ingest.columns.matching import named
from ingest.columns.system import System
from ingest.tables.cache import TextTable

_CURRENCY = r'"key":\s*"currency",\s*"value":\s*\{[^}]*"string_value":\s*"(?P<code>\w+)"'


def _add_currency(table: TextTable) -> None:
    """The currency is one of an event's parameters, which stay in one cell where the items are in a list."""
    for parameters in named(table.columns, ["eventparams"])[:1]:
        currency = table.new_column(f"{parameters.name}.currency")
        currency.rewrite(pc.struct_field(pc.extract_regex(cells, _CURRENCY), "code") for cells in parameters.chunks())
        if not is_empty(currency):
            table.columns.append(currency)


EVENTS = System(
    marks=["userpseudoid eventname"],
    # An item's price is after its discount.
    columns={"discount": "", "line_discount": "", "order_total": "refundvalue"},
    is_tracker=True,
    add_columns=_add_currency,
)
