"""A shop's orders. Each delivery has the whole order as it then was, and the latest replaces all before it."""

from collections.abc import Callable
from typing import TypeAlias

from ingest.imports import Record
from ingest.layouts import shopify, woocommerce
from ingest.layouts.payloads import Row
from ingest.webhooks.changes import Changes, ShopOrder
from ingest.webhooks.memory import Latest, Memory
from ingest.webhooks.rows import read_order
from store.sql.source_states import ERASED, State
from store.writing.events import Event

RowsOf: TypeAlias = Callable[[Record], list[Row]]
"""Gives the rows of an order's body."""


class Order:
    """One order, as it is remembered under a key."""

    def __init__(self, memory: Memory, key: str, rows_of: RowsOf) -> None:
        self._memory = memory
        self._key = key
        self._rows_of = rows_of
        self._before = memory.state(key) or State(Latest())
        self._latest = Latest() if self._before == ERASED else Latest(*self._before.data)

    def update(self, order: shopify.Order | woocommerce.Order, rows: list[Row], *, restores: bool = False) -> Changes:
        """Take in a delivery, with the rows that it gives by itself."""
        told = read_order(rows)
        rank = [order.changed_at, *_progress(told.events)]
        self._latest = self._latest.told(order.model_dump(mode="json"), rank, restores=restores)
        is_latest = self._latest.body is not None and self._rows_of(self._latest.body) == rows
        changes = self.changes(told.events if is_latest else None)
        changes.details = told.details
        return changes

    def delete(self, time: float) -> Changes:
        self._latest = self._latest._replace(deleted_at=time)
        return self.changes()

    def changes(self, lines: list[Event] | None = None) -> Changes:
        """Return what the latest word comes to, if anything is new. `lines` are its own, if they have been read."""
        before = self._before
        latest = self._latest
        if before == ERASED:
            return Changes()
        if latest.is_deleted or latest.body is None:
            lines = []
        elif lines is None:
            lines = read_order(self._rows_of(latest.body)).events
        kept = self._memory.unerased(lines)
        basket_id = lines[0].basket_id if lines else before.basket_id
        if kept:
            self._memory.put(self._key, latest, kept[0].user_id, basket_id)
        else:
            # With no buyer to be found by, the body would be out of reach of their erasure.
            self._memory.put(self._key, ERASED.data if lines else latest._replace(body=None))
        if not (self._memory.has_changed and basket_id):
            return Changes()
        return Changes(kept, ShopOrder(basket_id, before.user_id))


def _progress(lines: list[Event]) -> list[float]:
    """Times are whole seconds. Within one, an order goes from owed to paid, and from there to refunded or void."""
    revenue = sum(line.revenue or 0 for line in lines)
    return [-sum(line.weight or 0 for line in lines), revenue > 0, -revenue]
