"""A dataset at one moment, as the matrices that models train on."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace

import numpy as np
import orjson
from sqlalchemy import Connection

from solver.meanings import Meaning
from solver.models.data import EventLog, ItemText, Progress, Side, TrainingData, UnsuitableDataError
from solver.models.one_class.params import is_blended
from solver.models.params import JobParams
from solver.numerics.arrays import Indices, Sparse, Vector
from solver.numerics.threads import thread_count
from store.domain.records import Features
from store.features.classes import Classes
from store.features.columns import PRICE, is_number
from store.features.encoder import FeatureEncoder
from store.features.text import EmbeddingField, encode_text, find_embedding
from store.reading.scans import (
    NO_FEATURES,
    Entities,
    open_readers,
    scan_entities,
    scan_feedback,
    scan_graph,
)
from store.snapshots.format import ChildCounts
from store.sql import tables
from store.sql.database import Database
from store.sql.datasets import Dataset, dataset_by_id
from worker.matrices.interactions import Gathering, Interactions, gather_interactions
from worker.matrices.products import Pool, ProductFolding
from worker.matrices.storage import IN_MEMORY, ArrayStorage


@dataclass(frozen=True)
class SideInfo:
    """The users or the products: what a snapshot needs of them, beside their matrices."""

    entities: Entities
    encoder: FeatureEncoder
    classes: Classes | None
    embedding: EmbeddingField | None = None
    """The feature that is used as one vector, and so is not among the encoder's columns."""
    text_model: str | None = None
    """Where there is no such feature, the model whose vectors are used instead."""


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
    seen_until: float = -np.inf
    """The time of the newest event up to that revision."""
    events: EventLog | None = None
    """Every event, if they have several meanings to weigh. The data has them only if their times are in use."""
    children: ChildCounts | None = None

    @property
    def log(self) -> EventLog | None:
        """The events that the positives come from."""
        return self.data.events or self.events

    @property
    def meaning_weights(self) -> Vector:
        return self.log.rules.meaning_weights if self.log else np.ones(len(Meaning))


@dataclass(frozen=True)
class Outline:
    """A dataset without its events: the users, the products, and what describes them."""

    dataset: Dataset
    params: JobParams
    pool: Pool
    users: SideInfo
    items: SideInfo
    sides: tuple[Side, Side]
    text: ItemText | None

    @classmethod
    def read(cls, connection: Connection, dataset: Dataset, params: JobParams) -> "Outline":
        uses_text = params.use_text and is_blended(params)
        people = scan_entities(connection, dataset, tables.users)
        friendships = scan_graph(connection, dataset, tables.user_edges, people.ids)
        users, user_side = _side("user", people, friendships, params.user_groups)
        pool = Pool.read(connection, dataset, with_titles=uses_text)
        embedding_apart = uses_text and params.use_features is not False
        graph = pool.graph(connection, dataset)
        items, item_side = _side("item", pool.products, graph, params.item_groups, embedding_apart)
        text = _text(pool.titles, items, params) if uses_text else None
        if text and text.embeddings is None and (vectors := pool.embeddings(connection, dataset)) is not None:
            text = text._replace(embeddings=vectors)
            items = replace(items, text_model=dataset.settings.text_model)
        return cls(dataset, params, pool, users, items, (user_side, item_side), text)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.users.entities.ids), len(self.items.entities.ids)

    def filled(self, found: Interactions, wanted: Gathering, item_users: Indices, storage: ArrayStorage) -> TrainingSet:
        """Return the set with these events. `item_users` is as in `ProductFolding`."""
        meanings = self.dataset.meanings
        is_timed = wanted.uses_time and found.has_times
        data = TrainingData(
            found.positives,
            *self.sides,
            found.ratings if found.ratings.nnz else None,
            found.log if is_timed else None,
            self.text,
            self.items.encoder.category_columns if self.params.use_features is not False else [],
            _prices(self.items.entities.features) if Meaning.PURCHASE in meanings.present else None,
        )
        fresh = None if wanted.fresh_after is None else found.fresh
        log = found.log if is_timed or meanings.has_several_interests else None
        children = self.pool.child_counts(item_users)
        return TrainingSet(self.dataset, data, self.users, self.items, fresh, storage, found.seen_until, log, children)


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
        outline = Outline.read(connection, dataset, params)
        wanted = Gathering(dataset.meanings, params.use_time, fresh_after)
        folding = ProductFolding(outline.pool.rows)
        ids = outline.users.entities.ids, outline.pool.item_ids
        scan = scan_feedback(
            connection, dataset, *ids, also=wanted.columns, other_readers=other_readers, folding=folding
        )
        found = gather_interactions(stack.enter_context(closing(scan)), outline.shape, wanted, storage, progress)
    return outline.filled(found, wanted, folding.item_users, storage)


def load_features(db: Database, dataset_id: int) -> tuple[Dataset, dict[str, Sequence[str]]]:
    with db.read(slow=True) as connection:
        dataset = dataset_by_id(connection, dataset_id)
        sides = tables.users, tables.items
        return dataset, {str(table.name): scan_entities(connection, dataset, table).features for table in sides}


def _prices(features: Sequence[str]) -> Vector | None:
    stated = (orjson.loads(stored).get(PRICE) for stored in features)
    prices = np.array([price if is_number(price) else np.nan for price in stated], np.float64)
    return prices if (prices > 0).any() else None


def _text(titles: Sequence[str | None], items: SideInfo, params: JobParams) -> ItemText | None:
    stored = items.entities.features if params.use_features is not False else [NO_FEATURES] * len(titles)
    if not any(titles) and all(features == NO_FEATURES for features in stored):
        return None
    return encode_text(zip(titles, map(orjson.loads, stored), strict=True), len(titles), items.embedding)


def _side(
    side: str, entities: Entities, graph: Sparse, grouped_by: str | None, embedding_apart: bool = False
) -> tuple[SideInfo, Side]:
    described = [row for row, stored in enumerate(entities.features) if stored != NO_FEATURES]

    # Parsed anew for each pass, since all of them at once would take many times their text's memory.
    def parsed() -> Iterator[Features]:
        return (orjson.loads(entities.features[row]) for row in described)

    embedding = find_embedding(parsed()) if embedding_apart else None
    apart = embedding.name if embedding else None
    encoder = FeatureEncoder.fit({name: value for name, value in row.items() if name != apart} for row in parsed())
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
            raise UnsuitableDataError(f"params.{side}_groups: no {side} has a category or number {grouped_by!r}.")
        groups = np.fromiter(map(classes.class_of, values), np.int32, len(values))
    return SideInfo(entities, encoder, classes, embedding), Side(features, graph, groups)
