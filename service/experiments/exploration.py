"""Items' recent impressions and responses, kept in memory for the requests that explore."""

import time
from collections.abc import Iterable
from dataclasses import dataclass

from store.impressions.responses import NO_RESPONSES, ItemResponses, read_item_responses
from store.sql.database import Database
from store.sql.datasets import Dataset

IDLE_SECONDS = 3600
REST_FACTOR = 50
"""A count is left for this many times as long as it took, so it costs a fiftieth of a core at most."""


@dataclass
class _Entry:
    dataset: Dataset
    responses: ItemResponses = NO_RESPONSES
    used_at: float = 0
    due_at: float = 0


class ResponseCache:
    """The counts of each dataset that some request has asked for."""

    def __init__(self, db: Database) -> None:
        self._db = db
        self._entries: dict[str, _Entry] = {}

    def get(self, dataset: Dataset) -> ItemResponses:
        """Return the last counts without waiting. There are none until the next refresh after the first call."""
        key = dataset.cache_key
        entry = self._entries.get(key) or self._entries.setdefault(key, _Entry(dataset, used_at=time.monotonic()))
        entry.used_at = time.monotonic()
        entry.dataset = dataset
        return entry.responses

    def refresh(self, datasets: Iterable[Dataset]) -> None:
        """Count anew where that is due. `datasets` are all that exist."""
        existing = {dataset.cache_key for dataset in datasets}
        for key, entry in list(self._entries.items()):
            began = time.monotonic()
            if key not in existing or began - entry.used_at > IDLE_SECONDS:
                del self._entries[key]
            elif began >= entry.due_at:
                entry.responses = read_item_responses(self._db, entry.dataset)
                entry.due_at = began + REST_FACTOR * (time.monotonic() - began)
