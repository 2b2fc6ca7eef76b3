"""What people put in one basket with the items of a cart, read off the newest baskets when it is asked for.

A basket is one user's events with one basket id or, where they have none, those close in time. Purchases and other
events make separate baskets. Each basket b that holds the cart's item i gives each of its other items

    recency · (items that b shares with the cart)² / (size of b) / √(baskets of i + 3)

so a basket that is much like the cart counts for most, and a wholesaler's long order for little.
"""

from collections.abc import Sequence
from threading import RLock
from typing import Any, NamedTuple

import numpy as np
from numba import float64, int32, int64

from solver.models.item_table import Links
from solver.models.live.events import MAX_EVENTS, scrambled
from solver.models.live.lists import ITEM, LINKS, NEWER, OLDER, USER, grown, link_events, unlink_events
from solver.numerics.arrays import Indices, Mask, Vector
from solver.numerics.compiled import inlined, kernel, readonly

VISIT_SECONDS = 1_800
"""Events with no basket id are in one basket with those this close to them."""
OCCURRENCES = 1_000
"""An item's newest baskets that are read."""
CART_OCCURRENCES = 10_000
"""The same for a whole cart, whose items share them."""
REACH = 100
"""An event is paired with at most this many on either side, however large its basket."""
COUNTED_REACH = 1_000
"""The same where users are counted, in a basket that has an id. A shop can check that count against its orders."""
BASKETS_PER_USER = 5
"""Of one item. No more count, so that a robot cannot own the list."""
HALF_WEIGHT_SECONDS = 60 * 86_400
"""A basket that is this much older than its item's newest counts by half."""
_STRAYS = 10
"""A basket may be interrupted by this many events of the user's other baskets."""
_TIE_BITS = 24


class BasketEvents(NamedTuple):
    """Positive events, as columns in any order."""

    users: Indices
    items: Indices
    times: Vector
    """Epoch seconds, or NaN."""
    basket_keys: Indices
    """A hash of the basket id, or 0 for none."""
    pair_keys: Indices
    """A hash of the user and the item, which orders a basket alike in every process."""
    is_purchase: Mask

    @classmethod
    def newest(cls, parts: Sequence["BasketEvents"]) -> "BasketEvents":
        """Join sets of events. If they are too many, keep the newest purchases, and then the newest others."""
        none = np.zeros(0, np.int64)
        nothing = cls(none, none, np.zeros(0), none, none, np.zeros(0, bool))
        events = cls._make(map(np.concatenate, zip(nothing, *parts, strict=True)))
        if len(events.users) <= MAX_EVENTS:
            return events
        order = np.lexsort((events.pair_keys, np.nan_to_num(events.times, nan=-np.inf), events.is_purchase))
        return cls._make(column[order[-MAX_EVENTS:]] for column in events)


class LinkedEvents(NamedTuple):
    """Events as the baskets hold them. One that has been removed has the user −1."""

    users: Indices
    items: Indices
    is_purchase: Mask
    times: Vector
    """Epoch seconds, or −∞."""
    ties: Indices
    """Orders the events of one time. Its high bits are the basket's."""

    def in_order(self) -> "LinkedEvents":
        """Return those that are left, oldest first."""
        order = np.lexsort((self.ties, self.times))
        order = order[self.users[order] >= 0]
        return LinkedEvents._make(column[order] for column in self)


class Baskets:
    """A dataset's baskets, in the linked lists of `solver.models.live.lists`. Purchases have the odd lists."""

    def __init__(self) -> None:
        self.count = 0
        """The events that were ever added, removed ones too."""
        self.lock = RLock()
        self._links: Indices = np.zeros((0, LINKS), np.int32)
        self._times: Vector = np.zeros(0)
        self._ties: Indices = np.zeros(0, np.int64)
        self._of_users = np.zeros(0, np.int32)
        self._of_items = np.zeros(0, np.int32)

    @property
    def size(self) -> int:
        """The bytes that it takes."""
        return self._links.nbytes + self._times.nbytes + self._ties.nbytes

    def remove(self, users: Indices, items: Indices) -> None:
        """Remove the events of some pairs, in which −1 stands for every user or every item."""
        with self.lock:
            for kind in (0, 1):
                unlink_events(self._links, self._of_users, self._of_items, 2 * users + kind, 2 * items + kind)

    def add(self, events: BasketEvents) -> None:
        times = np.fmax(events.times, -np.inf)
        baskets = np.where(events.basket_keys, events.basket_keys >> _TIE_BITS | 1, 0)
        ties = baskets << _TIE_BITS | scrambled(events.pair_keys) >> 32 & (2**_TIE_BITS - 1)
        self.link(LinkedEvents(events.users, events.items, events.is_purchase, times, ties).in_order())

    def held(self) -> LinkedEvents:
        """Return the events as they are now. Later changes leave the result as it is."""
        with self.lock:
            links = self._links[: self.count]
            times, ties = self._times[: self.count], self._ties[: self.count]
            return LinkedEvents(links[:, USER] >> 1, links[:, ITEM] >> 1, links[:, ITEM] & 1 == 1, times, ties)

    def link(self, events: LinkedEvents) -> None:
        """Add events that are in order."""
        with self.lock:
            added = slice(self.count, self.count + len(events.users))
            self.count = added.stop
            self._links = grown(self._links, self.count, 0)
            self._times = grown(self._times, self.count, 0)
            self._ties = grown(self._ties, self.count, 0)
            self._of_users = grown(self._of_users, 2 * events.users.max(initial=-1) + 2, -1)
            self._of_items = grown(self._of_items, 2 * events.items.max(initial=-1) + 2, -1)
            self._links[added, USER] = 2 * events.users + events.is_purchase
            self._links[added, ITEM] = 2 * events.items + events.is_purchase
            self._times[added] = events.times
            self._ties[added] = events.ties
            link_events(self._links, self._times, self._ties, self._of_users, self._of_items, added.start, added.stop)

    def companions(self, cart: Indices, at: float, *, purchases: bool, gap: float = VISIT_SECONDS) -> Links:
        """Return what shares a basket with these distinct items, up to a time. An infinite gap ignores basket ids."""
        occurrences = min(OCCURRENCES, CART_OCCURRENCES // max(len(cart), 1))
        with self.lock:
            lists = self._links, self._times, self._ties, self._of_items
            found = _companions(*lists, len(self._of_users), 2 * cart + purchases, at, gap, occurrences)
        return Links.of_segments(*found)

    def users_of_both(self, first: int, second: int, at: float, *, purchases: bool) -> int:
        """Count the users who had two items in one basket up to a time, among the newest baskets of the rarer."""
        with self.lock:
            lists = self._links, self._times, self._ties, self._of_items
            return int(_users_of_both(*lists, 2 * first + purchases, 2 * second + purchases, at))


@inlined
def _read_basket(links: Any, times: Any, ties: Any, event: int, at: float, gap: float, members: Any) -> int:
    """Put the items of the other events in an event's basket in `members`, and return how many there are."""
    basket = ties[event] >> _TIE_BITS
    count = 0
    for direction in (NEWER, OLDER):
        other = links[event, direction + USER]
        strays = 0
        for _ in range(len(members) // 2 if basket else REACH):
            if other < 0 or times[other] > at or strays > _STRAYS:
                break
            is_near = times[other] == times[event] or abs(times[other] - times[event]) <= gap
            if gap == np.inf or (ties[other] >> _TIE_BITS == basket and (basket != 0 or is_near)):
                members[count] = links[other, ITEM]
                count += 1
            else:
                strays += 1
            other = links[other, direction + USER]
    return count


@kernel(readonly(int32, 2), readonly(float64), readonly(int64), readonly(int32), int64, int64, float64)
def _users_of_both(links: Any, times: Any, ties: Any, of_items: Any, first: int, second: int, at: float) -> int:
    if max(first, second) >= len(of_items):
        return 0
    of_first = of_items[first]
    of_second = of_items[second]
    for _ in range(OCCURRENCES):
        if of_first >= 0 and of_second >= 0:
            of_first = links[of_first, OLDER + ITEM]
            of_second = links[of_second, OLDER + ITEM]
    event, other = (of_items[first], second) if of_first < 0 else (of_items[second], first)
    members = np.empty(2 * COUNTED_REACH, np.int32)
    users = set()
    for _ in range(OCCURRENCES):
        if event < 0:
            break
        if (
            times[event] <= at
            and other in members[: _read_basket(links, times, ties, event, at, VISIT_SECONDS, members)]
        ):
            users.add(links[event, USER])
        event = links[event, OLDER + ITEM]
    return len(users)


@kernel(
    readonly(int32, 2),
    readonly(float64),
    readonly(int64),
    readonly(int32),
    int64,
    readonly(int64),
    float64,
    float64,
    int64,
)
def _companions(
    links: Any, times: Any, ties: Any, of_items: Any, users: int, cart: Any, at: float, gap: float, occurrences: int
) -> Any:
    members = np.empty(2 * REACH, np.int32)
    items = np.empty(len(cart) * min(2 * REACH * occurrences, len(of_items)), np.int64)
    weights = np.empty(len(items))
    ends = np.empty(len(cart), np.int64)
    # For each item: one past its entry in `items`, and one past the event whose basket last held it.
    entries = np.zeros(len(of_items), np.int32)
    marks = np.zeros(len(of_items), np.int32)
    in_cart = np.zeros(len(of_items), np.bool_)
    for source in cart:
        if source < len(of_items):
            in_cart[source] = True
    baskets_of_user = np.zeros(users, np.uint8)
    read_users = np.empty(occurrences, np.int32)
    count = 0
    for segment, source in enumerate(cart):
        first = count
        read = 0
        total = 0.0
        newest = -np.inf
        event = of_items[source] if source < len(of_items) else -1
        while event >= 0 and read < occurrences:
            user = links[event, USER]
            if times[event] <= at and baskets_of_user[user] < BASKETS_PER_USER:
                baskets_of_user[user] += 1
                read_users[read] = user
                read += 1
                newest = max(newest, times[event])
                weight = (
                    1.0 if times[event] == newest else 1 / (1 + min((newest - times[event]) / HALF_WEIGHT_SECONDS, 10))
                )
                total += weight
                size = 0
                overlap = 1
                for item in members[: _read_basket(links, times, ties, event, at, gap, members)]:
                    if item != source and marks[item] != event + 1:
                        marks[item] = event + 1
                        overlap += in_cart[item]
                        members[size] = item
                        size += not in_cart[item]
                weight *= overlap**2 / (size + overlap)
                for item in members[:size]:
                    if entries[item] <= first:
                        items[count] = item // 2
                        weights[count] = 0
                        count += 1
                        entries[item] = count
                    weights[entries[item] - 1] += weight
            event = links[event, OLDER + ITEM]
        for user in read_users[:read]:
            baskets_of_user[user] = 0
        for entry in range(first, count):
            weights[entry] /= np.sqrt(total + 3)
        ends[segment] = count
    return items[:count].copy(), weights[:count].copy(), ends
