"""Reading a whole dataset as arrays.

Making a Python object of every cell would take longer than training does. So the database joins each column of a
range of users into one string, and Arrow splits it again.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from sqlalchemy import Connection, Table, select, text

from solver.arrays import Indices, Sparse
from store.signals import Events, Signals, combine
from store.sql.database import is_sqlite
from store.sql.datasets import Dataset
from store.sql.entities import id_name
from store.sql.tables import NO_TIMESTAMP, items

EVENTS_PER_RANGE = 500_000
_SEPARATOR = b"\xff"  # Never part of UTF-8.
# Columns that are often empty throughout, and then cost little: how each is selected, and how a gap is spelt.
_OPTIONAL = {
    "type": ("nullif(type, '')", ""),
    "timestamp": (f'nullif("timestamp", {NO_TIMESTAMP})', NO_TIMESTAMP),
    "weight": ("weight", "nan"),
    "rating": ("rating", "nan"),
}


@dataclass(frozen=True)
class Entities:
    """All users or all items, in the order of their ids. A place in these lists is a row of the matrices."""

    ids: list[str]
    features: list[str]


def scan_entities(connection: Connection, dataset: Dataset, table: Table) -> Entities:
    key = table.c[id_name(table)]
    query = select(key, table.c.features).where(table.c.dataset_id == dataset.id).order_by(key)
    ids, features = [], []
    for name, stored in connection.execute(query.where(~items.c.deleted) if table is items else query).yield_per(
        50_000
    ):
        ids.append(name)
        features.append("{}" if stored == "{}" else stored)  # One shared object for all the empty ones.
    return Entities(ids, features)


def scan_graph(connection: Connection, dataset: Dataset, table: Table, ids: Sequence[str]) -> Sparse:
    """Return the symmetric matrix of an edge table."""
    query = select(table.c.source, table.c.target, table.c.weight).where(table.c.dataset_id == dataset.id)
    known = pa.array(ids, pa.string())
    graph = Sparse((len(ids), len(ids)), dtype=np.float32)
    for part in connection.execute(query).yield_per(EVENTS_PER_RANGE).partitions():
        sources, targets, weights = zip(*part, strict=True)
        rows, columns = _places(pa.array(sources), known), _places(pa.array(targets), known)
        values = pa.array(weights, pa.float64()).fill_null(1.0).to_numpy().astype(np.float32)
        whole = (rows >= 0) & (columns >= 0)
        graph += Sparse((values[whole], (rows[whole], columns[whole])), shape=graph.shape)
    graph = Sparse(graph + graph.T)
    graph.sort_indices()
    return graph


def scan_signals(
    connection: Connection,
    dataset: Dataset,
    user_ids: Sequence[str],
    item_ids: Sequence[str],
    *,
    revisions: bool = False,
) -> Iterator[Signals]:
    """Yield the signals of one range of users after another. A pair is user row × number of items + item row."""
    known_items = pa.array(item_ids, pa.string())
    wanted = max(EVENTS_PER_RANGE, 2 * len(item_ids))
    patchy: set[str] = set()
    start, size = 0, 1_000
    while start < len(user_ids):
        names = user_ids[start : start + size]
        count, columns = _read_range(connection, dataset, names, patchy, revisions)
        if count:
            users = pc.run_end_encode(columns["user_id"])
            lengths = np.diff(users.run_ends.to_numpy(), prepend=0)
            rows = np.repeat(_places(users.values, pa.array(names, pa.string())), lengths).astype(np.int64)
            places = _places(columns["item_id"], known_items)
            events = _events(dataset, (rows + start) * len(item_ids) + places, columns)
            # An event can outlive its user or item when a write and a deletion race.
            whole = (rows >= 0) & (places >= 0)
            if not whole.all():
                events = Events(**{name: values[whole] for name, values in vars(events).items()})
            yield combine(events, dataset.settings.min_rating)
        start += len(names)
        size = max(1, min(4 * size, size * wanted // max(count, 1)))


def _read_range(
    connection: Connection, dataset: Dataset, names: Sequence[str], patchy: set[str], revisions: bool
) -> tuple[int, dict[str, pa.Array]]:
    """`patchy` names the optional columns that have both values and gaps, and grows as they are met."""
    cells = {name: name for name in ["user_id", "item_id", *(["revision"] if revisions else [])]}
    for name, (sql, gap) in _OPTIONAL.items():
        cells[name] = f"coalesce(CAST({sql} AS text), '{gap}')" if name in patchy else sql
    if is_sqlite(connection):
        join = "CAST(group_concat({}, x'ff') AS blob)"
    else:
        join = "string_agg(textsend(CAST({} AS text)), decode('ff', 'hex'))"
    query = text(
        f"SELECT count(*), {', '.join(map(join.format, cells.values()))} FROM interactions"
        " WHERE dataset_id = :dataset AND user_id BETWEEN :first AND :last"
    )
    count, *joined = connection.execute(query, {"dataset": dataset.id, "first": names[0], "last": names[-1]}).one()
    columns = {name: _split(data) for name, data in zip(cells, joined, strict=True) if data is not None}
    if short := {name for name, values in columns.items() if len(values) != count}:
        patchy |= short
        return _read_range(connection, dataset, names, patchy, revisions)
    return count, columns


def _split(joined: bytes) -> pa.Array:
    return pc.split_pattern(pa.array([joined], pa.binary()), _SEPARATOR).flatten().view(pa.string())


def _places(ids: pa.Array, known: pa.Array) -> Indices:
    return pc.index_in(ids, value_set=known).fill_null(-1).to_numpy()


def _events(dataset: Dataset, pairs: Indices, columns: dict[str, pa.Array]) -> Events:
    def numbers(name: str, kind: pa.DataType, gap: Any) -> Any:
        return columns[name].cast(kind).to_numpy() if name in columns else np.broadcast_to(gap, len(pairs))

    by_type = dataset.settings.event_weights
    type_weights = np.broadcast_to(float(by_type.get("", 1)), len(pairs))
    if "type" in columns and by_type:
        type_weights = np.array([*by_type.values(), 1.0])[_places(columns["type"], pa.array(list(by_type)))]
    return Events(
        pairs,
        type_weights,
        numbers("weight", pa.float64(), np.nan),
        numbers("rating", pa.float64(), np.nan),
        numbers("timestamp", pa.int64(), NO_TIMESTAMP),
        numbers("revision", pa.int64(), 0),
    )
