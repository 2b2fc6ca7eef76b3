"""Snowplow's enriched events."""

from ingest.layouts.system import System

EVENTS = System(
    marks=["collectortstamp", "domainuserid event"],
    names={
        "visitor": "domainuserid",
        "device": "networkuserid",
        "visit": "domainsessionid",
        "timestamp": "derivedtstamp collectortstamp",
        "generic_type": "struct unstruct",
        "type": "seaction",
        "order": "tiorderid",
        "sku": "tisku",
        "product_name": "tiname",
        "quantity": "tiquantity",
        "unit_price": "tiprice",
        "item_feature": "ticategory",
    },
    columns={"currency": "ticurrency trcurrency", "order_total": "trtotal"},
    is_tracker=True,
)
