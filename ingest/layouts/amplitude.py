"""Amplitude's export of events."""

from ingest.layouts.system import System

EVENTS = System(
    marks=["amplitudeid eventtype", "eventtype clienteventtime"],
    names={"device": "amplitudeid", "wrapper": "eventproperties"},
    # `event_id` only counts a device's events.
    columns={"event_id": "insertid uuid"},
    is_tracker=True,
)
