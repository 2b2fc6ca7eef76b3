"""Telling which system wrote a file, by the names of its columns."""

from ingest.columns.matching import plain_name
from ingest.columns.system import System
from ingest.layouts import (
    amplitude,
    etsy,
    ga4,
    goodreads,
    libraries,
    magento,
    matomo,
    mixpanel,
    posthog,
    prestashop,
    segment,
    shopify,
    snowplow,
    square,
    woocommerce,
)
from ingest.tables.cache import TextTable

_SYSTEMS = [
    shopify.ORDERS,
    shopify.PRODUCTS,
    woocommerce.ORDERS,
    woocommerce.PRODUCTS,
    magento.ORDERS,
    magento.PRODUCTS,
    prestashop.PRODUCTS,
    square.SALES,
    square.ITEMS,
    etsy.ORDERS,
    ga4.EVENTS,
    segment.EVENTS,
    amplitude.EVENTS,
    mixpanel.EVENTS,
    posthog.EVENTS,
    snowplow.EVENTS,
    matomo.VISITS,
    goodreads.LIBRARY,
    libraries.KOHA,
    libraries.OTHERS,
]


def system_of(table: TextTable) -> System:
    """The first system whose marks the table has, or else one of which nothing is known."""
    present = {plain_name(column.name) for column in table.columns}
    found = (system for system in _SYSTEMS if any(present.issuperset(mark.split()) for mark in system.marks))
    return next(found, System())
