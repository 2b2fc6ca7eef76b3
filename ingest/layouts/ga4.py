"""Google Analytics 4, as BigQuery exports it."""

import re
from functools import partial

import orjson

from ingest.layouts.system import Computed, System

_PARAMETER = r'"key":\s*"%s",\s*"value":\s*\{[^}]{0,200}"string_value":\s*("(?:[^"\\]|\\.)*")'


def _parameter(name: str, parameters: str | None) -> str | None:
    """An event's parameters stay in one cell where its items are in a list."""
    found = re.search(_PARAMETER % name, parameters or "")
    try:
        return orjson.loads(found[1]) if found else None
    except ValueError:
        return None


EVENTS = System(
    marks=["userpseudoid eventname"],
    names={"visitor": "userpseudoid", "wrapper": "eventparams"},
    # An item's price is after its discount.
    columns={"discount": "", "line_discount": "", "order_total": "refundvalue"},
    computed=[
        Computed(f"event_params.{name}", "eventparams", partial(_parameter, name))
        for name in ("currency", "search_term")
    ],
    is_tracker=True,
)
