"""One user as they are now: what they have seen, and the vector that follows from all that is known of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import orjson

from service.loaded.catalogue import Catalogue
from solver.models.factor_model import FeatureRow, Neighbours, SolvedUser
from solver.numerics.arrays import Indices, Vector
from store.domain.feedback import Events, combine, dislikes
from store.domain.records import NO_TIMESTAMP, Features
from store.reading.live import Friend, StoredUser, created_revisions
from store.sql.database import Database
from store.sql.datasets import Dataset


@dataclass(frozen=True)
class Visitor:
    """Whom a request is about. What it says of them is added to what is stored, for this request alone."""

    user_id: str | None
    history: Sequence[str] = ()
    friends: Sequence[str] = ()
    features: Mapping[str, Any] = field(default_factory=dict)
    without: Sequence[str] = ()
    """Items whose stored events do not count."""


@dataclass(frozen=True)
class Taste:
    """A solved user, with the causes in the order of the model's evidence."""

    solved: SolvedUser
    history: Indices
    friends: list[str]
    features: Features
    attributes: FeatureRow


@dataclass(frozen=True)
class Profile:
    exists: bool
    seen: Indices
    """The slots, in order, of every item with an event."""
    disliked: Indices
    likes: int
    taste: Taste | None
    """None if there is no model, or it can use nothing of what is known."""

    @property
    def vector(self) -> Vector | None:
        return np.ascontiguousarray(self.taste.solved.vector, np.float64) if self.taste else None


def build_profile(
    db: Database, dataset: Dataset, catalogue: Catalogue, visitor: Visitor, stored: StoredUser
) -> Profile:
    events = _events(dataset, catalogue, stored, visitor)
    signals = combine(events, dataset.settings.min_rating)
    liked = signals.weights > 0
    taste = None
    if snapshot := catalogue.snapshot:
        rates = snapshot.model.rating_range is not None
        used = liked | ~np.isnan(signals.ratings) if rates else liked
        history = catalogue.links(signals.pairs[used], (signals.ratings if rates else signals.weights)[used])

        def row_of(user_id: str | None, created: int | None) -> int:
            # A user made after training may have the id of one who was deleted, but not their row.
            trained = user_id is not None and created is not None and created <= catalogue.trained_revision
            return snapshot.users.ids.row_of(user_id) if trained and user_id else -1

        everyone = _friends(db, dataset, stored, visitor, snapshot.friend_weight)
        rows = {friend: row_of(friend.user_id, friend.created) for friend in everyone}
        friends = [friend for friend, row in rows.items() if row >= 0]
        friend_rows = np.array([rows[friend] for friend in friends], np.int64)
        weights = np.array([friend.weight for friend in friends], np.float32)
        merged = orjson.loads(stored.features) | dict(visitor.features)
        features = {name: value for name, value in merged.items() if value is not None}
        own_row = row_of(visitor.user_id, stored.created)
        attributes = snapshot.users.attributes(own_row, features, None if visitor.features else stored.features)
        links = Neighbours(snapshot.model.user_factors[friend_rows], friend_rows, weights)
        if solved := snapshot.model.solve_user(history, links, attributes):
            taste = Taste(solved, signals.pairs[used], [friend.user_id for friend in friends], features, attributes)
    disliked = events.pairs[dislikes(events)]
    return Profile(stored.created is not None, signals.pairs, disliked, int(np.count_nonzero(liked)), taste)


def _events(dataset: Dataset, catalogue: Catalogue, stored: StoredUser, visitor: Visitor) -> Events:
    history = visitor.history
    without = set(visitor.without)
    rows = [row for row in stored.events if row[1] not in without] if without else list(stored.events)
    if history:
        # Each counts as an event with no type and no time, so one that is stored already is not counted twice.
        plain = {row[1] for row in rows if row[2:4] == ("", NO_TIMESTAMP)}
        rows += [(0, name, "", NO_TIMESTAMP, None, None) for name in dict.fromkeys(history) if name not in plain]
    _, item_ids, types, timestamps, weights, ratings = zip(*rows, strict=True) if rows else [()] * 6
    slots = catalogue.slots_of(item_ids)
    by_type = dataset.settings.event_weights
    numbers = np.array([[by_type.get(name, 1.0) for name in types], weights, ratings], np.float64)
    known = np.flatnonzero(slots >= 0)
    known = known[np.argsort(slots[known], kind="stable")]
    type_weights, event_weights, event_ratings = numbers[:, known]
    return Events(
        slots[known], type_weights, event_weights, event_ratings, np.array(timestamps, np.int64)[known], known
    )


def _friends(db: Database, dataset: Dataset, stored: StoredUser, visitor: Visitor, weight: float) -> Sequence[Friend]:
    if not visitor.friends:
        return stored.friends
    named = set(visitor.friends) - {visitor.user_id, *(friend.user_id for friend in stored.friends)}
    created = created_revisions(db, dataset, sorted(named))
    return sorted([*stored.friends, *(Friend(name, revision, weight) for name, revision in created.items())])
