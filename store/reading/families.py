"""Looking up, in SQL, the other items of some items' products."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection, select

from store.domain.products import MAX_DEPTH, number_products
from store.sql.database import DATASET
from store.sql.json_rows import execute_with_rows
from store.sql.tables import items

# With any further condition or column, SQLite would read all of the dataset's items.
_LINKS = """
    SELECT t.item_id, t.parent_id FROM {{given}} CROSS JOIN items t
    WHERE t.dataset_id = :dataset AND t.{column} = given.{column}
"""
_A_PARENT = select(items.c.parent_id).where(items.c.dataset_id == DATASET, items.c.parent_id.is_not(None)).limit(1)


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
    return connection.scalar(_A_PARENT, {"dataset": dataset_id}) is not None


def read_families(connection: Connection, dataset_id: int, item_ids: Iterable[str]) -> Families:
    """Return the products of some items."""
    if not has_parents(connection, dataset_id):
        return Families({}, {})
    parents: dict[str, str] = {}
    reached = set(item_ids)
    for column in ("item_id", "parent_id"):
        unread = set(reached)
        for _ in range(MAX_DEPTH + 1):
            found = _links(connection, dataset_id, column, unread) if unread else {}
            parents |= found
            unread = {*found, *found.values()} - reached
            reached |= unread
    ids, products = number_products(list(parents), list(parents.values()))
    families = Families({}, {})
    for item_id, product in zip(ids, products.of(np.arange(len(ids))).tolist(), strict=True):
        families.products[item_id] = ids[product]
        families.members.setdefault(ids[product], []).append(item_id)
    return families


def _links(connection: Connection, dataset_id: int, column: str, ids: Collection[str]) -> dict[str, str]:
    """Return the parent of each child that has one of the ids in a column."""
    query = _LINKS.format(column=column)
    rows = execute_with_rows(connection, query, items, [column], [(name,) for name in ids], dataset=dataset_id)
    return {row.item_id: row.parent_id for row in rows if row.parent_id is not None}
