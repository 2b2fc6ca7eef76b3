"""One user's events as columns in order of time, and what they amount to."""

import sys
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from service.loaded.catalogue import Catalogue
from solver.numerics.arrays import Indices, Mask, Vector
from solver.scoring.query import History, UserFeedback
from store.domain.dataset_settings import DatasetSettings
from store.domain.feedback import Events, combine, seconds_of, strengths_of
from store.reading.live import StoredEvents


class EventColumns(NamedTuple):
    """Events by time and then by item. An item that the catalogue lacks is -1."""

    items: Indices
    timestamps: Indices
    strengths: Vector
    ratings: Vector
    types: NDArray[Any]
    """Strings."""

    @classmethod
    def of(cls, stored: StoredEvents, catalogue: Catalogue, settings: DatasetSettings) -> "EventColumns":
        count = len(stored.item_ids)
        # Most events have no weight and no rating, and a column of gaps is slow to convert.
        strengths: Vector = np.ones(count)
        if (by_type := settings.event_weights) or stored.weights.count(None) < count:
            type_weights = np.array([by_type.get(name, 1.0) for name in stored.types], np.float64)
            strengths = strengths_of(type_weights, np.array(stored.weights, np.float64))
        is_rated = stored.ratings.count(None) < count
        ratings = np.array(stored.ratings, np.float64) if is_rated else np.full(count, np.nan)
        items = catalogue.indexes_of(stored.item_ids)
        timestamps = np.array(stored.times(), np.int64)
        # The driver makes a string of its own for each row's type.
        types = np.array(list(map(sys.intern, stored.types)), object)
        return cls(items, timestamps, strengths, ratings, types)._in_order()

    def replacing(self, items: Indices, present: "EventColumns") -> "EventColumns":
        """Return these events with `present` in place of all those on the items."""
        kept = self._at(~np.isin(self.items, items))
        return EventColumns(*map(np.concatenate, zip(kept, present, strict=True)))._in_order()

    def combined(self, min_rating: float | None) -> tuple[History, UserFeedback]:
        """Return the history and the feedback, without the events of items that do not exist."""
        is_known = self.items >= 0
        known = self if is_known.all() else self._at(is_known)
        events = Events(known.items, known.strengths, known.ratings, seconds_of(known.timestamps))
        feedback = combine(events, min_rating)
        history = History(events.pairs, events.times, known.types.tolist(), feedback.event_strengths)
        return history, UserFeedback(feedback.pairs, feedback.weights, feedback.ratings)

    def _in_order(self) -> "EventColumns":
        return self._at(np.lexsort((self.items, self.timestamps)))

    def _at(self, places: Indices | Mask) -> "EventColumns":
        return EventColumns(*[column[places] for column in self])  # type: ignore[arg-type]
