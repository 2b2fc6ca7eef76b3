"""A shop's products. Each item is as the latest word on its product has it, and unavailable once that leaves it out."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from ingest.imports import Record
from ingest.webhooks.memory import Memory


class Listing(NamedTuple):
    """The items of a product at one time, by id."""

    time: float
    items: Mapping[str, Record]
    deleted: Collection[str] = ()


class _Claim(NamedTuple):
    """The word by which an item was last written. A SKU may pass from one product to another."""

    is_current: bool
    time: float
    product: str
    features: list[str]


def list_items(memory: Memory, product: str, latest: Listing, told: Listing, others: Collection[str]) -> list[Record]:
    """Return the records that bring a product's items up to date.

    `told` is the delivery's own listing, which may be outdated. `others` are the ids of stored items that are no
    longer the product's unless `latest` has them.
    """
    listed = {*others, *latest.items, *told.items}
    memory.load(map(_key, listed))
    records = []
    for item_id in sorted(listed):
        stored = memory.get(_key(item_id), None)
        claim = _Claim(*stored) if stored else _Claim(False, 0, product, [])
        if item_id in latest.items:
            new = _Claim(item_id not in latest.deleted, latest.time, product, [])
            if claim.product == product or new > claim:
                records.append(_claimed(memory, latest.items[item_id], claim, new))
            continue
        if claim.product == product and (claim.is_current or not stored):
            claim = claim._replace(is_current=False)
            memory.put(_key(item_id), claim)
            records.append({"item_id": item_id, "available": False})
        if item_id in told.items and (new := _Claim(False, told.time, product, [])) > claim:
            records.append(_claimed(memory, told.items[item_id], claim, new))
    # A repeat must not undo what an import has done since.
    return records if memory.has_changed else []


def items_of(memory: Memory, product: str, listing: Listing) -> list[str]:
    """Remember a listing's ids, and return all that the product has had."""
    key = f"items of {product}"
    item_ids = sorted({*memory.get(key, []), *listing.items})
    memory.put(key, item_ids)
    return item_ids


def _claimed(memory: Memory, record: Record, old: _Claim, new: _Claim) -> Record:
    """The record as a claim writes it: without the features that only the claim before it gave."""
    features = record["features"]
    memory.put(
        _key(record["item_id"]), new._replace(features=[name for name in features if features[name] is not None])
    )
    available = record["available"] and new.is_current
    return record | {"available": available, "features": dict.fromkeys(old.features) | features}


def _key(item_id: str) -> str:
    return f"item {item_id}"
