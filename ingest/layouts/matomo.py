"""Matomo's log of visits."""

from ingest.columns.system import System

VISITS = System(
    marks=["idvisit visitorid"],
    columns={"currency": "sitecurrency", "order_discount": "revenuediscount"},
    # A page view is an `action`. It has an item if the page is a product's.
    types={"action": "view"},
    is_tracker=True,
)
