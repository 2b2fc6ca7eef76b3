"""Upserting links, that is interactions and edges. A link creates the users and items that it names."""

import heapq
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Self, TypeAlias, TypeVar

from sqlalchemy import Connection, FromClause, Table, func, literal, or_, select, true, union

from store.sql.database import upsert
from store.sql.datasets import Dataset, record_change
from store.sql.json_rows import json_rows
from store.sql.merged_ids import forwards
from store.sql.tables import in_slices, interactions, items, user_edges, users
from store.writing.entities import register

T = TypeVar("T")
EdgeRow: TypeAlias = tuple[str, str, float | None]

_KEPT_UNLESS_GIVEN = "recommendation_id", "event_id", "own_only", "query"


class Links(NamedTuple):
    """Rows for a table of links, in the order of their keys, so that two writers never wait for each other's."""

    table: Table
    rows: FromClause
    """They have no key twice."""
    ends: Sequence[FromClause]
    """Where the ids of each end are cheapest to read."""
    size: int
    """At least the number of rows."""
    types: Sequence[str] = ()
    """Those of its events."""
    removed: int = 0
    """How many stored events have been deleted, because these give them under other keys."""
    rebuilds_indexes: bool = False

    @classmethod
    def of(cls, connection: Connection, table: Table, names: Sequence[str], rows: Sequence[tuple[Any, ...]]) -> Self:
        given = json_rows(connection, table, names, list(map(tuple, rows)))
        return cls(table, given, (given, given), len(rows))


def upsert_links(connection: Connection, dataset: Dataset, links: Links, *, replace: bool = True) -> int:
    """Insert the rows, by default over those of the same keys, and return how many changed.

    An event that is written again keeps its arrival. It keeps its ids, query and `own_only` unless it brings others.
    """
    table = links.table
    constants = {"dataset_id": dataset.id} | ({"revision": dataset.revision + 1} if table is interactions else {})
    given = [column.name for column in table.c if column.name in links.rows.c]
    source = select(*(links.rows.c[name] for name in given), *map(literal, constants.values()))
    statement = upsert(connection, table).from_select([*given, *constants], source.where(true()))
    new = statement.excluded
    values = {
        name: func.coalesce(new[name], table.c[name]) if name in _KEPT_UNLESS_GIVEN else new[name]
        for name in given
        if not table.c[name].primary_key and name != "arrived_at"
    }
    differs = or_(*(table.c[name].is_distinct_from(value) for name, value in values.items()))
    if replace:
        merging = statement.on_conflict_do_update(index_elements=list(table.primary_key), set_=values, where=differs)
    else:
        merging = statement.on_conflict_do_nothing()
    rebuilt = table.indexes if links.rebuilds_indexes else ()
    for index in rebuilt:
        index.drop(connection)
    changed = connection.execute(merging.execution_options(preserve_rowcount=True)).rowcount
    for index in rebuilt:
        index.create(connection)
    return changed or links.removed


def write_edges(
    connection: Connection, dataset: Dataset, table: Table, edges: Sequence[EdgeRow], *, replace: bool = True
) -> None:
    """Store the last edge of each pair, and none that a merge has made a loop."""
    merged = forwards(connection, dataset.id, {end for edge in edges for end in edge[:2] if table is user_edges})
    present = ((merged.get(one, one), merged.get(other, other), weight) for one, other, weight in edges)
    weights = {(min(one, other), max(one, other)): weight for one, other, weight in present if one != other}
    rows = [(*ends, weights.pop(ends)) for ends in in_order(list(weights), tuple)]
    parts = [Links.of(connection, table, ("source", "target", "weight"), part) for part in in_slices(rows)]
    changed = [links for links in parts if upsert_links(connection, dataset, links, replace=replace)]
    for links in changed:
        record_edges(connection, dataset, links)


def record_edges(connection: Connection, dataset: Dataset, links: Links) -> None:
    """Raise the revision, and create the ends of upserted edges. No link may be upserted after this."""
    sources, targets = links.ends
    ends = select(union(select(sources.c.source), select(targets.c.target)).subquery())
    revision = record_change(connection, dataset.id)
    register(connection, users if links.table is user_edges else items, dataset.id, revision, ends, touch=True)


def in_order(rows: Sequence[T], key: Callable[[T], Any]) -> Iterator[T]:
    """Sort stably, a slice at a time. One sort of them all would keep every other thread from running."""
    return heapq.merge(*(sorted(part, key=key) for part in in_slices(rows)), key=key)
