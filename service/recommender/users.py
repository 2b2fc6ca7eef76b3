"""One user as they are now: what SQL holds of them, with what the query adds, in the form that the scorer takes."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import orjson

from service.recommender.context import ServingContext
from service.recommender.sizes import OwnSizes
from service.state.cache import Key
from service.state.costs import BLOCKS, spend
from service.state.users import EventColumns, StoredUser
from solver.meanings import Meaning
from solver.numerics.arrays import Indices, Mask
from solver.scoring.query import Neighbours, Query, TasteMemo, UserState
from store.domain.dataset_settings import EVERY_TYPE
from store.domain.event_types import type_key
from store.domain.feedback import Events, fold, numbered, rules_of, seconds_of
from store.domain.records import Features
from store.reading.live import Friend, created_revisions

_HISTORY_STEP = 2
"""Microseconds between the items of a request's history."""


class User(NamedTuple):
    """A user's state, with the names that an explanation gives to their friends and features."""

    exists: bool
    state: UserState
    friend_ids: list[str]
    features: Features
    sizes: OwnSizes | None
    """None where no item has a parent. All else here goes by product."""

    @property
    def seen(self) -> Indices:
        """Every product that the user has an event on, in rising order."""
        return self.state.feedback.items

    def with_events_of(self, types: Collection[str]) -> Indices:
        """Return, in rising order, the items that are disliked, or have an event of these types that still stands."""
        if EVERY_TYPE in types:
            return self.seen
        history = self.state.history
        if not types:
            return self.state.feedback.disliked
        keys = set(map(type_key, types))
        names = {name for name in set(history.types) if type_key(name) in keys}
        counts = np.array([name in names for name in history.types], bool) & (history.kept > 0)
        return np.union1d(history.items[counts], self.state.feedback.disliked)

    def saw(self) -> Mask:
        """Mark the events by which the user turned to an item. Having it shown in a list is none."""
        meanings = self.state.history.meanings
        return (meanings >= Meaning.LOOK) & (meanings <= Meaning.PURCHASE)

    def had(self) -> Mask:
        """Mark the positive events by which the user had an item: their purchases, or with none the like of a play."""
        history = self.state.history
        is_purchase = history.meanings == Meaning.PURCHASE
        return (history.strengths > 0) & (is_purchase if is_purchase.any() else history.meanings == Meaning.HAVE)


def load_user(context: ServingContext, query: Query, stored: StoredUser | None = None) -> User:
    """Return the query's user. `stored` is what SQL holds of them, if that has been read already."""
    stored = stored or context.state.users.get(context.dataset, query.user_id)
    at = context.clock() if query.at is None else query.at
    if query.history or query.without or query.friends or query.features or query.at is not None:
        user = user_of(context, query, stored._replace(events=_events(context, stored.events, query, at)))
    else:
        user = _kept_user(context, query, stored)
    # The request follows its own history, which follows every stored event.
    at += (len(query.history) + 1) * _HISTORY_STEP / 1e6 if query.history else 0
    return user._replace(state=context.caught_up(user.state._replace(at=at)))


def user_of(context: ServingContext, query: Query, stored: StoredUser, taste: TasteMemo | None = None) -> User:
    """Return a user as this context's model sees them, with no time yet."""
    snapshot = context.model.snapshot
    spend(len(stored.events.items) / 3 + 5 * len(stored.friends))
    known = np.flatnonzero(context.catalogue.has(stored.events.items))
    products = context.catalogue.products.of(stored.events.items[known])
    order = np.lexsort((context.catalogue.id_ranks[products], stored.events.times[known]))
    own = stored.events.at(known[order])
    types = own.types.tolist()
    type_names, codes = numbered(types)
    events = Events(products[order], codes, own.weights, own.ratings, seconds_of(own.times))
    rules = rules_of(context.dataset.meanings, type_names)._replace(meaning_weights=snapshot.blend.meaning_weights)
    history, feedback = fold(events, rules).of_user(events, types)
    friend_ids, friends = _friends(context, stored, query)
    merged = orjson.loads(stored.features) | dict(query.features)
    features = {name: value for name, value in merged.items() if value is not None}
    own_row = _model_row(context, query.user_id, stored.created)
    row = snapshot.users.feature_row(own_row, features, None if query.features else stored.features)
    state = UserState(history, feedback, friends, row, 0.0, query.at is None, taste)
    sizes = OwnSizes(context.catalogue, events._replace(pairs=own.items), rules) if context.catalogue.products else None
    return User(stored.created is not None, state, friend_ids, features, sizes)


def _kept_user(context: ServingContext, query: Query, stored: StoredUser) -> User:
    """A stored user's state and vector are kept for each model. That of a long history is solved from the last one."""
    if stored.created is None:
        return user_of(context, query, stored)
    cache = context.state.budget.users
    key = Key(context.model.memo.owner, query.user_id)
    dataset = context.dataset
    versions = context.model.memo.version, context.catalogue.memo.version
    source = stored.digest, versions, dataset.stored_settings, dataset.stored_event_types
    kept_source, user = cache.get(key) or (None, None)
    if user is None or kept_source != source:
        start = user.state.taste.vector if user and stored.is_long else None
        user = user_of(context, query, stored, TasteMemo(start))
        vectors = (2 + len(user.friend_ids)) * 4 * context.vectors.cold.shape[1]
        history = 50 * len(stored.events.items) + (user.sizes.size if user.sizes else 0)
        cache.put(key, (source, user), 2_000 + history + 8 * len(stored.features) + vectors)
    return user


def _events(context: ServingContext, events: EventColumns, query: Query, at: float) -> EventColumns:
    catalogue = context.catalogue
    if query.at is not None:
        events = events.at(events.times <= round(query.at * 1e6))
    if query.without:
        events = events.at(~np.isin(catalogue.products.of(events.items), catalogue.products_of(query.without)))
    if not query.history:
        return events
    # Each is an event with no type or timestamp that has just arrived, so one that is stored already only moves.
    items = catalogue.indexes_of(list(dict.fromkeys(reversed(query.history)))[::-1])
    is_moved = (events.types == "") & ~events.has_timestamp & np.isin(events.items, items)
    moved = events.at(is_moved)
    _, places, sources = np.intersect1d(items, moved.items, return_indices=True)
    weights, ratings = np.full((2, len(items)), np.nan)
    weights[places] = moved.weights[sources]
    ratings[places] = moved.ratings[sources]
    times = round(at * 1e6) + _HISTORY_STEP * np.arange(1, len(items) + 1)
    added = EventColumns(items, times, weights, ratings, np.full(len(items), "", object), np.zeros(len(items), bool))
    return events.at(~is_moved).plus(added)


def _friends(context: ServingContext, stored: StoredUser, query: Query) -> tuple[list[str], Neighbours]:
    """Return the ids and the vectors of the friends whom the model knows."""
    snapshot = context.model.snapshot
    everyone = stored.friends
    if query.friends:
        named = set(query.friends) - {query.user_id, *(friend.user_id for friend in everyone)}
        spend(BLOCKS)
        created = created_revisions(context.state.db, context.dataset, sorted(named))
        everyone = sorted([*everyone, *(Friend(name, at, snapshot.friend_weight) for name, at in created.items())])
    rows = {friend: row for friend in everyone if (row := _model_row(context, friend.user_id, friend.created)) >= 0}
    if not rows:
        return [], Neighbours.none(snapshot.model.item_factors.shape[1])
    friend_rows = np.array(list(rows.values()), np.int64)
    weights = np.array([friend.weight for friend in rows], np.float32)
    friends = Neighbours(context.model.loaded.user_factors[friend_rows], friend_rows, weights)
    return [friend.user_id for friend in rows], friends


def _model_row(context: ServingContext, user_id: str | None, created: int | None) -> int:
    # A user made after training may have the id of one who was deleted, but not their row.
    if user_id is None or created is None or created > context.model.loaded.revision:
        return -1
    return context.model.snapshot.users.ids.row_of(user_id)
