"""A limit on each key's requests to this process."""

import time

from store.errors import TooManyError


class Rates:
    """A token bucket for each key, which holds one second's requests. Only the event loop's thread uses it."""

    def __init__(self, per_second: int) -> None:
        self._per_second = per_second
        self._buckets: dict[str | None, tuple[float, float]] = {}

    def spend(self, key_id: str | None) -> None:
        """Count one request of a key that has been checked. None stands for the admin."""
        rate, now = self._per_second, time.monotonic()
        left, then = self._buckets.get(key_id, (rate, now))
        left = min(rate, left + (now - then) * rate)
        if left < 1:
            raise TooManyError(f"A key may send {rate:,} requests a second. Slow down, or raise WHYREC_RATE_LIMIT.")
        self._buckets[key_id] = (left - 1, now)
