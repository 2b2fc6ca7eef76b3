"""Snowplow's enriched events."""

from ingest.columns.system import System

EVENTS = System(
    marks=["collectortstamp", "domainuserid event"],
    columns={"currency": "ticurrency trcurrency", "order_total": "trtotal"},
    is_tracker=True,
)
