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
    untold: Collection[str] = ()
    """Those that the delivery is not about. An import may know them better, so only what changes is written."""


class _Claim(NamedTuple):
    """The word by which an item was last written. A SKU may pass from one product to another."""

    is_current: bool
    time: float
    product: str
    record: Record

    def outranks(self, other: "_Claim") -> bool:
        return (self.is_current, self.time, self.product) > (other.is_current, other.time, other.product)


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
        claim = _Claim(*stored) if stored else _Claim(False, 0, product, {})
        if item_id in latest.items:
            new = _Claim(item_id not in latest.deleted, latest.time, product, latest.items[item_id])
            if claim.product == product or new.outranks(claim):
                record = _take_over(memory, claim, new)
                records.append(_differences(record, claim) if item_id in latest.untold else record)
            continue
        if claim.product == product and (claim.is_current or not stored):
            claim = claim._replace(is_current=False, record=claim.record | {"available": False})
            memory.put(_key(item_id), claim)
            records.append({"item_id": item_id, "available": False})
        if item_id in told.items and (new := _Claim(False, told.time, product, told.items[item_id])).outranks(claim):
            records.append(_take_over(memory, claim, new))
    # A repeat must not undo what an import has done since.
    return [record for record in records if len(record) > 1] if memory.has_changed else []


def items_of(memory: Memory, product: str, listing: Listing) -> list[str]:
    """Remember a listing's ids, and return all that the product has had."""
    key = f"items of {product}"
    item_ids = sorted({*memory.get(key, []), *listing.items})
    memory.put(key, item_ids)
    return item_ids


def _take_over(memory: Memory, old: _Claim, new: _Claim) -> Record:
    """Remember a claim, and return its record, which removes the features that only the old one gave."""
    record: Record = new.record | {"available": new.record["available"] and new.is_current}
    filled = {name: value for name, value in record["features"].items() if value is not None}
    memory.put(_key(record["item_id"]), new._replace(record=record | {"features": filled}))
    return record | {"features": dict.fromkeys(old.record.get("features", ())) | record["features"]}


def _differences(record: Record, old: _Claim) -> Record:
    """The id of a record, and what it has that an earlier claim did not."""
    old_features = old.record.get("features", {})
    features = {name: value for name, value in record["features"].items() if value != old_features.get(name)}
    fields = {name: value for name, value in record.items() if name != "features" and value != old.record.get(name)}
    return {"item_id": record["item_id"], **fields, **({"features": features} if features else {})}


def _key(item_id: str) -> str:
    return f"item {item_id}"
