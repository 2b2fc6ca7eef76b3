"""Removing the events that an import now gives under another key, so that reading a file anew doubles nothing.

An event's type and time are part of its key. A file may have been imported before it was given a type or times, or
before its column of time zones was read. Staged rows say how else they may have been stored, in `EARLIER_KEYS`.
"""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import ColumnElement, Connection, Select, Table, delete, exists, func, select, tuple_, union_all, update

from solver.meanings import HAVING, INTEREST, Meaning
from store.domain.event_types import Meanings, type_key
from store.domain.records import NO_TIMESTAMP
from store.journal.recording import Journal
from store.sql.datasets import Dataset
from store.sql.tables import interactions, source_states, temporary_table
from store.writing.staging import Staged

_DAY = 86_400 * 10**6


def keep_delivered_times(connection: Connection, dataset: Dataset, staged: Staged) -> int:
    """Give the staged lines of orders that a webhook has stored the times that it gave them. Return how many changed.

    An export may have the shop's own zone, or no seconds, and its lines would otherwise be further purchases.
    """
    states = source_states.c
    orders = select(states.basket_id).where(states.dataset_id == dataset.id, states.basket_id.is_not(None))
    if not (staged.has_baskets and connection.scalar(select(orders.exists()))):
        return 0
    old = interactions.c
    new = staged.rows.c
    same = (
        old.dataset_id == dataset.id,
        *(old[name] == new[name] for name in ("user_id", "item_id", "type", "basket_id")),
    )
    time = select(func.min(old.timestamp)).where(*same).scalar_subquery()
    differs = new.basket_id.in_(orders), exists().where(*same, old.timestamp != new.timestamp)
    return connection.execute(update(staged.rows).where(*differs).values(timestamp=time)).rowcount


def remove_earlier(connection: Connection, dataset: Dataset, staged: Staged, journal: Journal | None) -> int:
    """Delete the stored events that staged ones replace under other keys, and return their number."""
    types = staged.types
    meanings = Meanings(dataset.settings, [*dataset.event_types, *types])

    def meaning(*wanted: Meaning) -> list[str]:
        return [name for name in {*dataset.event_types, *types} if name and meanings.of(name) in wanted]

    purchases = meaning(Meaning.PURCHASE)
    # Another spelling of one type is for the rules of retries.
    other_purchases = [name for name in purchases if type_key(name) not in set(map(type_key, types))]
    gains_type = "" in dataset.event_types and not set(types).isdisjoint(meaning(*INTEREST))
    renames = bool(other_purchases) and not set(types).isdisjoint(purchases)
    if not dataset.event_types or not (staged.has_earlier_keys or gains_type or renames):
        return 0
    stored = _rivals(connection, dataset, staged.rows, None if staged.has_earlier_keys else ["", *other_purchases])
    old = stored.c
    new = staged.rows.c
    was_typed_so = (
        (old.type == new.type)
        | (old.type == new.earlier_type)
        | ((old.type == "") & new.type.in_(meaning(*INTEREST)))
        | (old.type.in_(other_purchases) & new.type.in_(purchases))
    )
    is_plain = (old.basket_id == new.basket_id) | ((new.timestamp != NO_TIMESTAMP) & (new.timestamp % _DAY != 0))
    # Lines that were stored as one may have had the quantity of only the last.
    has_no_more = old.weight.is_not_distinct_from(new.weight) | (old.weight <= new.weight)
    is_alike = (
        was_typed_so
        & (old.rating.is_(None) | (old.rating == new.rating))
        & (old.basket_id.is_(None) | (old.basket_id == new.basket_id))
        & (old.event_id.is_(None) | (old.event_id == new.event_id))
        & (is_plain | has_no_more)
    )

    def matches(time: ColumnElement[Any]) -> Select[Any]:
        same = (old.user_id == new.user_id) & (old.item_id == new.item_id) & (old.time == time)
        is_sure = is_plain | new.type.in_(meaning(*HAVING))
        return (
            select(old.user_id, old.item_id, old.type, old.timestamp, new.type.label("new_type"))
            .add_columns(func.coalesce(is_sure, False).label("is_sure"))
            .select_from(staged.rows.join(stored, same & is_alike))
        )

    both = union_all(matches(new.timestamp), matches(new.earlier_timestamp)).subquery()
    found = temporary_table(connection, f"{staged.rows.name}_earlier", select(both)).c
    # An undated view may be another event than an untyped one of the same pair, unless the whole file says the same.
    matched = dict(connection.execute(select(found.new_type, func.count()).group_by(found.new_type)).all())
    given = connection.execute(select(new.type, func.count()).where(new.type.in_(matched)).group_by(new.type))
    repeated = [name for name, count in given if matched[name] >= count]
    replaced = select(found.user_id, found.item_id, found.type, found.timestamp)
    replaced = replaced.where(found.is_sure | found.new_type.in_(repeated))
    events = interactions.c
    key = tuple_(events.user_id, events.item_id, events.type, events.timestamp)
    return _remove(connection, journal, events.dataset_id == dataset.id, key.in_(replaced))


def remove_untimed(connection: Connection, dataset: Dataset, staged: Staged, journal: Journal | None) -> int:
    """Delete a type's events that have no time, if the staged rows give one to them all. Return their number.

    A file that dates only some of them is no new export of that history: its events are later ones of the same pairs.
    """
    old = interactions.c
    new = staged.rows.c
    interests = [name for name in staged.types if dataset.meanings.of(name) in INTEREST]
    removed = 0
    for name in dataset.event_types:
        alike = [other for other in staged.types if type_key(other) == type_key(name)] if name else interests
        if not alike:
            continue
        is_untimed = (old.type == name) & (old.timestamp == NO_TIMESTAMP) & old.arrived_at.is_(None)
        untimed = old.dataset_id == dataset.id, is_untimed, old.event_id.is_(None), old.basket_id.is_(None)
        if not (count := connection.scalar(select(func.count()).select_from(interactions).where(*untimed))):
            continue
        is_dated = (new.user_id == old.user_id) & (new.item_id == old.item_id) & (new.timestamp != NO_TIMESTAMP)
        is_alike = new.type.in_(alike) & (old.rating.is_(None) | (old.rating == new.rating))
        pairs = select(old.user_id, old.item_id).select_from(staged.rows.join(interactions, is_dated & is_alike))
        if connection.scalar(select(func.count()).select_from(pairs.where(*untimed).distinct().subquery())) == count:
            removed += _remove(connection, journal, *untimed)
    return removed


def _remove(connection: Connection, journal: Journal | None, *which: ColumnElement[bool]) -> int:
    if journal:
        journal.keep_removed_where(*which)
    return connection.execute(delete(interactions).where(*which)).rowcount


def _rivals(connection: Connection, dataset: Dataset, staged: Table, types: Sequence[str] | None) -> Table:
    """The stored events of the staged pairs, of these types, that no staged row replaces by its own key."""
    events = interactions.c
    time = func.coalesce(events.arrived_at, events.timestamp).label("time")
    pairs = select(staged.c.user_id, staged.c.item_id)
    own = events.dataset_id == dataset.id, tuple_(events.user_id, events.item_id).in_(pairs)
    described = events.timestamp, events.weight, events.rating, events.basket_id, events.event_id
    query = select(events.user_id, events.item_id, events.type, time, *described).where(*own)
    query = query if types is None else query.where(events.type.in_(types))
    stored = temporary_table(connection, f"{staged.name}_rivals", query)
    keys = tuple_(stored.c.user_id, stored.c.item_id, stored.c.type, stored.c.time)
    given = select(staged.c.user_id, staged.c.item_id, staged.c.type, staged.c.timestamp)
    connection.execute(delete(stored).where(keys.in_(given)))
    return stored
