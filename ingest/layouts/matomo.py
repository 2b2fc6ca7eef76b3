"""Matomo's log of visits."""

from ingest.layouts.system import System

VISITS = System(
    marks=["idvisit visitorid"],
    names={
        "device": "idvisitor",
        "visit": "idvisit",
        "timestamp": "servertimestamp",
        "item_list": "itemdetails",
        "sku": "productviewsku",
        "product_name": "productviewname",
        "unit_price": "productviewprice",
    },
    columns={"currency": "sitecurrency", "order_discount": "revenuediscount"},
    # A page view is an `action`. It has an item if the page is a product's.
    types={"action": "view"},
    is_tracker=True,
)
