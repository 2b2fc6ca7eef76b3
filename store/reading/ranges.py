"""Reading the events of a range of users as columns, less those that count for their own user only.

Making a Python object of every cell would take longer than training does, so the database joins each column into one
string. The cheapest query is tried first: commas between the cells, and no column that has been empty so far. A range
that it does not suit is read again with more care, and so are the ranges after it.
"""

from collections.abc import Collection, Sequence
from threading import Lock
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import Connection, text

from solver.numerics.arrays import Indices, Mask
from store.domain.feedback import Events, seconds_of
from store.domain.records import NO_TIMESTAMP
from store.reading.joined import TextIndex, floats, integers
from store.sql.database import is_sqlite
from store.sql.datasets import Dataset
from store.sql.event_changes import id_key
from store.sql.tables import EVENT_TIME

_COMMA, _NEVER_IN_UTF8 = b",\xff"

# How to tell that an optional column has a value, and how to select it with its gaps filled.
_OPTIONAL = {
    "type": ("type <> ''", "'.' || type"),
    "timestamp": (f"{EVENT_TIME} <> {NO_TIMESTAMP}", EVENT_TIME),
    "weight": ("weight IS NOT NULL", "coalesce(CAST(weight AS text), 'nan')"),
    "rating": ("rating IS NOT NULL", "coalesce(CAST(rating AS text), 'nan')"),
    "basket_id": ("basket_id IS NOT NULL", "'.' || coalesce(basket_id, '')"),
}


class ScannedEvents(NamedTuple):
    """The events of a range of users. A pair is user row × number of items + item row."""

    events: Events
    type_names: tuple[str, ...]
    """The types that the scan has met so far, after the empty one. A later range's list begins with this one."""
    revisions: Indices
    """When each was stored."""
    baskets: Indices
    """The key of each one's basket id, or zero."""

    def at(self, kept: Mask) -> "ScannedEvents":
        return ScannedEvents(self.events.at(kept), self.type_names, self.revisions[kept], self.baskets[kept])


class RangeReader:
    """Reads one dataset's events, range by range. Threads may share one, each with a connection of its own."""

    def __init__(
        self, dataset: Dataset, user_ids: Sequence[str], item_ids: Sequence[str], also: Collection[str]
    ) -> None:
        """The columns `revision` and `basket_id` are read as zeros unless `also` names them."""
        self._dataset = dataset
        self._user_ids = user_ids
        self._items = len(item_ids)
        self._type_names = [""]
        self._indexes = {"user_id": TextIndex(user_ids), "item_id": TextIndex(item_ids), "type": TextIndex(["."])}
        self._in_use = {"user_id", "item_id", *({"revision"} & {*also})}
        self._optional = [name for name in _OPTIONAL if name != "basket_id" or name in also]
        self._with_commas: set[str] = set()
        self._learning_types = Lock()

    def read(self, connection: Connection, users: range) -> ScannedEvents:
        count, columns = self._columns(connection, users)
        if "type" in columns and (columns["type"] < 0).any():
            self._learn_types(connection, users)
            count, columns = self._columns(connection, users)
        # The ids lack ignored users. A file or a backup that was edited by hand may also lack an event's user or item.
        if count and not (whole := (columns["user_id"] >= 0) & (columns["item_id"] >= 0)).all():
            count = int(whole.sum())
            columns = {name: values[whole] for name, values in columns.items()}

        def column(name: str, gap: float) -> Any:
            return columns[name] if name in columns else np.full(count, gap)

        events = Events(
            column("user_id", 0).astype(np.int64) * self._items + column("item_id", 0),
            column("type", 0).astype(np.int64),
            column("weight", np.nan),
            column("rating", np.nan),
            seconds_of(columns["timestamp"]) if "timestamp" in columns else np.full(count, np.nan),
        )
        return ScannedEvents(events, tuple(self._type_names), column("revision", 0), column("basket_id", 0))

    def _learn_types(self, connection: Connection, users: range) -> None:
        found = set(self._select(connection, users, ["DISTINCT type"]).scalars())
        with self._learning_types:
            self._type_names = [*self._type_names, *sorted(found - set(self._type_names))]
            # Types are given a first letter, since SQLite drops an empty cell at the start of a join.
            self._indexes["type"] = TextIndex([f".{name}" for name in self._type_names])

    def _columns(self, connection: Connection, users: range) -> tuple[int, dict[str, Any]]:
        separators = {name: _NEVER_IN_UTF8 if name in self._with_commas else _COMMA for name in self._in_use.copy()}
        unused = {name: _OPTIONAL[name][0] for name in self._optional if name not in separators}
        joins = [_join(connection, name, separator) for name, separator in separators.items()]
        count, missed, *joined = self._select(
            connection, users, ["count(*)", _count(" OR ".join(unused.values()) or "false"), *joins]
        ).one()
        if missed:
            counts = self._select(connection, users, [_count(condition) for condition in unused.values()]).one()
            self._in_use.update(name for name, found in zip(unused, counts, strict=True) if found)
            return self._columns(connection, users)
        if not count:
            return 0, {}
        columns = {
            name: self._split(name, cells.encode() if isinstance(cells, str) else cells, separator, count)
            for (name, separator), cells in zip(separators.items(), joined, strict=True)
        }
        for name, values in columns.items():
            if values is None:
                if name not in (*self._indexes, "basket_id") or separators[name] != _COMMA:
                    raise ValueError(f"The interactions' column {name} holds a value of the wrong type.")
                self._with_commas.add(name)
                return self._columns(connection, users)
        return count, columns

    def _select(self, connection: Connection, users: range, aggregates: list[str]) -> Any:
        query = text(
            f"SELECT {', '.join(aggregates)} FROM interactions"
            " WHERE dataset_id = :dataset AND user_id BETWEEN :first AND :last AND own_only IS NOT TRUE"
        )
        bounds = {"first": self._user_ids[users[0]], "last": self._user_ids[users[-1]]}
        return connection.execute(query, {"dataset": self._dataset.id} | bounds)

    def _split(self, name: str, joined: bytes, separator: int, count: int) -> Any:
        if name in self._indexes:
            return self._indexes[name].places(joined, separator, count)
        if name == "basket_id":
            cells = joined.split(bytes([separator]))
            if len(cells) != count:
                return None
            keys = {cell: id_key(cell[1:].decode()) if cell[1:] else 0 for cell in set(cells)}
            return np.array([keys[cell] for cell in cells], np.int64)
        return floats(joined, count) if name in ("weight", "rating") else integers(joined, count)


def _count(condition: str) -> str:
    return f"count(*) FILTER (WHERE {condition})"


def _join(connection: Connection, name: str, separator: int) -> str:
    cell = _OPTIONAL[name][1] if name in _OPTIONAL else name
    if is_sqlite(connection):
        return (
            f"CAST(group_concat({cell}) AS blob)"
            if separator == _COMMA
            else f"CAST(group_concat({cell}, x'ff') AS blob)"
        )
    if separator == _COMMA:
        return f"string_agg(CAST({cell} AS text), ',')"
    return f"string_agg(convert_to({cell}, 'UTF8'), decode('ff', 'hex'))"
