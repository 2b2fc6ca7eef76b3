"""Upserting links, that is interactions and edges. A link creates the users and items that it names."""

import heapq
from collections.abc import Callable, Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple, Self, TypeVar

from sqlalchemy import Connection, FromClause, Insert, Table, func, or_, select, true, union

from store.journal.recording import SERIAL, Journal, mark_if_kept
from store.sql.database import DATASET, REVISION, built_once, upsert
from store.sql.datasets import Dataset, record_change
from store.sql.json_rows import as_parameter, json_rows
from store.sql.merged_ids import forwards
from store.sql.tables import KEPT_UNLESS_GIVEN, in_slices, interactions, items, user_edges, users
from store.writing.entities import register

T = TypeVar("T")


class EdgeRow(NamedTuple):
    """A row of a table of edges, with its ends in either order."""

    source: str
    target: str
    weight: float | None
    imported_by: int | None = None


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
    params: Mapping[str, Any] = MappingProxyType({})
    """What a statement needs that reads `rows` or `ends`."""

    @classmethod
    def of(cls, connection: Connection, table: Table, names: tuple[str, ...], rows: Sequence[tuple[Any, ...]]) -> Self:
        given = json_rows(connection, table, names)
        return cls(table, given, (given, given), len(rows), params=as_parameter(list(map(tuple, rows))))


def upsert_links(
    connection: Connection, dataset: Dataset, links: Links, journal: Journal | None = None, *, replace: bool = True
) -> int:
    """Insert the rows, by default over those of the same keys, and return how many changed.

    An event that is written again keeps its arrival. It keeps its ids, query and `own_only` unless it brings others.
    """
    merging = _merging(connection, links.table, links.rows, replace, journal is not None)
    rebuilt = links.table.indexes if links.rebuilds_indexes else ()
    for index in rebuilt:
        index.drop(connection)
    params = {"dataset": dataset.id, "at": dataset.revision + 1} | ({"serial": journal.serial} if journal else {})
    changed = connection.execute(merging, {**links.params, **params}).rowcount
    for index in rebuilt:
        index.create(connection)
    return changed or links.removed


@built_once
def _merging(connection: Connection, table: Table, rows: FromClause, replace: bool, is_import: bool) -> Insert:
    constants = {"dataset_id": DATASET} | ({"revision": REVISION} if table is interactions else {})
    constants |= {"imported_by": SERIAL} if is_import else {}
    given = [column.name for column in table.c if column.name in rows.c and column.name not in constants]
    source = select(*(rows.c[name] for name in given), *constants.values())
    statement = upsert(connection, table).from_select([*given, *constants], source.where(true()))
    new = statement.excluded
    values: dict[str, Any] = {
        name: func.coalesce(new[name], table.c[name]) if name in KEPT_UNLESS_GIVEN else new[name]
        for name in given
        if not table.c[name].primary_key and name != "arrived_at"
    }
    differs = or_(*(table.c[name].is_distinct_from(value) for name, value in values.items()))
    if is_import:
        values["imported_by"] = mark_if_kept(connection, table)
    if replace:
        merging = statement.on_conflict_do_update(index_elements=list(table.primary_key), set_=values, where=differs)
    else:
        merging = statement.on_conflict_do_nothing()
    return merging.execution_options(preserve_rowcount=True)


def write_edges(
    connection: Connection, dataset: Dataset, table: Table, edges: Sequence[EdgeRow], *, replace: bool = True
) -> None:
    """Store the last edge of each pair, and none that a merge has made a loop."""
    merged = forwards(connection, dataset.id, {end for edge in edges for end in edge[:2] if table is user_edges})
    present = ((merged.get(edge.source, edge.source), merged.get(edge.target, edge.target), edge) for edge in edges)
    latest = {(min(one, other), max(one, other)): edge for one, other, edge in present if one != other}
    rows = [(*ends, latest[ends].weight, latest[ends].imported_by) for ends in in_order(list(latest), tuple)]
    parts = [Links.of(connection, table, EdgeRow._fields, part) for part in in_slices(rows)]
    changed = [links for links in parts if upsert_links(connection, dataset, links, replace=replace)]
    for links in changed:
        record_edges(connection, dataset, links)


def record_edges(connection: Connection, dataset: Dataset, links: Links, journal: Journal | None = None) -> None:
    """Raise the revision, and create the ends of upserted edges. No link may be upserted after this."""
    sources, targets = links.ends
    ends = union(select(sources.c.source), select(targets.c.target)).subquery()
    revision = record_change(connection, dataset.id)
    table = users if links.table is user_edges else items
    if journal:
        journal.watch_new(table, ends.c[0])
    register(connection, table, dataset.id, revision, ends.c[0], links.params, touch=True)


def in_order(rows: Sequence[T], key: Callable[[T], Any]) -> Iterator[T]:
    """Sort stably, a slice at a time. One sort of them all would keep every other thread from running."""
    return heapq.merge(*(sorted(part, key=key) for part in in_slices(rows)), key=key)
