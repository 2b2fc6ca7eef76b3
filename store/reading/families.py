"""Looking up, in SQL, the other items of some items' products."""

from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from sqlalchemy import ColumnElement, Connection, exists, select

from store.domain.products import MAX_DEPTH, number_products
from store.sql.tables import in_slices, items


class Families(NamedTuple):
    """Some whole products. An item that is in none of them is a product by itself."""

    products: dict[str, str]
    members: dict[str, list[str]]

    def product_of(self, item_id: str) -> str:
        return self.products.get(item_id, item_id)

    def of(self, item_id: str) -> list[str]:
        """Return the ids of an item's product, which are its own, its parents' and their children's."""
        return self.members.get(self.product_of(item_id), [item_id])


def has_parents(connection: Connection, dataset_id: int) -> bool:
    any_child = exists().where(items.c.dataset_id == dataset_id, items.c.parent_id.is_not(None))
    return bool(connection.scalar(select(any_child)))


def read_families(connection: Connection, dataset_id: int, item_ids: Iterable[str]) -> Families:
    """Return the products of some items."""
    if not has_parents(connection, dataset_id):
        return Families({}, {})
    parents: dict[str, str] = {}
    reached = set(item_ids)
    for column in (items.c.item_id, items.c.parent_id):
        unread = set(reached)
        for _ in range(MAX_DEPTH + 1):
            found = dict(_links(connection, dataset_id, column, unread))
            parents |= found
            unread = {*found, *found.values()} - reached
            reached |= unread
    ids, products = number_products(list(parents), list(parents.values()))
    families = Families({}, {})
    for item_id, product in zip(ids, products.of(np.arange(len(ids))).tolist(), strict=True):
        families.products[item_id] = ids[product]
        families.members.setdefault(ids[product], []).append(item_id)
    return families


def _links(
    connection: Connection, dataset_id: int, column: ColumnElement[str], ids: Collection[str]
) -> Iterator[tuple[str, str]]:
    """Yield the child and the parent of the rows that have one of the ids in a column."""
    query = select(items.c.item_id, items.c.parent_id)
    query = query.where(items.c.dataset_id == dataset_id, items.c.parent_id.is_not(None))
    for part in in_slices(list(ids)):
        yield from connection.execute(query.where(column.in_(part)))
