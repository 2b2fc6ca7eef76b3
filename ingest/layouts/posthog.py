"""PostHog's export of events."""

from ingest.layouts.system import System

EVENTS = System(
    marks=["event distinctid uuid", "event distinctid properties"], columns={"event_id": "uuid"}, is_tracker=True
)
