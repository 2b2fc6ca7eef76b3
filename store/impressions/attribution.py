"""Crediting events to the lists that led to them.

An event that names a list is credited to it, if that list showed its product to its user, in any size or colour. If
it shows interest, so is each later event of that user on that product, until another list is so named. The credits of a
user and a product thus follow from their events and the lists that those name, and are worked out anew whenever either
changes, or the product's items do. The order of arrival does not matter.

An event that names a search, and has no query of its own, takes that of the search.

Every caller holds the dataset's lock, so whichever of an event and its list is committed second sees the other.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from operator import attrgetter
from typing import Any, NamedTuple

from sqlalchemy import (
    ColumnElement,
    Connection,
    FromClause,
    Select,
    bindparam,
    delete,
    exists,
    func,
    select,
    tuple_,
    update,
)

from solver.meanings import INTEREST
from store.domain.event_types import Meanings, is_reversal
from store.domain.records import NO_TIMESTAMP
from store.impressions.lists import Impression, find_impressions, find_queries, latest_meant
from store.impressions.pair_events import OF_PAIR, PAIR, PairEvent, read_pair_events
from store.reading.families import Families, has_parents, read_families
from store.sql.database import DATASET, built_once
from store.sql.datasets import Dataset, record_change
from store.sql.event_changes import log_pairs
from store.sql.json_rows import delete_rows, execute_with_rows
from store.sql.tables import credits, in_slices, interactions, key_columns, key_for_lists

_CREDITS = f"""
    SELECT t.user_id, t.item_id, t.type, t."timestamp", t.experiment, t.variant, t.shown_at, t.delay, t.revenue
    FROM {{given}} CROSS JOIN credits t WHERE {OF_PAIR}
"""
_NAMING = """
    SELECT DISTINCT t.user_id, t.item_id FROM {given} CROSS JOIN interactions t
    WHERE t.dataset_id = :dataset AND t.recommendation_id = given.recommendation_id AND t.recommendation_id IS NOT NULL
"""
_TOUCHED = """
    SELECT DISTINCT t.user_id, t.item_id FROM {given} CROSS JOIN interactions t
    WHERE t.dataset_id = :dataset AND t.item_id = given.item_id AND (
        EXISTS (SELECT 1 FROM credits c WHERE (c.dataset_id, c.user_id, c.item_id) = (:dataset, t.user_id, t.item_id))
        OR EXISTS (
            SELECT 1 FROM interactions n WHERE (n.dataset_id, n.user_id, n.item_id) = (:dataset, t.user_id, t.item_id)
            AND length(n.recommendation_id) > 0
        )
    )
"""
_INSERT = """
    INSERT INTO credits (dataset_id, user_id, item_id, type, "timestamp", experiment, variant, shown_at, delay, revenue)
    SELECT :dataset, given.* FROM {given}
"""


class _Credit(NamedTuple):
    user_id: str
    item_id: str
    type: str
    timestamp: int
    experiment: int
    variant: int
    shown_at: int
    delay: int
    revenue: float | None


class _Touch(NamedTuple):
    """The moment at which an event named a list."""

    time: int
    shown: Impression


def credit_written(connection: Connection, dataset: Dataset, rows: FromClause, params: Mapping[str, Any]) -> None:
    """Bring the credits up to date after these interactions were written."""
    if dataset.placements_revision:
        query = _naming_pairs(connection, rows, has_parents(connection, dataset.id))
        pairs = connection.execute(query, {**params, "dataset": dataset.id})
        credit_pairs(connection, dataset, [(pair.user_id, pair.item_id) for pair in pairs])


@built_once
def _naming_pairs(connection: Connection, rows: FromClause, by_product: bool) -> Select[str, str]:
    """Select the rows' pairs whose product may have an event of their user's that names a list."""
    events = interactions.c
    # A test for NULL would make SQLite search the whole index of named lists for each user.
    naming = exists().where(events.dataset_id == DATASET, func.length(events.recommendation_id) > 0)
    names_a_list: ColumnElement[bool] = naming.where(events.user_id == rows.c.user_id, events.item_id == rows.c.item_id)
    if by_product:
        users = select(rows.c.user_id).distinct().correlate(None).subquery()
        names_a_list = rows.c.user_id.in_(select(users).where(naming.where(events.user_id == users.c.user_id)))
    return select(rows.c.user_id, rows.c.item_id).where(names_a_list).distinct()


def credit_regrouped(connection: Connection, dataset: Dataset, moved: Mapping[str, str | None]) -> None:
    """Bring the credits up to date after some items' parents changed. `moved` has the parent that each had before."""
    if not (dataset.placements_revision and moved):
        return
    item_ids = {*moved, *filter(None, moved.values())}
    families = read_families(connection, dataset.id, item_ids)
    members = [(member,) for member in item_ids | families.products.keys()]
    for part in in_slices(members):
        touched = execute_with_rows(connection, _TOUCHED, interactions, ["item_id"], part, dataset=dataset.id)
        if pairs := [(pair.user_id, pair.item_id) for pair in touched]:
            credit_pairs(connection, dataset, pairs)
            # No event has changed, but it is by this log that reports find whose credits have.
            log_pairs(connection, dataset.id, record_change(connection, dataset.id), pairs)


def credit_named(connection: Connection, dataset: Dataset, lists: Sequence[Impression]) -> None:
    """Credit the events that named these lists before they were stored, or before they passed to their user."""
    if ids := [(shown.recommendation_id,) for shown in lists if shown.user_id is not None or shown.search]:
        pairs = execute_with_rows(connection, _NAMING, interactions, ["recommendation_id"], ids, dataset=dataset.id)
        if informed := credit_pairs(connection, dataset, [(pair.user_id, pair.item_id) for pair in pairs]):
            # Search learns from this log.
            log_pairs(connection, dataset.id, record_change(connection, dataset.id), informed)


def credit_pairs(connection: Connection, dataset: Dataset, pairs: Sequence[tuple[str, str]]) -> set[tuple[str, str]]:
    """Work out the credits of some users on some items' products, and store what has changed.

    Return the pairs of the events that have taken a search's query.
    """
    informed: set[tuple[str, str]] = set()
    if not (dataset.placements_revision and pairs):
        return informed
    families = read_families(connection, dataset.id, {item_id for _, item_id in pairs})
    on_products = list({(user_id, families.product_of(item_id)) for user_id, item_id in pairs})
    for part in in_slices(on_products):
        whole = [(user_id, item_id) for user_id, product in part for item_id in families.of(product)]
        # Reports count credits by type, where a purchase of a negative quantity would pass for one more.
        events = [event for event in read_pair_events(connection, dataset, whole) if not is_reversal(event.weight)]
        lists = find_impressions(connection, dataset.id, {event.recommendation_id or "" for event in events})
        informed |= _give_queries(connection, dataset, events, lists, families)
        due = _due(dataset, events, lists, families)
        stored = set(
            map(_Credit._make, execute_with_rows(connection, _CREDITS, credits, PAIR, whole, dataset=dataset.id))
        )
        if stale := [(old.user_id, old.item_id, old.type, old.timestamp) for old in stored - due]:
            delete_rows(connection, credits, dataset.id, stale)
        if new := [tuple(credit) for credit in due - stored]:
            execute_with_rows(connection, _INSERT, credits, _Credit._fields, new, dataset=dataset.id)
    return informed


def forget_credits(connection: Connection, dataset_id: int, user_id: str) -> None:
    connection.execute(delete(credits).where(credits.c.dataset_id == dataset_id, credits.c.user_id == user_id))


def _give_queries(
    connection: Connection,
    dataset: Dataset,
    events: Sequence[PairEvent],
    lists: Mapping[str, Impression],
    families: Families,
) -> set[tuple[str, str]]:
    lacking = {
        event.key: shown
        for event in events
        if not event.query
        and (shown := lists.get(event.recommendation_id or ""))
        and shown.user_id in (None, event.user_id)
        and not set(families.of(families.product_of(event.item_id))).isdisjoint(shown.item_ids)
    }
    queries = find_queries(connection, dataset.id, lacking.values())
    names = [f"its_{name}" for name in key_columns(interactions)]
    if rows := [
        dict(zip(names, key, strict=True), its_query=query)
        for key, shown in lacking.items()
        if (query := queries.get(shown.recommendation_id))
    ]:
        stored = interactions.alias()
        own = select(*key_for_lists(stored)).where(
            tuple_(*stored.primary_key) == tuple_(dataset.id, *map(bindparam, names))
        )
        # Whoever has locked one is waiting for the dataset's row, and will come here in turn.
        is_free = tuple_(*key_for_lists(interactions)).in_(own.with_for_update(skip_locked=True))
        connection.execute(update(interactions).where(is_free).values(query=bindparam("its_query")), rows)
    return {key[:2] for key, shown in lacking.items() if shown.recommendation_id in queries}


def _due(
    dataset: Dataset, events: Sequence[PairEvent], lists: Mapping[str, Impression], families: Families
) -> set[_Credit]:
    by_product = defaultdict(list)
    for event in events:
        by_product[event.user_id, families.product_of(event.item_id)].append(event)
    return {
        credit
        for (_, product), own in by_product.items()
        for credit in _credits(own, set(families.of(product)), lists, dataset.meanings)
    }


def _credits(
    events: Sequence[PairEvent], item_ids: set[str], lists: Mapping[str, Impression], meanings: Meanings
) -> Iterator[_Credit]:
    """Yield the credits of one user's events on a product's items, with no regard yet for `attribution_days`."""
    own_touches = [_touch(event, item_ids, lists) for event in events]
    touches = sorted(
        own for event, own in zip(events, own_touches, strict=True) if own and meanings.of(event.type) in INTEREST
    )
    for event, own in zip(events, own_touches, strict=True):
        earlier = bisect_right(touches, latest_meant(event.time), key=attrgetter("time"))
        if touch := own or (touches[earlier - 1] if earlier else None):
            delay = max(0, event.time - touch.time)
            shown = touch.shown
            yield _Credit(*event.key, shown.experiment, shown.variant, shown.shown_at, delay, event.revenue)


def _touch(event: PairEvent, item_ids: set[str], lists: Mapping[str, Impression]) -> _Touch | None:
    shown = lists.get(event.recommendation_id or "")
    if shown is None or shown.user_id != event.user_id or item_ids.isdisjoint(shown.item_ids):
        return None
    # An event without a timestamp keeps its first time of arrival, which may be long before the list.
    return _Touch(max(event.time, shown.shown_at) if event.timestamp == NO_TIMESTAMP else event.time, shown)
