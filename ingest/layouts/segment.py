"""Segment's calls, which RudderStack's copy."""

from ingest.layouts.system import System

EVENTS = System(
    marks=["messageid type", "messageid event", "anonymousid event type", "anonymousid contextlibraryname"],
    names={"timestamp": "originaltimestamp", "generic_type": "track"},
    columns={"event_id": "messageid", "order_total": "total revenue value"},
    is_tracker=True,
)
