"""Telling the operator when anonymous visitors seem to share an address, as they do behind an unknown proxy."""

import time

import structlog

from service.monitoring.counters import anonymous_events
from store.reading.data_checks import SHARED_ADDRESS_ADVICE, share_an_address
from store.writing.voices import Voiced

EVENTS_PER_LOOK = 100
QUIET_SECONDS = 3600


class VoiceWatch:
    """Counts the anonymous events that have no voice, and logs when they are the most. It belongs to one event loop."""

    def __init__(self) -> None:
        self._since_last_look: dict[str, Voiced] = {}
        self._quiet_until: dict[str, float] = {}

    def note(self, dataset_name: str, written: Voiced) -> None:
        anonymous_events(dataset_name, own_only=False).inc(written.anonymous - written.own_only)
        anonymous_events(dataset_name, own_only=True).inc(written.own_only)
        before = self._since_last_look.pop(dataset_name, Voiced(0, 0))
        total = Voiced(before.anonymous + written.anonymous, before.own_only + written.own_only)
        if total.anonymous < EVENTS_PER_LOOK:
            self._since_last_look[dataset_name] = total
        elif share_an_address(*total) and time.monotonic() >= self._quiet_until.get(dataset_name, 0):
            self._quiet_until[dataset_name] = time.monotonic() + QUIET_SECONDS
            structlog.get_logger().warning(
                "visitors_share_an_address", dataset=dataset_name, **total._asdict(), advice=SHARED_ADDRESS_ADVICE
            )
