"""Shopify's topics."""

from collections.abc import Iterable

from ingest.layouts import shopify
from ingest.layouts.payloads import Reference
from ingest.webhooks.changes import Changes, Webhook
from ingest.webhooks.memory import FOR_GOOD, Latest, Memory
from ingest.webhooks.orders import Order
from ingest.webhooks.products import Listing, items_of, list_items
from ingest.webhooks.rows import read_items, read_order
from store.domain.errors import InvalidError
from store.sql.merged_ids import forwards
from store.sql.source_states import ERASED
from store.sql.tables import items

_REDACT = "customers/redact"
_UNKNOWN_PRODUCT = (
    "Product {} was deleted, but no webhook has said which items are its own. If they were imported, import the "
    "catalogue again with --replace."
)


def read(webhook: Webhook, memory: Memory) -> Changes:
    """Return what a delivery changes. Shopify never uses an id again, so its deletions are for good."""
    body = webhook.body
    match webhook.topic.split("/"):
        case ["orders", "create" | "updated" | "paid" | "cancelled" | "fulfilled" | "partially_fulfilled"]:
            order = shopify.Order.model_validate(body)
            return _order(memory, order.id, order.refunds).update(order, order.rows(_with_refunds({}, order.refunds)))
        case ["orders", "delete"]:
            return _order(memory, Reference.model_validate(body).id).delete(FOR_GOOD)
        case ["refunds", "create"]:
            refund = shopify.Refund.model_validate(body)
            if refund.order_id is None:
                raise InvalidError("order_id: Field required.")
            return _order(memory, refund.order_id, [refund]).changes()
        case ["checkouts", "create" | "update"]:
            checkout = read_order(shopify.Checkout.model_validate(body).rows())
            return Changes(memory.unerased(checkout.events), details=checkout.details)
        case ["products", "create" | "update"]:
            product = shopify.Product.model_validate(body)
            return _change_product(memory, product.id, product)
        case ["products", "delete"]:
            return _change_product(memory, Reference.model_validate(body).id, None)
    return _redact(memory, shopify.Redaction.model_validate(body)) if removes_users(webhook) else Changes()


def removes_users(webhook: Webhook) -> bool:
    return webhook.topic == _REDACT


def _order_key(order_id: int) -> str:
    return f"shopify order {order_id}"


def _order(memory: Memory, order_id: int, refunds: Iterable[shopify.Refund] = ()) -> Order:
    """An order has all the refunds that any delivery has told of, even one that came before it."""
    key = f"shopify refunds {order_id}"
    if amounts := _with_refunds(memory.get(key, {}), refunds):
        memory.put(key, amounts)
    return Order(memory, _order_key(order_id), lambda body: shopify.Order.model_validate(body).rows(amounts))


def _with_refunds(amounts: dict[str, float], refunds: Iterable[shopify.Refund]) -> dict[str, float]:
    """Add refunds to the amounts by id. One that was told of while its payment was pending had sent nothing yet."""
    return amounts | {str(refund.id): max(refund.amount, amounts.get(str(refund.id), 0)) for refund in refunds}


def _redact(memory: Memory, request: shopify.Redaction) -> Changes:
    """Erase a customer under every id that their orders have had, and take no later word on those orders."""
    keys = list(map(_order_key, request.orders_to_redact))
    memory.load(keys)
    buyers = {state.user_id for state in map(memory.state, keys) if state}
    user_ids = {user_id for user_id in (request.email, *buyers) if user_id}
    for key in keys:
        memory.put(key, ERASED.data)
    merged = forwards(memory.connection, memory.dataset.id, user_ids)
    return Changes(erasures={merged.get(user_id, user_id) for user_id in user_ids})


def _change_product(memory: Memory, product_id: int, told: shopify.Product | None) -> Changes:
    """Take in a product, or its deletion if none is told."""
    key = f"shopify product {product_id}"
    latest = Latest(*memory.get(key, ()))
    if told:
        latest = latest.told(told.model_dump(mode="json"), [told.changed_at, not told.has_stock])
    else:
        latest = latest._replace(deleted_at=FOR_GOOD)
    memory.put(key, latest)
    if latest.body is None:
        return Changes(error=_UNKNOWN_PRODUCT.format(product_id))
    product = shopify.Product.model_validate(latest.body)
    told = told or product
    children = memory.stored_items(items.c.parent_id == product.handle)
    names = [variant.sku or product.title for variant in product.variants[:1]]
    stored = children or memory.stored_items(items.c.item_id.in_(names))
    # A webhook does not say whether stock is counted. It is if the export said so, or if there has ever been any.
    if told.has_stock or any(shopify.TRACKER in item.features for item in stored):
        memory.put(f"{key} counts stock", True)
    counts_stock = memory.get(f"{key} counts stock", False)

    def listing(version: shopify.Product) -> Listing:
        records = read_items(version.rows(counts_stock=counts_stock))
        return Listing(version.changed_at, records, records if latest.is_deleted else ())

    current = listing(product)
    own = current if told == product else listing(told)
    others = [*items_of(memory, key, own), *(item.item_id for item in children)]
    return Changes(items=list_items(memory, key, current, own, others if product.is_whole or latest.is_deleted else []))
