"""What a user's events on an item amount to. Training and serving both go through here, so they cannot disagree."""

from typing import Any, NamedTuple

import numpy as np
from numba import float64, int64

from solver.numerics.arrays import Indices, Vector
from solver.numerics.compiled import kernel, readonly
from solver.numerics.ordering import ascending_order
from store.domain.records import NO_TIMESTAMP


class Events(NamedTuple):
    """Events as contiguous columns of int64 and float64, in any order."""

    pairs: Indices
    """The same number for all the events of one user on one item."""
    strengths: Vector
    """As `strengths_of` gives them."""
    ratings: Vector
    """NaN where none was given."""
    times: Vector
    """Epoch seconds, or NaN."""


class Feedback(NamedTuple):
    """One entry for each pair of user and item, in rising order."""

    pairs: Indices
    weights: Vector
    """Above zero for a positive; zero for a pair that is only seen, or disliked."""
    ratings: Vector
    """The latest rating, or NaN."""
    event_strengths: Vector
    """What each event counts for in the end, in the order of the events."""


def strengths_of(type_weights: Vector, weights: Vector) -> Vector:
    """Return type weight × event weight, where NaN is no weight. If either is negative, the event is a dislike: −∞."""
    strengths = type_weights * np.where(np.isnan(weights), 1.0, weights)
    strengths[np.fmin(type_weights, weights) < 0] = -np.inf
    return strengths


def seconds_of(timestamps: Indices) -> Vector:
    """Return stored timestamps as epoch seconds, with NaN for none."""
    return np.where(timestamps == NO_TIMESTAMP, np.nan, timestamps / 1e6)


def combine(events: Events, min_rating: float | None) -> Feedback:
    """Sum each pair's strengths to s, and weigh it s up to one and 1 + log s beyond.

    An event rated under `min_rating` has no strength, and if that is the pair's latest rating, neither has any event
    before it. One dislike makes the whole pair disliked.
    """
    order = np.argsort(events.pairs, kind="stable")
    return Feedback(*_combine(order, *events, -np.inf if min_rating is None else min_rating))


@kernel(readonly(int64), readonly(int64), readonly(float64), readonly(float64), readonly(float64), float64)
def _combine(order: Any, pairs: Any, strengths: Any, ratings: Any, times: Any, min_rating: float) -> Any:
    distinct = np.empty(len(order), np.int64)
    weights = np.empty(len(order), np.float32)
    latest_ratings = np.empty(len(order), np.float32)
    counted = strengths.copy()
    count = start = 0
    while start < len(order):
        end = start + 1
        while end < len(order) and pairs[order[end]] == pairs[order[start]]:
            end += 1
        # Of two ratings at one time, the higher counts.
        rated_at = rating = -np.inf
        for place in range(start, end):
            event = order[place]
            time = -np.inf if np.isnan(times[event]) else times[event]
            if not np.isnan(ratings[event]) and (time, ratings[event]) > (rated_at, rating):
                rated_at = time
                rating = ratings[event]
        total = 0.0
        for place in range(start, end):
            event = order[place]
            is_overruled = -np.inf < rating < min_rating and not times[event] > rated_at
            if counted[event] > 0 and (ratings[event] < min_rating or is_overruled):
                counted[event] = 0
            total += counted[event]
        if end - start > 2:
            # In sorted order, so that the sum does not depend on the order of the rows.
            own = counted[order[start:end]]
            total = 0.0
            for place in ascending_order(own):
                total += own[place]
        weights[count] = 1 + np.log(total) if total > 1 else max(total, 0.0)
        if weights[count] == 0:
            for place in range(start, end):
                counted[order[place]] = min(counted[order[place]], 0)
        distinct[count] = pairs[order[start]]
        latest_ratings[count] = rating if rating > -np.inf else np.nan
        count += 1
        start = end
    return distinct[:count], weights[:count], latest_ratings[:count], counted
