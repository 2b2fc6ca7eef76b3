"""Pooling the items of each product, so that a model has one row for it."""

from dataclasses import dataclass
from operator import itemgetter

import numpy as np
from sqlalchemy import Connection

from solver.numerics.arrays import Indices, Matrix, Sparse
from store.domain.feedback import fold, rules_of
from store.domain.id_map import IdMap
from store.domain.products import Description, number_products
from store.embeddings.stored import read_vectors
from store.reading.families import has_parents
from store.reading.scans import Entities, FeedbackBatch, scan_entities, scan_graph, scan_item_column
from store.snapshots.format import ChildCounts
from store.sql import tables
from store.sql.datasets import Dataset

MAX_EMBEDDED_PRODUCTS = 100_000
"""A snapshot keeps every product's vector, so with more of them the signal `text` goes by words alone."""


@dataclass(frozen=True)
class Pool:
    """A dataset's products, in the order of their ids, and the items whose events each one takes."""

    products: Entities
    titles: list[str | None]
    item_ids: list[str]
    rows: Indices | None = None
    """The product of each item. None if no item has a parent."""
    users: Indices | None = None
    """Of each item, in the batches that have been pooled."""

    @classmethod
    def read(cls, connection: Connection, dataset: Dataset) -> "Pool":
        items = scan_entities(connection, dataset, tables.items)
        titles = scan_item_column(connection, dataset, tables.items.c.title)
        if not has_parents(connection, dataset.id):
            return cls(items, titles, items.ids)
        ids, products = number_products(items.ids, scan_item_column(connection, dataset, tables.items.c.parent_id))

        def stored(item: int) -> Description:
            return Description(titles[item], items.features[item]) if item < len(titles) else Description()

        of_items = products.of(np.arange(len(titles)))
        in_order = sorted(np.unique(of_items).tolist(), key=ids.__getitem__)
        rows = np.zeros(len(ids), np.int64)
        rows[in_order] = np.arange(len(in_order))
        described = [products.describe(product, stored).product for product in in_order]
        pooled = Entities([ids[product] for product in in_order], [each.features for each in described])
        return cls(pooled, [each.title for each in described], items.ids, rows[of_items], np.zeros(len(titles), int))

    def pooled(self, batch: FeedbackBatch, dataset: Dataset) -> FeedbackBatch:
        """Turn a scan's events on items into those on products."""
        if self.rows is None or self.users is None:
            return batch
        scanned, by_item = batch
        np.add.at(self.users, by_item.pairs[by_item.weights > 0] % len(self.item_ids), 1)
        users, items = np.divmod(scanned.events.pairs, len(self.item_ids))
        events = scanned.events._replace(pairs=users * len(self.titles) + self.rows[items])
        feedback = fold(events, rules_of(dataset.meanings, scanned.type_names))
        return FeedbackBatch(scanned._replace(events=events), feedback)

    def graph(self, connection: Connection, dataset: Dataset) -> Sparse:
        """Join two products by the mean of the edges between their items."""
        edges = scan_graph(connection, dataset, tables.item_edges, self.item_ids).tocoo()
        if self.rows is None:
            return Sparse(edges)
        sources = self.rows[edges.row]
        targets = self.rows[edges.col]
        apart = sources != targets
        ends = sources[apart], targets[apart]
        shape = len(self.titles), len(self.titles)
        graph = Sparse((edges.data[apart], ends), shape)
        graph.data /= Sparse((np.ones(len(ends[0]), np.float32), ends), shape).data
        return graph

    def embeddings(self, connection: Connection, dataset: Dataset) -> Matrix | None:
        """Return each product's vector by the `text_model`, or else its first child's, or else zeros."""
        if not dataset.settings.text_model or len(self.titles) > MAX_EMBEDDED_PRODUCTS:
            return None
        products = range(len(self.item_ids)) if self.rows is None else self.rows.tolist()
        rows = dict(zip(self.item_ids, products, strict=True))
        chosen: dict[int, tuple[bool, str, Indices]] = {}
        for part in read_vectors(connection, dataset.id, dataset.settings.text_model):
            for item_id, vector in zip(part.item_ids, part.vectors, strict=True):
                if (row := rows.get(item_id)) is not None:
                    own = item_id != self.products.ids[row], item_id, vector.copy()
                    chosen[row] = min(chosen.get(row, own), own, key=itemgetter(0, 1))
        if not chosen:
            return None
        vectors = np.array([vector for *_, vector in chosen.values()], np.float32)
        embeddings = np.zeros((len(self.titles), vectors.shape[1]), np.float32)
        embeddings[list(chosen)] = vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1)
        return embeddings

    def child_counts(self) -> ChildCounts | None:
        """Return the users, and the product, of each item that is not a product by itself."""
        if self.rows is None or self.users is None:
            return None
        is_child = np.array(self.item_ids, object) != np.array(self.products.ids, object)[self.rows]
        counted = np.flatnonzero((self.users > 0) & (is_child | (np.bincount(self.rows)[self.rows] > 1)))
        ids = IdMap.of([self.item_ids[item] for item in counted])
        return ChildCounts(ids, self.users[counted].astype(np.int32), self.rows[counted].astype(np.int32))
