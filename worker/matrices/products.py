"""Pooling the items of each product, so that a model has one row for it."""

from dataclasses import dataclass

import numpy as np
from sqlalchemy import Connection

from solver.numerics.arrays import Indices, Sparse
from store.domain.feedback import fold, rules_of
from store.domain.id_map import IdMap
from store.domain.products import Description, number_products
from store.reading.families import has_parents
from store.reading.scans import Entities, FeedbackBatch, scan_entities, scan_graph, scan_item_column
from store.snapshots.format import ChildCounts
from store.sql import tables
from store.sql.datasets import Dataset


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

    def child_counts(self) -> ChildCounts | None:
        """Return the users, and the product, of each item that is not a product by itself."""
        if self.rows is None or self.users is None:
            return None
        is_child = np.array(self.item_ids, object) != np.array(self.products.ids, object)[self.rows]
        counted = np.flatnonzero((self.users > 0) & (is_child | (np.bincount(self.rows)[self.rows] > 1)))
        ids = IdMap.of([self.item_ids[item] for item in counted])
        return ChildCounts(ids, self.users[counted].astype(np.int32), self.rows[counted].astype(np.int32))
