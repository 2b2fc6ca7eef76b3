"""The demo's storefront at /shop/: its public key, and what a shop's own server would do. No other server has them."""

from pathlib import Path
from typing import Annotated, Literal

from fastapi import APIRouter, Depends, FastAPI, Request
from fastapi.responses import RedirectResponse
from fastapi.staticfiles import StaticFiles
from pydantic import Field
from starlette.concurrency import run_in_threadpool

from service.app import create_server_app
from service.http.dependencies import Db, ThisBackend
from service.http.replies import Reply
from store.domain.errors import ConflictError
from store.domain.records import ANONYMOUS_PREFIX, IdText, Interaction, Strict
from store.features.columns import is_number
from store.sql.database import Database
from store.sql.datasets import Dataset, get_dataset
from store.sql.keys import Role, create_key, list_keys, revoke_key, stored_keys
from store.writing.deliveries import Delivery
from whyrec.commands.options import DEFAULT_DATASET
from whyrec.demo.goods import Good, find_product, first_goods
from whyrec.demo.shelves import public_shelves

KEY_NAME = "demo storefront"
_NOT_STORED = {"Cache-Control": "no-store"}

router = APIRouter(prefix="/shop", include_in_schema=False)


def public_key(db: Database, dataset: Dataset, folder: Path) -> str:
    """Return the storefront's key. It is kept in a file, so that a tab that is open goes on working after a restart."""
    file = folder / "storefront-key"
    kept = file.read_text() if file.exists() else ""
    if any(key.role is Role.PUBLIC and key.matches(kept) for key in stored_keys(db).values()):
        return kept
    for lost in list_keys(db, dataset):
        if (lost.role, lost.name) == (Role.PUBLIC, KEY_NAME):
            revoke_key(db, dataset, lost.id)
    key = create_key(db, dataset.name, Role.PUBLIC, KEY_NAME).key
    folder.mkdir(parents=True, exist_ok=True)
    file.write_text(key)
    return key


def create_demo_app(key: str, *, is_generated: bool) -> FastAPI:
    """Return the usual application, with the storefront added."""
    # On a first start, some are still being compiled.
    app = create_server_app(loads_kernels=False)
    app.state.storefront = {"key": key, "dataset": DEFAULT_DATASET, "is_generated": is_generated}
    app.include_router(router)
    app.add_route("/shop", lambda _: RedirectResponse("shop/"), include_in_schema=False)
    app.mount("/shop", StaticFiles(directory=Path(__file__).parent / "static", html=True))
    return app


def _dataset(db: Db) -> Dataset:
    return get_dataset(db, DEFAULT_DATASET)


ShopData = Annotated[Dataset, Depends(_dataset)]
Visitor = Annotated[IdText, Field(pattern=rf"^{ANONYMOUS_PREFIX}\S{{22,}}$")]
"""The shop has no accounts, so a page may speak only for an id that nobody else can guess."""


class CartChange(Strict):
    """An item that was put in the cart, or taken out of it."""

    user_id: Visitor
    item_id: IdText
    type: Literal["cart", "remove_from_cart"]
    event_id: IdText


class Order(Strict):
    """The number of each item that a visitor buys. The page makes up `order_id`, so that a retry is no second order."""

    user_id: Visitor
    order_id: IdText
    quantities: dict[IdText, Annotated[int, Field(ge=1, le=99)]] = Field(min_length=1, max_length=100)


@router.get("/shop.json")
def shop(request: Request, db: Db, dataset: ShopData) -> Reply:
    """What a shop's own server would put in its pages: the key, the shelves and the goods."""
    content = {"shelves": public_shelves(db, dataset), "items": first_goods(db, dataset)}
    return Reply(request.app.state.storefront | content, headers=_NOT_STORED)


@router.get("/product.json")
def product(db: Db, dataset: ShopData, item_id: IdText) -> Reply:
    return Reply(find_product(db, dataset, item_id), headers=_NOT_STORED)


@router.post("/cart")
async def change_cart(backend: ThisBackend, dataset: ShopData, change: CartChange) -> Reply:
    if change.type == "cart":
        await run_in_threadpool(_on_sale, backend.db, dataset, change.item_id)
    else:
        await run_in_threadpool(find_product, backend.db, dataset, change.item_id)
    await backend.interactions.write(dataset.name, Delivery.from_server([Interaction(**change.model_dump())]))
    return Reply({"accepted": 1})


@router.post("/orders")
async def place_order(backend: ThisBackend, dataset: ShopData, order: Order) -> Reply:
    """Post the purchases, as one basket. The prices are the shop's own, and never the page's."""
    purchases = []
    for item_id, quantity in order.quantities.items():
        price = (await run_in_threadpool(_on_sale, backend.db, dataset, item_id))["features"].get("price")
        revenue = round(quantity * price, 2) if price and is_number(price) else None
        line = {"item_id": item_id, "weight": quantity, "revenue": revenue, "basket_id": order.order_id}
        purchases.append(Interaction.model_validate({"user_id": order.user_id, "type": "purchase", **line}))
    await backend.interactions.write(dataset.name, Delivery.from_server(purchases))
    return Reply({"accepted": len(purchases)})


def _on_sale(db: Database, dataset: Dataset, item_id: str) -> Good:
    """Return an item that can be bought, with its product's features under its own."""
    product = find_product(db, dataset, item_id)
    good = next((each for each in product["children"] or [product] if each["item_id"] == item_id), None)
    if not (good and good["available"] and product["available"]):
        raise ConflictError(f"{product['title'] or item_id} is out of stock.")
    return good | {"features": product["features"] | good["features"]}
