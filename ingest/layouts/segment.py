"""Segment's calls, which RudderStack's copy."""

from ingest.layouts.system import Computed, System

_TOTALS = "total", "revenue", "value"

EVENTS = System(
    marks=["messageid type", "messageid event", "anonymousid event type", "anonymousid contextlibraryname"],
    names={"timestamp": "originaltimestamp", "generic_type": "track"},
    columns={"event_id": "messageid", "order_total": "ordertotal total revenue value"},
    # Among refunds that name no item, the amount would be taken for a line's, and so lost to its order.
    computed=[Computed("order_total", f"properties{name}", lambda amount: amount) for name in _TOTALS],
    is_tracker=True,
)
