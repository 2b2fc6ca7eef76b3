"""A dataset at one moment, as the matrices that models train on."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import orjson
from sqlalchemy import Connection, Table

from solver.arrays import Indices, Mask, Sparse, Vector
from solver.data import Progress, Side, TrainingData, UnsuitableDataError
from solver.params import JobParams
from store.features.classes import Classes
from store.features.encoder import FeatureEncoder
from store.reading.scans import Entities, scan_entities, scan_graph, scan_signals
from store.records import Features
from store.sql import tables
from store.sql.database import Database
from store.sql.datasets import Dataset, dataset_by_id


@dataclass(frozen=True)
class Described:
    """The users or the items: what a snapshot needs of them, beside their matrices."""

    entities: Entities
    encoder: FeatureEncoder
    classes: Classes | None


@dataclass(frozen=True)
class Loaded:
    dataset: Dataset
    data: TrainingData
    users: Described
    items: Described
    fresh: Sparse | None
    """The pairs whose first event came after the revision that was asked about."""


def load_matrices(
    db: Database, dataset_id: int, params: JobParams, progress: Progress, fresh_after: int | None = None
) -> Loaded:
    with db.read(slow=True) as connection:
        dataset = dataset_by_id(connection, dataset_id)
        users, user_side = _side(connection, dataset, tables.users, tables.user_edges, params.user_groups)
        items, item_side = _side(connection, dataset, tables.items, tables.item_edges, params.item_groups)
        shape = len(users.entities.ids), len(items.entities.ids)
        positives, ratings, fresh = _Entries(shape), _Entries(shape), _Entries(shape)
        times: list[Indices] = []
        ids = users.entities.ids, items.entities.ids
        for signals in scan_signals(connection, dataset, *ids, revisions=fresh_after is not None):
            liked = signals.weights > 0
            positives.add(signals.pairs, signals.weights, liked)
            ratings.add(signals.pairs, signals.ratings, ~np.isnan(signals.ratings))
            timed = (signals.times >= 0).any()
            times.append(signals.times[liked] if timed else np.broadcast_to(-1, np.count_nonzero(liked)))
            if fresh_after is not None:
                fresh.add(signals.pairs, np.ones(len(liked), np.float32), signals.revisions > fresh_after)
            progress(signals.pairs.max(initial=0) / (shape[0] * shape[1] or 1))
    first_times = np.concatenate(times) if any(part.max(initial=-1) >= 0 for part in times) else None
    rated = ratings.matrix()
    data = TrainingData(positives.matrix(), user_side, item_side, first_times, rated if rated.nnz else None)
    return Loaded(dataset, data, users, items, None if fresh_after is None else fresh.matrix())


def load_attributes(db: Database, dataset_id: int) -> tuple[Dataset, dict[str, Sequence[str]]]:
    with db.read(slow=True) as connection:
        dataset = dataset_by_id(connection, dataset_id)
        sides = tables.users, tables.items
        return dataset, {str(table.name): scan_entities(connection, dataset, table).features for table in sides}


def _side(
    connection: Connection, dataset: Dataset, table: Table, edges: Table, grouped_by: str | None
) -> tuple[Described, Side]:
    entities = scan_entities(connection, dataset, table)

    # Parsed anew for each pass, since all of them at once would take many times their text's memory.
    def parsed() -> Iterator[Features]:
        return ({} if stored == "{}" else orjson.loads(stored) for stored in entities.features)

    encoder = FeatureEncoder.fit(parsed())
    classes, groups = None, None
    if grouped_by is not None:
        values = [features.get(grouped_by) for features in parsed()]
        classes = Classes.fit(grouped_by, values)
        if not set(classes.names) - {None}:
            side = table.name.removesuffix("s")
            raise UnsuitableDataError(f"params.{side}_groups: no {side} has a category or number {grouped_by!r}.")
        groups = np.fromiter(map(classes.class_of, values), np.int32, len(values))
    graph = scan_graph(connection, dataset, edges, entities.ids)
    return Described(entities, encoder, classes), Side(encoder.encode_all(parsed()), graph, groups)


class _Entries:
    """A CSR matrix, gathered from runs of rising pairs."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self._shape = shape
        self._counts = np.zeros(shape[0] + 1, np.int64)
        self._columns: list[Any] = [np.zeros(0, np.int32)]
        self._values: list[Any] = [np.zeros(0, np.float32)]

    def add(self, pairs: Indices, values: Vector, kept: Mask) -> None:
        rows, columns = np.divmod(pairs[kept], self._shape[1])
        if len(rows):
            self._counts[rows[0] + 1 : rows[-1] + 2] += np.bincount(rows - rows[0])
            self._columns.append(columns.astype(np.int32))
            self._values.append(values[kept])

    def matrix(self) -> Sparse:
        self._values[:], self._columns[:] = [np.concatenate(self._values)], [np.concatenate(self._columns)]
        starts = self._counts.cumsum()
        starts = starts.astype(np.int32) if starts[-1] < 2**31 else starts
        return Sparse((self._values[0], self._columns[0], starts), shape=self._shape)
