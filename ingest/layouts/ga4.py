"""Google Analytics 4, as BigQuery exports it."""

import re

from ingest.layouts.system import Computed, System

_CURRENCY = re.compile(r'"key":\s*"currency",\s*"value":\s*\{[^}]{0,200}"string_value":\s*"(\w+)"')


def _currency(parameters: str | None) -> str | None:
    """An event's parameters stay in one cell where its items are in a list."""
    found = _CURRENCY.search(parameters or "")
    return found[1] if found else None


EVENTS = System(
    marks=["userpseudoid eventname"],
    names={"visitor": "userpseudoid", "wrapper": "eventparams"},
    # An item's price is after its discount.
    columns={"discount": "", "line_discount": "", "order_total": "refundvalue"},
    computed=[Computed("event_params.currency", "eventparams", _currency)],
    is_tracker=True,
)
