"""WooCommerce's topics."""

from functools import partial

from ingest.imports import Record
from ingest.layouts import woocommerce
from ingest.layouts.payloads import Reference, Row
from ingest.webhooks.changes import Changes, Webhook
from ingest.webhooks.memory import Latest, Memory, StoredItem
from ingest.webhooks.orders import Order
from ingest.webhooks.products import Listing, items_of, list_items
from ingest.webhooks.rows import read_items
from store.sql.tables import is_described, items

_ITEMS_SAMPLED = 20


def read(webhook: Webhook, memory: Memory) -> Changes:
    """Return what a delivery changes. A deletion can be undone, and has no time but that of its arrival."""
    body = webhook.body
    resource, _, event = webhook.topic.partition(".")
    match resource, event:
        case "order", "created" | "updated" | "restored" | "deleted":
            return _change_order(memory, webhook, event)
        case "product", "created" | "updated" | "restored" | "published":
            return _update_product(memory, woocommerce.Product.model_validate(body), restores=event == "restored")
        case "product", "deleted":
            return _delete_product(memory, Reference.model_validate(body).id, webhook.received_at)
    return Changes()


def _names_items_by_id(memory: Memory) -> bool:
    """Items go by their SKUs, as in an export of orders, unless the catalogue was imported by its column `ID`."""
    sample = [item.features for item in memory.stored_items(is_described, limit=_ITEMS_SAMPLED)]
    return any("Published" in features and "ID" not in features for features in sample)


def _change_order(memory: Memory, webhook: Webhook, event: str) -> Changes:
    by_id = _names_items_by_id(memory)
    key = f"woocommerce order {Reference.model_validate(webhook.body).id}"
    order = Order(memory, key, lambda body: woocommerce.Order.model_validate(body).rows(by_id=by_id))
    if event == "deleted":
        return order.delete(webhook.received_at)
    told = woocommerce.Order.model_validate(webhook.body)
    return order.update(told, told.rows(by_id=by_id), restores=event == "restored")


def _key(product_id: int) -> str:
    return f"woocommerce product {product_id}"


def _latest(memory: Memory, product_id: int) -> Latest:
    return Latest(*memory.get(_key(product_id), ()))


def _update_product(memory: Memory, told: woocommerce.Product, *, restores: bool) -> Changes:
    rank = [told.changed_at, -(told.stock_quantity or 0)]
    memory.put(_key(told.id), _latest(memory, told.id).told(told.model_dump(mode="json"), rank, restores=restores))
    members = f"woocommerce members {told.root_id}"
    memory.put(members, sorted({*memory.get(members, []), told.id}))
    return _Family(memory, told.root_id).changes(told.id, told)


def _delete_product(memory: Memory, product_id: int, time: float) -> Changes:
    latest = _latest(memory, product_id)._replace(deleted_at=time)
    memory.put(_key(product_id), latest)
    root_id = woocommerce.Product.model_validate(latest.body).root_id if latest.body else product_id
    return _Family(memory, root_id).changes(product_id)


class _Family:
    """A product with its variations, which come one at a time but are read together, as they are in an export.

    Those of which no webhook has told are taken from the stored items.
    """

    def __init__(self, memory: Memory, root_id: int) -> None:
        self._memory = memory
        self._root_id = root_id
        self._by_id = _names_items_by_id(memory)
        self._stored = self._stored_members()
        member_ids = memory.get(f"woocommerce members {root_id}", [])
        memory.load(map(_key, [*member_ids, *self._stored]))
        bodies = (_latest(memory, member_id).body for member_id in member_ids)
        self._told = {product.id: product for product in map(woocommerce.Product.model_validate, bodies)}

    def changes(self, product_id: int, told: woocommerce.Product | None = None) -> Changes:
        """Return the changes that a delivery about one member makes. `told` is its body, which may be outdated."""
        key = _key(self._root_id)
        records = self._read(self._told)
        current = self._listing(records, self._told)
        versions = self._told | ({told.id: told} if told else {})
        own = current if versions == self._told else self._listing(self._read(versions), versions)
        current = current._replace(untold={records[other]["item_id"] for other in records if other != product_id})
        renamed = [item.item_id for member_id, item in self._stored.items() if member_id in self._told]
        changed = list_items(self._memory, key, current, own, [*items_of(self._memory, key, own), *renamed])
        # An imported variation goes off sale with its parent, and comes back with it.
        imported = [
            {"item_id": record["item_id"], "available": record["available"] and not self._is_gone(member_id)}
            for member_id, record in records.items()
            if member_id not in self._told and (product_id == self._root_id or self._is_gone(member_id))
        ]
        return Changes(items=[*changed, *imported] if self._memory.has_changed else [])

    def _stored_members(self) -> dict[int, StoredItem]:
        if self._by_id:
            is_root = items.c.item_id == str(self._root_id)
        else:
            is_root = items.c.features.contains(f'"ID":"{self._root_id}"')
        roots = self._memory.stored_items(is_root)
        found = [*roots, *self._memory.stored_items(items.c.parent_id.in_([root.item_id for root in roots]))]
        members = ((self._product_id(item.item_id, item.features), item) for item in found)
        return {product_id: item for product_id, item in members if product_id}

    def _product_id(self, item_id: str, features: Record) -> int:
        text = item_id if self._by_id else str(features.get("ID"))
        return int(text) if text.isdecimal() else 0

    def _read(self, told: dict[int, woocommerce.Product]) -> dict[int, Record]:
        """Return the items by WooCommerce's ids."""
        row = partial(self._row, told)
        parent = row(self._root_id, None)
        others = (row(product_id, parent) for product_id in sorted({*told, *self._stored} - {self._root_id}))
        records = read_items(list(filter(None, [parent, *others])), "item_id=ID" if self._by_id else "item_id=SKU")
        return {self._product_id(item_id, record["features"]): record for item_id, record in records.items()}

    def _row(self, told: dict[int, woocommerce.Product], product_id: int, parent: Row | None) -> Row | None:
        stored = self._stored.get(product_id)
        if product_id in told:
            return told[product_id].row(
                parent, woocommerce.as_list(stored.features.get("Categories") if stored else None)
            )
        if stored is None:
            return None
        sku = stored.features.get("SKU") if self._by_id else stored.item_id
        row = woocommerce.imported_row(product_id, sku, stored.title, stored.features)
        return row if product_id == self._root_id else row | {"Parent": f"id:{self._root_id}"}

    def _listing(self, records: dict[int, Record], told: dict[int, woocommerce.Product]) -> Listing:
        own = {product_id: record for product_id, record in records.items() if product_id in told}
        return Listing(
            max((product.changed_at for product in told.values()), default=0),
            {record["item_id"]: record for record in own.values()},
            {record["item_id"] for product_id, record in own.items() if self._is_gone(product_id)},
        )

    def _is_gone(self, product_id: int) -> bool:
        """A variation that is deleted may only be missing from its parent's later list."""
        latest = _latest(self._memory, product_id)
        parent = self._told.get(self._root_id)
        is_left_out = (
            parent and product_id not in (parent.id, *parent.variations) and latest.changed_at < parent.changed_at
        )
        return latest.is_deleted or _latest(self._memory, self._root_id).is_deleted or bool(is_left_out)
