"""Segment's calls, which RudderStack's copy."""

from ingest.columns.system import System

EVENTS = System(
    marks=["messageid type", "messageid event", "anonymousid event type", "anonymousid contextlibraryname"],
    columns={"event_id": "messageid", "order_total": "total revenue value"},
    is_tracker=True,
)
