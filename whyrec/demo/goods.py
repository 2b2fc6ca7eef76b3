"""The goods as the storefront's pages show them. A shop would read them from its own database."""

from typing import Any, TypedDict

from store.domain.errors import NotFoundError
from store.domain.shown_features import shown
from store.reading.listings import ITEMS, StoredItem, children_of, get_record, list_records
from store.sql.database import Database
from store.sql.datasets import Dataset
from store.sql.tables import items

MOST_LISTED = 200
_SHOWN_FEATURES = ("category", "range", "brand", "price", "added", "image", "size", "colour", "color")


class Good(TypedDict):
    """An item, with only the features that anyone may see."""

    item_id: str
    title: str | None
    available: bool
    features: dict[str, Any]


class Product(Good):
    """A product, with its sizes or colours if it has any."""

    children: list[Good]


def first_goods(db: Database, dataset: Dataset) -> list[Good]:
    """Return one item of each of the first products that are on sale."""
    firsts: dict[str, StoredItem] = {}
    for item in _first_items(db, dataset):
        firsts.setdefault(item.get("parent_id", item["item_id"]), item)
    return list(map(_as_shown, firsts.values()))


def shown_features(db: Database, dataset: Dataset) -> list[str]:
    present = {name for item in _first_items(db, dataset) for name in shown(item["features"], _SHOWN_FEATURES)}
    return [name for name in _SHOWN_FEATURES if name in present]


def find_product(db: Database, dataset: Dataset, item_id: str) -> Product:
    """Return the product that an id names, or of which it names a size. One that is hidden is not found."""
    named = _stored(db, dataset, item_id)
    product_id = named.get("parent_id", item_id) if named else item_id
    parent = _stored(db, dataset, product_id)
    children = list_records(db, dataset, children_of(dataset, product_id), [~items.c.hidden], MOST_LISTED).records
    # A parent need not be an item, and is then described by its first child.
    described = parent or next(iter(children), None)
    if described is None or described["hidden"]:
        raise NotFoundError(f"The shop has no product {item_id[:80]!r}.")
    shown = _as_shown(described)
    return Product(
        item_id=product_id,
        title=shown["title"],
        available=parent is None or parent["available"],
        features=shown["features"],
        children=list(map(_as_shown, children)),
    )


def _stored(db: Database, dataset: Dataset, item_id: str) -> StoredItem | None:
    try:
        return get_record(db, dataset, ITEMS, item_id)
    except NotFoundError:
        return None


def _first_items(db: Database, dataset: Dataset) -> list[StoredItem]:
    return list_records(db, dataset, ITEMS, [~items.c.hidden, items.c.available], MOST_LISTED).records


def _as_shown(item: StoredItem) -> Good:
    features = shown(item["features"], _SHOWN_FEATURES)
    return Good(item_id=item["item_id"], title=item["title"], available=item["available"], features=features)
