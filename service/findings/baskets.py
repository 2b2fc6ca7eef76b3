"""The pairs of products that share baskets far more often than chance would have it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import gammainc

from service.findings.chance import MIN_USERS, is_clear
from service.state.background import paced
from solver.models.live.baskets import VISIT_SECONDS
from solver.numerics.arrays import Indices, Mask, Sparse
from store.domain.feedback import Events

MAX_PRODUCTS = 1_000
"""Pairs are sought among the products that are in most baskets."""
MAX_CANDIDATES = 2_000
MIN_SHARE = 0.15
"""Of the baskets of the rarer product."""
MIN_LIFT = 2


class BasketLines(NamedTuple):
    """Some users' baskets, with a line for each distinct product in each."""

    users: Indices
    """The owner of each basket."""
    sizes: Indices
    products: Indices
    """Those of one basket after another."""

    @classmethod
    def of(cls, users: Indices, products: Indices, events: Events) -> "BasketLines":
        """A basket is one user's events of one basket id or, where they have none, those with no long pause between."""
        order = np.lexsort((events.times, events.baskets, users))
        order = order[(events.baskets[order] != 0) | ~np.isnan(events.times[order])]
        ids = events.baskets[order]
        follows_pause = (ids == 0) & (np.diff(events.times[order], prepend=np.nan) > VISIT_SECONDS)
        is_first = (np.diff(users[order], prepend=-1) != 0) | (ids != np.roll(ids, 1)) | follows_pause
        lines = np.unique((is_first.cumsum() - 1) << 32 | products[order])
        columns = users[order][is_first], np.bincount(lines >> 32), lines & 0xFFFFFFFF
        return cls._make(column.astype(np.int32) for column in columns)


class Pair(NamedTuple):
    """Two products, the rarer first, with the users and the baskets that had both."""

    first: int
    second: int
    users: int
    baskets: int
    baskets_of_first: int


def clear_pairs(parts: Sequence[BasketLines], listed: Mask) -> Iterator[Pair]:
    """Yield the pairs of listed products that stand out, the most users first. No product is in two.

    By chance, each other line of the first's baskets is the second as often as any line is. So neither a bestseller
    nor a wholesaler's long order makes a pair. The test counts a user once, however often they repeat their order.
    """
    lines = BasketLines._make(map(np.concatenate, zip(*parts, strict=True)))
    totals = np.bincount(lines.products, minlength=len(listed))
    products = np.argsort(-totals * listed, kind="stable")[:MAX_PRODUCTS]
    products = products[listed[products] & (totals[products] >= MIN_USERS)]
    starts = np.append(0, lines.sizes.cumsum())
    held = Sparse((np.ones(starts[-1], np.int32), lines.products, starts), (len(lines.sizes), len(listed)))[:, products]
    of_products = Sparse(held.T)
    counts = totals[products]

    together = np.tril((of_products @ held).toarray(), -1)
    firsts, seconds = np.nonzero(together >= np.maximum(MIN_USERS, MIN_SHARE * counts)[:, None])
    baskets = together[firsts, seconds]
    other_lines = of_products @ (lines.sizes - 1)
    lifts = baskets / (other_lines[firsts] * counts[seconds] / (starts[-1] - counts[firsts]))
    candidates = np.argsort(-baskets, kind="stable")
    candidates = candidates[lifts[candidates] >= MIN_LIFT][:MAX_CANDIDATES]

    baskets_of = np.split(of_products.indices, of_products.indptr[1:-1])

    def users_of(candidate: int) -> int:
        both = np.intersect1d(baskets_of[firsts[candidate]], baskets_of[seconds[candidate]], assume_unique=True)
        return len(np.unique(lines.users[both]))

    users = np.array([users_of(candidate) for candidate in paced(candidates.tolist())], np.int64)
    # The chance that a Poisson count reaches `users`.
    chances = gammainc(users, users / lifts[candidates])
    stands_out = (users >= MIN_USERS) & is_clear(chances, len(products) * (len(products) - 1) // 2)
    used: set[int] = set()
    for place in np.argsort(-users, kind="stable").tolist():
        candidate = candidates[place]
        first, second = products[[firsts[candidate], seconds[candidate]]].tolist()
        if stands_out[place] and used.isdisjoint((first, second)):
            used |= {first, second}
            yield Pair(first, second, int(users[place]), int(baskets[candidate]), int(totals[first]))
