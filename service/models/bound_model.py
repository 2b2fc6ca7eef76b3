"""A model bound to its dataset's numbering, with a vector and neighbours for each item that it was not trained on."""

from dataclasses import dataclass, replace

import numpy as np
import orjson

from service.models.known_items import KnownItems
from service.models.late_text import LateText
from service.models.loaded_model import LoadedModel
from service.models.popularity import Popularity
from service.state.background import declare_bulk, paced
from service.state.cache import Memo
from service.state.catalogue import Catalogue
from service.state.costs import lazy
from service.state.dataset import next_serial
from service.state.events import DatasetEvents
from service.state.item_changes import BULK_ITEMS
from service.state.search.embeddings import Embeddings
from solver.models.recommender import Recommender
from solver.models.signals import Blend
from solver.models.text import vectors_from_neighbours
from solver.models.trend import TrendSignal
from solver.numerics.arrays import Indices, Matrix, Sparse, Vector
from solver.scoring.binding import Binding
from solver.scoring.query import Neighbours
from solver.scoring.vectors import ItemVectors, TopKIndex
from store.reading.live import item_neighbours
from store.snapshots.format import Snapshot
from store.sql.database import Database
from store.sql.datasets import Dataset

_BYTES_PER_ITEM = 100
_ITEMS_AT_ONCE = 1_000
_BULK_UNTRAINED = 100_000


@dataclass(frozen=True)
class BoundModel:
    """One version at one revision of the catalogue. A change of the items makes a new one."""

    loaded: LoadedModel
    catalogue: Catalogue
    recommender: Recommender
    vectors: ItemVectors
    late_text: LateText
    popularity: Popularity
    memo: Memo
    known: KnownItems
    embeddings: Embeddings | None = None
    """Those that `late_text` has taken in, if the model was trained with a `text_model`."""

    @classmethod
    def of(cls, loaded: LoadedModel, catalogue: Catalogue, known: KnownItems, owner: int) -> "BoundModel":
        """Bind a model to the products that it knows. Any others have no vector until `following` gives them one."""
        binding = Binding.of(known.products_in(catalogue))
        recommender = Recommender(replace(loaded.trained, binding=binding))
        vectors = ItemVectors.of(loaded.index, binding, catalogue.id_ranks)
        memo = Memo(catalogue.memo.cache, owner, next_serial())
        return cls(loaded, catalogue, recommender, vectors, LateText(), Popularity(loaded.revision), memo, known)

    @classmethod
    def trained(cls, loaded: LoadedModel, catalogue: Catalogue, db: Database, dataset: Dataset) -> "BoundModel":
        """Bind a version to a catalogue that is no older than it."""
        blank = cls.of(loaded, catalogue, KnownItems.of(loaded, catalogue.numbering), next_serial())
        return blank._taking_in(catalogue, loaded.revision, None, db, dataset)

    @classmethod
    def untrained(cls, catalogue: Catalogue, events: DatasetEvents, owner: int) -> "BoundModel":
        """Return what serves before the first training, which knows only each item's count of users."""
        if len(catalogue) > _BULK_UNTRAINED:
            declare_bulk()
        items = catalogue.all_products()
        counts, untimed = events.tallies.item_users(len(catalogue))
        blend = Blend({}, {TrendSignal.name: {"untimed_counts": untimed[items].astype(np.int32)}}, live=True)
        snapshot = Snapshot.untrained(events.tallies.users, counts[items], blend)
        loaded = LoadedModel(None, snapshot, TopKIndex.of(snapshot.model.item_factors), lambda: snapshot)
        return cls.of(loaded, catalogue, KnownItems(items, counts[items], catalogue.revision), owner)

    @property
    def number(self) -> int | None:
        return self.loaded.version.version if self.loaded.version else None

    @property
    def snapshot(self) -> Snapshot:
        return self.loaded.snapshot

    @property
    def binding(self) -> Binding:
        return self.vectors.binding

    @property
    def size(self) -> int:
        """About the bytes that it takes, without the catalogue."""
        return self.loaded.size + self.late_text.size + self.vectors.cold.nbytes + _BYTES_PER_ITEM * len(self.catalogue)

    @lazy
    def counts(self) -> Indices:
        """Each item's users at training."""
        return self.binding.by_item(self.recommender.trained.item_counts).take(
            np.arange(len(self.vectors)), mode="clip"
        )

    def following(
        self, catalogue: Catalogue, embeddings: Embeddings | None, db: Database, dataset: Dataset
    ) -> "BoundModel":
        """Take in the changed items of a later catalogue, their embeddings, and the users who were ignored or not."""
        embeddings = self.embeddings if self.has_taken_in(embeddings) else embeddings
        catalogue = max(catalogue, self.catalogue, key=lambda each: each.revision)
        if (self.known.products_in(catalogue) == self.binding.items).all():
            return self._taking_in(catalogue, self.catalogue.revision, embeddings, db, dataset)
        blank = self.of(self.loaded, catalogue, self.known, self.memo.owner)
        return blank._taking_in(catalogue, self.loaded.revision, embeddings, db, dataset)

    def has_taken_in(self, embeddings: Embeddings | None) -> bool:
        return embeddings is None or embeddings.progress.serial <= self._embedded_until

    @property
    def _embedded_until(self) -> int:
        return self.embeddings.progress.serial if self.embeddings else 0

    def _taking_in(
        self, catalogue: Catalogue, since: int, embeddings: Embeddings | None, db: Database, dataset: Dataset
    ) -> "BoundModel":
        trained, popularity = self.popularity.corrected(db, dataset, self.loaded, self.recommender.trained, catalogue)
        is_described = catalogue.described_revisions > since
        if embeddings and not self.has_taken_in(embeddings):
            is_late = catalogue.described_revisions > self.loaded.revision
            is_described |= is_late & embeddings.changed_products(catalogue, self._embedded_until)
        changed = np.flatnonzero((catalogue.revisions > since) | is_described)
        changed = changed[catalogue.products.of(changed) == changed]
        changed = changed[np.lexsort((catalogue.id_ranks[changed], catalogue.revisions[changed]))]
        recommender = self.recommender if trained is self.recommender.trained else Recommender(trained)
        late_text = self.late_text.updated(recommender, catalogue, changed[is_described[changed]], embeddings)
        bound = replace(self, catalogue=catalogue, recommender=recommender, late_text=late_text, popularity=popularity)
        bound = bound._with_placed(changed, db, dataset)
        _ = bound.vectors.order
        return replace(bound, embeddings=embeddings, memo=self.memo._replace(version=next_serial()))

    def _with_placed(self, changed: Indices, db: Database, dataset: Dataset) -> "BoundModel":
        """Place the items that changed after training, unless they had a history then, which outweighs that."""
        had_history = self.binding.by_item(self.snapshot.items.counts).take(changed, mode="clip") > 0
        moved = changed[~had_history & self.catalogue.exists[changed]]
        if len(moved) > BULK_ITEMS:
            declare_bulk()
        if not len(moved) and len(self.vectors) == len(self.catalogue):
            return self
        vectors = self.vectors.with_room_for(moved, self.catalogue.id_ranks)
        for first in range(0, len(moved), _ITEMS_AT_ONCE):
            part = moved[first : first + _ITEMS_AT_ONCE]
            vectors.place(part, self._cold_vectors(part, db, dataset))
        return replace(self, vectors=vectors)

    def _cold_vectors(self, items: Indices, db: Database, dataset: Dataset) -> Matrix:
        """Return vectors from the items' features and edges, and from their neighbours by text."""
        ids = self.catalogue.ids
        children = self.catalogue.products.children
        members = [[ids[item], *(ids[child] for child in children(item))] for item in paced(items.tolist())]
        found = item_neighbours(db, dataset, [name for names in members for name in names])
        edges = ([edge for name in names for edge in found.get(name, ())] for names in paced(members))
        own = np.array(list(map(self._cold_vector, items.tolist(), edges)), np.float32)
        size = len(self.catalogue)
        cosines = self.late_text.neighbours(self.recommender, items, size).matrix(len(items), size).tocoo()
        rows = self.binding.rows_of(cosines.col)
        counts = self.snapshot.items.counts
        by_row = Sparse((cosines.data[rows >= 0], (cosines.row[rows >= 0], rows[rows >= 0])), (len(items), len(counts)))
        return vectors_from_neighbours(by_row, self.loaded.index.factors, counts, own)

    def _cold_vector(self, item: int, edges: list[tuple[str, float]]) -> Vector:
        model = self.snapshot.model
        linked = self.catalogue.products.of(self.catalogue.indexes_of([name for name, _ in edges]))
        near = np.where(linked >= 0, self.binding.rows_of(linked), -1)
        weights = np.array([weight for _, weight in edges], np.float32)
        neighbours = Neighbours(model.item_factors[near[near >= 0]], near[near >= 0], weights[near >= 0])
        stored = self.catalogue.features[item]
        own_row = self.binding.row_of(item)
        return model.place_item(neighbours, self.snapshot.items.feature_row(own_row, orjson.loads(stored), stored))
