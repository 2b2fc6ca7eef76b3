"""What a user's events on an item amount to. Training and serving both go through here, so they cannot disagree."""

from dataclasses import dataclass

import numpy as np

from solver.numerics.arrays import Indices, Mask, Vector
from store.domain.records import NO_TIMESTAMP


@dataclass(frozen=True)
class Events:
    """Columns of equal length, in any order."""

    pairs: Indices
    """The same number for all the events of one user on one item."""
    type_weights: Vector
    weights: Vector
    """NaN where none was given, as for `ratings`."""
    ratings: Vector
    timestamps: Indices
    revisions: Indices


@dataclass(frozen=True)
class Feedback:
    """One entry for each pair, in rising order."""

    pairs: Indices
    weights: Vector
    """Above zero for a positive; zero for a pair that is only seen, or disliked."""
    ratings: Vector
    """The latest rating, or NaN."""
    times: Indices
    """The first event in epoch seconds, or -1 if one has no timestamp."""
    revisions: Indices
    """When the first event was stored."""


def dislikes(events: Events) -> Mask:
    return np.fmin(events.type_weights, events.weights) < 0


def combine(events: Events, min_rating: float | None) -> Feedback:
    """Sum each pair's strengths (type weight × event weight) to s, and weigh it s up to one and 1 + log s beyond.

    An event rated under `min_rating` has no strength. One negative weight makes the whole pair disliked.
    """
    weights = np.where(np.isnan(events.weights), 1.0, events.weights)
    strengths = events.type_weights * weights
    if min_rating is not None:
        strengths[events.ratings < min_rating] = 0
    strengths[dislikes(events)] = -np.inf

    pairs = events.pairs
    ratings = events.ratings
    timestamps = events.timestamps
    revisions = events.revisions
    if not (pairs[1:] > pairs[:-1]).all():
        rated = ~np.isnan(ratings)
        # The latest rating comes last in its pair, and the sum does not depend on the order of the rows.
        order = np.lexsort((strengths, ratings, timestamps, rated, pairs))
        starts = np.flatnonzero(np.diff(pairs[order], prepend=-1))
        lasts = order[np.append(starts[1:], len(order)) - 1]
        pairs = pairs[lasts]
        ratings = ratings[lasts]
        strengths = np.add.reduceat(strengths[order], starts)
        timestamps = np.minimum.reduceat(timestamps[order], starts)
        revisions = np.minimum.reduceat(revisions[order], starts)

    damped = np.minimum(np.maximum(strengths, 0), 1) + np.log(np.maximum(strengths, 1))
    times = np.where(timestamps == NO_TIMESTAMP, -1, np.maximum(timestamps // 1_000_000, 0))
    return Feedback(pairs, damped.astype(np.float32), ratings.astype(np.float32), times, revisions)
