"""Reading the stored vectors, and how far the workers have come with them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import orjson
from sqlalchemy import Connection, select

from solver.numerics.arrays import Indices, Matrix
from store.domain.dataset_settings import DatasetSettings
from store.sql.datasets import Dataset
from store.sql.event_changes import id_key
from store.sql.tables import embedding_progress, item_embeddings

_ROWS_AT_ONCE = 2_000


class Source(NamedTuple):
    """The settings that the vectors go by."""

    model: str
    left_out: list[str]

    @classmethod
    def of(cls, settings: DatasetSettings) -> "Source":
        return cls(
            settings.text_model or "", sorted(name for name, weight in settings.search_weights.items() if not weight)
        )

    @property
    def stored(self) -> str:
        return orjson.dumps(list(self)).decode()


class Progress(NamedTuple):
    """A row of `embedding_progress`."""

    source: str = ""
    revision: int = 0
    item_id: str | None = None
    serial: int = 0
    error: str | None = None

    def has_reached(self, dataset: Dataset) -> bool:
        """Say whether every item is embedded as of the dataset's revision, and under its settings."""
        whole_until = self.revision - (self.item_id is not None)
        return whole_until >= dataset.items_revision and self.source == Source.of(dataset.settings).stored


class StoredVectors(NamedTuple):
    """Some items' vectors in int8, and the ids of those that have lost theirs."""

    item_ids: Sequence[str]
    vectors: Indices
    emptied: Sequence[str]


def read_progress(connection: Connection, dataset_id: int) -> Progress:
    own = embedding_progress.c
    row = connection.execute(
        select(*(own[name] for name in Progress._fields)).where(own.dataset_id == dataset_id)
    ).first()
    return Progress(*row) if row else Progress()


def read_vectors(connection: Connection, dataset_id: int, model: str, after: int = 0) -> Iterator[StoredVectors]:
    """Yield what one model has made since a serial."""
    own = item_embeddings.c
    query = select(own.item_id, own.vector).where(
        own.dataset_id == dataset_id, own.model == id_key(model), own.serial > after
    )
    for rows in connection.execute(query.execution_options(yield_per=_ROWS_AT_ONCE)).partitions():
        filled = {item_id: vector for item_id, vector in rows if vector}
        vectors = np.frombuffer(b"".join(filled.values()), np.int8).reshape(len(filled), -1 if filled else 0)
        yield StoredVectors(list(filled), vectors, [item_id for item_id, vector in rows if not vector])


def packed(vectors: Matrix) -> list[bytes]:
    """Only a direction matters, so each is stretched to fill the range of int8."""
    peaks = np.maximum(np.abs(vectors).max(axis=1, keepdims=True), 1e-30)
    return [row.tobytes() for row in np.rint(127 * vectors / peaks).astype(np.int8)]
