"""Amplitude's export of events."""

from ingest.columns.system import System

EVENTS = System(
    marks=["amplitudeid eventtype", "eventtype clienteventtime"],
    # `event_id` only counts a device's events.
    columns={"event_id": "insertid uuid"},
    is_tracker=True,
)
