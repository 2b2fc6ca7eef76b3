"""All that a process holds of a dataset's events, as plain arrays, and its form in a checkpoint.

A checkpoint numbers its users and items for itself, and has only those users of whom something is held.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from service.state.background import paced
from service.state.numbering import Numbering
from solver.models.live.baskets import LinkedEvents
from solver.models.live.events import LiveEvents
from solver.models.live.lists import grown
from solver.models.live.tallies import Entries
from solver.numerics.arrays import Indices, Mask, Vector
from store.domain.event_types import Verb
from store.domain.products import Products
from store.snapshots.checkpoints import Checkpoint
from store.snapshots.container import nested, under
from store.sql.datasets import Dataset

FORMAT = 1
"""Raise it when the arrays change, or the way in which events are folded into them. Other formats are not read."""


class Scan(NamedTuple):
    """When every event was last read. All since has come from the log."""

    revision: int
    began_at: float


class HeldEvents(NamedTuple):
    """The state at one revision, in this process's numbering of the items. A removed event has the user −1."""

    revision: int
    scan: Scan
    products: Products
    user_keys: Indices
    timed: LiveEvents
    in_baskets: LinkedEvents
    entries: Entries
    verbs: list[Verb]
    one_in: int
    item_users: Indices
    first_times: Vector
    has_events: Mask

    def checkpoint(self, dataset: Dataset, numbering: Numbering) -> Checkpoint:
        timed = LiveEvents.newest([self.timed.at(self.timed.users >= 0)])
        in_baskets = self.in_baskets.in_order()
        entries = self.entries
        is_held = np.zeros(len(self.user_keys), bool)
        for users in timed.users, in_baskets.users, entries.users:
            is_held[users] = True
        user_rows = (is_held.cumsum() - 1).astype(np.int32)

        with_events = np.flatnonzero(self.has_events)
        items = np.union1d(with_events, self.products.of(with_events))
        size = items.max(initial=-1) + 1
        item_rows = np.zeros(size, np.int32)
        item_rows[items] = np.arange(len(items))
        arrays = {
            "user_keys": self.user_keys[is_held],
            "with_events": item_rows[with_events],
            "their_products": item_rows[self.products.of(with_events)],
            "item_users": grown(self.item_users, size, 0)[items],
            "first_times": np.append(self.first_times, np.full(size, np.inf))[items],
            **nested("entries", entries.renumbered(user_rows, item_rows)._asdict()),
        }
        for name, events in ("timed", timed), ("in_baskets", in_baskets):
            arrays |= nested(
                name, events._asdict() | {"users": user_rows[events.users], "items": item_rows[events.items]}
            )
        values = {
            "format": FORMAT,
            "scan": list(self.scan),
            "item_ids": [numbering.ids[item] for item in paced(items.tolist())],
            "verbs": list(map(list, self.verbs)),
            "one_in": self.one_in,
            "senses": _senses(dataset, dataset.event_types),
        }
        return Checkpoint(self.revision, arrays, values)

    @classmethod
    def of(
        cls, checkpoint: Checkpoint, dataset: Dataset, numbering: Numbering, products: Products
    ) -> "HeldEvents | None":
        """Return None if the events would now count otherwise, or for other products."""
        revision, arrays, values = checkpoint
        if values["format"] != FORMAT or values["senses"] != _senses(dataset, values["senses"]):
            return None
        items = numbering.number(values["item_ids"])
        with_events = items[arrays["with_events"]]
        if (products.of(with_events) != items[arrays["their_products"]]).any():
            return None
        size = items.max(initial=-1) + 1
        has_events = np.zeros(size, bool)
        has_events[with_events] = True
        item_users = np.zeros((size, 2), np.int64)
        item_users[items] = arrays["item_users"]
        first_times = np.full(size, np.inf)
        first_times[items] = arrays["first_times"]
        timed = LiveEvents(**under("timed", arrays))
        in_baskets = LinkedEvents(**under("in_baskets", arrays))
        entries = Entries(**under("entries", arrays))
        return cls(
            revision=revision,
            scan=Scan(*values["scan"]),
            products=products,
            user_keys=arrays["user_keys"],
            timed=timed._replace(users=timed.users.astype(np.int64), items=items[timed.items]),
            in_baskets=in_baskets._replace(items=items[in_baskets.items]),
            entries=Entries.joined([entries._replace(items=items[entries.items])]),
            verbs=list(map(Verb._make, values["verbs"])),
            one_in=values["one_in"],
            item_users=item_users,
            first_times=first_times,
            has_events=has_events,
        )


def _senses(dataset: Dataset, types: Iterable[str]) -> dict[str, str]:
    """A later release may read a type's name otherwise, which no log tells."""
    meanings = dataset.meanings
    return {name: repr((meanings.sense(name), meanings.verb_of_others(name))) for name in types}
