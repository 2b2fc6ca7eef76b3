"""A delivery, and the changes that it comes to."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ingest.imports import Record
from store.writing.events import Event


@dataclass(frozen=True)
class Webhook:
    """A delivery whose signature is good."""

    topic: str
    body: Any
    received_at: float


class ItemDetails(NamedTuple):
    """What an event said of its item, and when, in epoch microseconds."""

    item_id: str
    values: Record
    """By the names that an import gives them: `title`, `parent_id` and `features.NAME`."""
    time: int


class ShopOrder(NamedTuple):
    """An order whose stored lines give way to the delivery's events, of which there may be none."""

    basket_id: str
    earlier_buyer: str | None


class TrackedOrder(NamedTuple):
    """What a tracker has said of an order: who may have bought it, and the refunds that name none of its items."""

    user_ids: set[str]
    refunds: list[Record]


@dataclass
class Changes:
    """All that a delivery does to its dataset."""

    events: list[Event] = field(default_factory=list)
    shop_order: ShopOrder | None = None
    tracked_orders: dict[str, TrackedOrder] = field(default_factory=dict)
    """By basket."""
    items: list[Record] = field(default_factory=list)
    details: list[ItemDetails] = field(default_factory=list)
    sign_ins: dict[str, str] = field(default_factory=dict)
    """For each visitor, the user whom they proved to be."""
    erasures: set[str] = field(default_factory=set)
    error: str | None = None
    """Why some or all of the delivery was not taken."""
