"""A dataset at one moment, as the matrices that models train on."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass

import numpy as np
import orjson
from sqlalchemy import Connection, Table

from solver.models.data import Progress, Side, TrainingData, UnsuitableDataError
from solver.models.params import JobParams
from solver.numerics.arrays import Sparse
from solver.numerics.threads import thread_count
from store.domain.records import Features
from store.features.classes import Classes
from store.features.encoder import FeatureEncoder
from store.reading.scans import NO_FEATURES, Entities, open_readers, scan_entities, scan_feedback, scan_graph
from store.sql import tables
from store.sql.database import Database
from store.sql.datasets import Dataset, dataset_by_id
from worker.matrices.events import EventColumns, first_times
from worker.matrices.storage import IN_MEMORY, ArrayStorage, Entries


@dataclass(frozen=True)
class SideInfo:
    """The users or the items: what a snapshot needs of them, beside their matrices."""

    entities: Entities
    encoder: FeatureEncoder
    classes: Classes | None


@dataclass(frozen=True)
class TrainingSet:
    """A dataset at one revision, as matrices, with the ids and features of their rows."""

    dataset: Dataset
    data: TrainingData
    users: SideInfo
    items: SideInfo
    fresh: Sparse | None
    """The pairs whose first event came after the revision that was asked about."""
    storage: ArrayStorage
    """Where the interactions are, and where any copy of them belongs."""


def load_matrices(
    db: Database,
    dataset_id: int,
    params: JobParams,
    progress: Progress,
    fresh_after: int | None = None,
    storage: ArrayStorage = IN_MEMORY,
) -> TrainingSet:
    with db.read(slow=True) as connection, ExitStack() as stack:
        dataset = dataset_by_id(connection, dataset_id)
        other_readers = open_readers(db, connection, dataset, thread_count(), stack)
        users, user_side = _side(connection, dataset, tables.users, tables.user_edges, params.user_groups)
        items, item_side = _side(connection, dataset, tables.items, tables.item_edges, params.item_groups)
        shape = len(users.entities.ids), len(items.entities.ids)
        positives = Entries(shape, storage)
        ratings = Entries(shape, storage)
        fresh = Entries(shape, storage)
        events = EventColumns(shape, storage)
        ids = users.entities.ids, items.entities.ids
        scan = scan_feedback(connection, dataset, *ids, revisions=fresh_after is not None, other_readers=other_readers)
        for scanned, feedback in stack.enter_context(closing(scan)):
            positives.add(feedback.pairs, feedback.weights, feedback.weights > 0)
            ratings.add(feedback.pairs, feedback.ratings, ~np.isnan(feedback.ratings))
            events.add(scanned)
            if fresh_after is not None:
                older = scanned.events.pairs[scanned.revisions <= fresh_after]
                fresh.add(feedback.pairs, np.ones(len(feedback.pairs), np.float32), ~np.isin(feedback.pairs, older))
            progress(feedback.pairs[-1] / (shape[0] * shape[1]))
    rated = ratings.matrix()
    log = events.log()
    matrix = positives.matrix()
    times = first_times(log, matrix, storage) if log else None
    data = TrainingData(matrix, user_side, item_side, times, rated if rated.nnz else None, log)
    return TrainingSet(dataset, data, users, items, None if fresh_after is None else fresh.matrix(), storage)


def load_features(db: Database, dataset_id: int) -> tuple[Dataset, dict[str, Sequence[str]]]:
    with db.read(slow=True) as connection:
        dataset = dataset_by_id(connection, dataset_id)
        sides = tables.users, tables.items
        return dataset, {str(table.name): scan_entities(connection, dataset, table).features for table in sides}


def _side(
    connection: Connection, dataset: Dataset, table: Table, edges: Table, grouped_by: str | None
) -> tuple[SideInfo, Side]:
    entities = scan_entities(connection, dataset, table)
    described = [row for row, stored in enumerate(entities.features) if stored != NO_FEATURES]

    # Parsed anew for each pass, since all of them at once would take many times their text's memory.
    def parsed() -> Iterator[Features]:
        return (orjson.loads(entities.features[row]) for row in described)

    encoder = FeatureEncoder.fit(parsed())
    encoded = encoder.encode_all(parsed())
    starts = np.zeros(len(entities.ids) + 1, np.int32)
    starts[1:][described] = np.diff(encoded.indptr)
    features = Sparse((encoded.data, encoded.indices, starts.cumsum(out=starts)), (len(entities.ids), encoder.width))
    classes = None
    groups = None
    if grouped_by is not None:
        values = [orjson.loads(stored).get(grouped_by) for stored in entities.features]
        classes = Classes.fit(grouped_by, values)
        if not set(classes.names) - {None}:
            side = table.name.removesuffix("s")
            raise UnsuitableDataError(f"params.{side}_groups: no {side} has a category or number {grouped_by!r}.")
        groups = np.fromiter(map(classes.class_of, values), np.int32, len(values))
    graph = scan_graph(connection, dataset, edges, entities.ids)
    return SideInfo(entities, encoder, classes), Side(features, graph, groups)
