"""The items' embeddings as a process holds them, and the model that embeds its queries."""

import time
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from service.state.background import paced
from service.state.catalogue import Catalogue
from service.state.costs import spend
from service.state.numbering import Numbering
from solver.models.live.lists import grown
from solver.numerics.arrays import Indices, Mask, Matrix, Vector
from solver.scoring.cosines import cosines
from store.domain.errors import InvalidError
from store.embeddings.encoder import Encoder, load_encoder
from store.embeddings.stored import Progress, read_progress, read_vectors
from store.sql.database import Database
from store.sql.datasets import Dataset

RETRY_SECONDS = 60


@dataclass(frozen=True)
class Embeddings:
    """One model's vectors, by item. They follow the workers, and so lag behind the catalogue."""

    model: str
    vectors: Indices = field(default_factory=lambda: np.zeros((0, 0), np.int8))
    """It is too large to copy, so later versions share it."""
    scales: Vector = field(default_factory=lambda: np.zeros(0, np.float32))
    """One over each vector's length, or zero where there is none."""
    serials: Indices = field(default_factory=lambda: np.zeros(0, np.int64))
    """When each was last read."""
    progress: Progress = field(default_factory=Progress)
    read_at: float = -np.inf

    @property
    def size(self) -> int:
        return self.vectors.nbytes + self.scales.nbytes + self.serials.nbytes

    def updated(self, db: Database, dataset: Dataset, numbering: Numbering) -> "Embeddings":
        with db.read(slow=True) as connection:
            progress = read_progress(connection, dataset.id)
            if progress.serial == self.progress.serial:
                return replace(self, progress=progress, read_at=time.monotonic())
            vectors, scales, serials = self.vectors, self.scales.copy(), self.serials.copy()
            for part in paced(read_vectors(connection, dataset.id, self.model, self.progress.serial)):
                items = numbering.number([*part.item_ids, *part.emptied])
                scales = grown(scales, items.max() + 1, 0)
                serials = grown(serials, items.max() + 1, 0)
                scales[items] = 0
                serials[items] = progress.serial
                if len(filled := items[: len(part.item_ids)]):
                    vectors = _with_room(vectors, max(len(numbering.ids), filled.max() + 1), part.vectors.shape[1])
                    vectors[filled] = part.vectors
                    scales[filled] = 1 / np.maximum(np.linalg.norm(part.vectors.astype(np.float32), axis=1), 1)
        return Embeddings(self.model, vectors, scales, serials, progress, time.monotonic())

    def rows(self, catalogue: Catalogue) -> Indices:
        """Return for each item the row that stands for its product, or −1: the product's own, or else a child's.

        Siblings share it, so that meaning never chooses a size.
        """

        def of_items() -> Indices:
            spend(len(catalogue) / 20)
            everything = np.arange(len(catalogue))
            embedded = np.flatnonzero(self.scales[: len(catalogue)])
            products = catalogue.products.of(embedded)
            is_own = products == embedded
            children = embedded[~is_own & catalogue.offered[embedded]]
            children = children[np.argsort(catalogue.id_ranks[children])]
            parents, firsts = np.unique(catalogue.products.of(children), return_index=True)
            rows = np.full(len(catalogue), -1)
            rows[parents] = children[firsts]
            rows[embedded[is_own]] = embedded[is_own]
            return rows[catalogue.products.of(everything)]

        return catalogue.memo.get("embedded rows", of_items, self.model, self.progress.serial)

    def changed_products(self, catalogue: Catalogue, serial: int) -> Mask:
        """Mark the products whose vectors were read after a serial."""
        rows = self.rows(catalogue)
        return (rows >= 0) & (self.serials.take(rows, mode="clip") > serial) if len(self.serials) else rows >= 0

    def cosines(self, rows: Indices, direction: Vector) -> Vector:
        """Return NaN for a row of −1."""
        spend(len(rows) * len(direction) / 10_000)
        if len(direction) != self.vectors.shape[1]:
            return np.full(len(rows), np.nan)
        return cosines(self.vectors, self.scales, rows, direction.astype(np.float32))

    def directions(self, rows: Indices, length: int) -> Matrix:
        """Return vectors of length one, and zeros for a row of −1."""
        found = np.zeros((len(rows), length), np.float32)
        if length == self.vectors.shape[1]:
            found[rows >= 0] = self.vectors[rows[rows >= 0]] * self.scales[rows[rows >= 0], None]
        return found


def _with_room(vectors: Indices, count: int, length: int) -> Indices:
    if count <= len(vectors) and length == vectors.shape[1]:
        return vectors
    larger = np.zeros((max(count + count // 8, len(vectors)), length), np.int8)
    if length == vectors.shape[1]:
        larger[: len(vectors)] = vectors
    return larger


class QueryModel(NamedTuple):
    """A model, or why it could not be loaded."""

    name: str
    encoder: Encoder | None
    error: str | None = None
    retry_at: float = np.inf

    @classmethod
    def load(cls, name: str) -> "QueryModel":
        try:
            return cls(name, load_encoder(name))
        except InvalidError as error:
            return cls(name, None, str(error), time.monotonic() + RETRY_SECONDS)
