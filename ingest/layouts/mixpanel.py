"""Mixpanel's export of raw events."""

from ingest.layouts.system import System

EVENTS = System(
    marks=["event propertiesdistinctid", "distinctid insertid"], columns={"event_id": "insertid"}, is_tracker=True
)
