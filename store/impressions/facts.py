"""An experiment's facts: what each user was shown, responded to and paid, as arrays.

They hold for any period, currency, metric and `attribution_days`, so every report is a sum over them. They come in
parts, each with all the facts of some users. Times are epoch microseconds, and `user` is a place in the part's users.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import orjson
from numpy.typing import NDArray

from solver.numerics.arrays import Indices, Mask

VARIANT_BITS = 4
"""A list is one number: its time, and below that its variant."""

Rows = NDArray[Any]

_OF_LIST = [("user", "<i4"), ("variant", "<i4"), ("shown_at", "<i8"), ("delay", "<i8")]
_MONEY = [("amount", "<f8"), ("currency", "S4")]
USER = np.dtype([("key", "<i8"), ("lists", "<i8")])
CREDIT = np.dtype([*_OF_LIST, ("time", "<i8"), ("type", "<i4")])
EARNING = np.dtype([*_OF_LIST, *_MONEY])
PURCHASE = np.dtype([("user", "<i4"), ("time", "<i8"), *_MONEY])
EARLIER = np.dtype([("user", "<i4"), ("time", "<i8"), *_MONEY, ("merged_at", "<f8")])
_OF_USERS = {"credits": CREDIT, "earnings": EARNING, "purchases": PURCHASE, "earlier": EARLIER}
_DTYPES = {"users": USER, "lists": np.dtype("<i8"), **_OF_USERS}


class Facts(NamedTuple):
    """One part. It may have users with no list, and so say that a user has none any more."""

    users: Rows
    """Each one's number of lists, and a hash of their id. The hash is zero in facts that are read for one report."""
    lists: Indices
    """User by user."""
    credits: Rows
    """Their `type` is a place in `types`."""
    earnings: Rows
    """The credited payments, less refunds."""
    purchases: Rows
    """All that stand since the experiment began, less refunds. One with no revenue has NaN."""
    earlier: Rows
    """The payments before it began, each with the time in seconds of the last merge into its user, or zero."""
    types: Sequence[str]

    @classmethod
    def from_bytes(cls, cells: Sequence[bytes]) -> Self:
        *arrays, types = cells
        tables = {name: np.frombuffer(cell, _DTYPES[name]) for name, cell in zip(_DTYPES, arrays, strict=True)}
        return cls(**tables, types=orjson.loads(types))

    def to_bytes(self) -> dict[str, bytes]:
        return {name: getattr(self, name).tobytes() for name in _DTYPES} | {"types": orjson.dumps(self.types)}

    def is_among(self, sorted_keys: Indices) -> Mask:
        """Say for each user whether they have one of these keys."""
        keys = self.users["key"]
        if not len(sorted_keys):
            return np.zeros(len(keys), bool)
        return sorted_keys.take(sorted_keys.searchsorted(keys), mode="clip") == keys

    def updated(self, newer: "Facts") -> "Facts":
        """Return one part with the users of both. For a user of both, the newer facts stand."""
        stays = ~self.is_among(np.sort(newer.users["key"]))
        places = len(newer.users) + stays.cumsum() - 1
        kept = {name: (rows := getattr(self, name))[stays[rows["user"]]] for name in _OF_USERS}
        for rows in kept.values():
            rows["user"] = places[rows["user"]]
        types = list(dict.fromkeys([*newer.types, *self.types]))
        kept["credits"]["type"] = np.array(list(map(types.index, self.types)), np.int32)[kept["credits"]["type"]]
        kept |= {"users": self.users[stays], "lists": self.lists[stays.repeat(self.users["lists"])]}
        return Facts(**{name: np.concatenate([getattr(newer, name), rows]) for name, rows in kept.items()}, types=types)


class Part(NamedTuple):
    """Facts, and for each of their users whether no newer part has them."""

    facts: Facts
    is_current: Mask
