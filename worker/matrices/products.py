"""Pooling the items of each product, so that a model has one row for it."""

from dataclasses import dataclass
from operator import itemgetter
from threading import Lock

import numpy as np
from sqlalchemy import Connection

from solver.numerics.arrays import Indices, Matrix, Sparse
from store.domain.id_map import IdMap
from store.domain.products import Description, number_products
from store.embeddings.stored import read_vectors
from store.reading.families import has_parents
from store.reading.ranges import ScannedEvents
from store.reading.scans import Entities, FeedbackBatch, fold_range, scan_entities, scan_graph, scan_item_column
from store.snapshots.format import ChildCounts
from store.sql import tables
from store.sql.datasets import Dataset

MAX_EMBEDDED_PRODUCTS = 100_000
"""A snapshot keeps every product's vector, so with more of them the signal `text` goes by words alone."""


class ProductFolding:
    """Folds a scan's events by product, and meanwhile counts each item's users. Threads may share one."""

    def __init__(self, rows: Indices | None) -> None:
        """`rows` is as in `Pool`."""
        self._rows = rows
        self._products = 0 if rows is None else int(rows.max()) + 1
        self._counting = Lock()
        self.item_users = np.zeros(0 if rows is None else len(rows), np.int64)

    def __call__(self, dataset: Dataset, scanned: ScannedEvents) -> FeedbackBatch:
        if self._rows is None:
            return fold_range(dataset, scanned)
        users, items = np.divmod(scanned.events.pairs, len(self._rows))
        pairs = users * self._products + self._rows[items]
        batch = fold_range(dataset, scanned._replace(events=scanned.events._replace(pairs=pairs)))
        # A user who kept to one item of a product stands with it as with the product. Only the rest are folded by item.
        places = batch.feedback.pairs.searchsorted(pairs)
        one_item = np.empty(len(batch.feedback.pairs), np.int64)
        one_item[places] = items
        has_several = np.zeros(len(one_item), bool)
        has_several[places[one_item[places] != items]] = True
        by_item = fold_range(dataset, scanned.at(has_several[places])).feedback
        with self._counting:
            np.add.at(self.item_users, one_item[(batch.feedback.weights > 0) & ~has_several], 1)
            np.add.at(self.item_users, by_item.pairs[by_item.weights > 0] % len(self._rows), 1)
        return batch


@dataclass(frozen=True)
class Pool:
    """A dataset's products, in the order of their ids, and the items whose events each one takes."""

    products: Entities
    titles: list[str | None]
    """All are None unless they were asked for."""
    item_ids: list[str]
    rows: Indices | None = None
    """The product of each item. None if no item has a parent."""

    @classmethod
    def read(cls, connection: Connection, dataset: Dataset, with_titles: bool) -> "Pool":
        items = scan_entities(connection, dataset, tables.items)
        titles: list[str | None] = [None] * len(items.ids)
        if with_titles:
            titles = scan_item_column(connection, dataset, tables.items.c.title)
        if not items.ids or not has_parents(connection, dataset.id):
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
        return cls(pooled, [each.title for each in described], items.ids, rows[of_items])

    def graph(self, connection: Connection, dataset: Dataset) -> Sparse:
        """Join two products by the mean of the edges between their items."""
        between_items = scan_graph(connection, dataset, tables.item_edges, self.item_ids)
        if self.rows is None:
            return between_items
        edges = between_items.tocoo()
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

    def child_counts(self, item_users: Indices) -> ChildCounts | None:
        """Return the users, and the product, of each item that is not a product by itself."""
        if self.rows is None:
            return None
        is_child = np.array(self.item_ids, object) != np.array(self.products.ids, object)[self.rows]
        counted = np.flatnonzero((item_users > 0) & (is_child | (np.bincount(self.rows)[self.rows] > 1)))
        ids = IdMap.of([self.item_ids[item] for item in counted])
        return ChildCounts(ids, item_users[counted].astype(np.int32), self.rows[counted].astype(np.int32))
