"""Promotions: a share of a list's places is kept for the items that pass a filter.

The kept places are spread evenly, and follow from the shares alone, so a later page goes on where the last one ended.
Each takes the best passing product that is not listed yet. So no product comes later than its score would put it.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from typing import NamedTuple

from service.recommender.rules.caps import CapCounter, admitted
from service.recommender.rules.pool import Pool
from service.recommender.rules.resolution import Promoted
from service.state.costs import spend


class Merged(NamedTuple):
    """A list, and those of its products that a promotion placed."""

    products: list[int]
    promoted: set[int]


def with_promotions(
    pool: Pool,
    counter: CapCounter,
    promotions: Sequence[Promoted],
    pins: Mapping[int, int],
    length: int,
    preferred: Sequence[int],
) -> Merged:
    """Fill the places that no pin holds. One that its promotion cannot fill goes to the best product of any kind.

    `preferred` are the products to take first, in their order, where that is not the order of their scores.
    """
    spend(10 * length)
    good = pool.of_good_matches()
    ordinary = chain(filter(counter.admit, preferred), _products(pool, counter, length))
    passing = [_products(good.among(each.items), counter, 1 + int(each.share * length)) for each in promotions]
    merged = Merged([], set())
    for turn in _turns([each.share for each in promotions], pins, length):
        if turn is not None and (product := next(passing[turn], None)) is not None:
            merged.promoted.add(product)
        elif (product := next(ordinary, None)) is None:
            break
        merged.products.append(product)
    return merged


def _products(pool: Pool, counter: CapCounter, wanted: int) -> Iterator[int]:
    return (each.product for each in admitted(pool, counter, wanted))


def _turns(shares: Sequence[float], pins: Mapping[int, int], length: int) -> Iterator[int | None]:
    """Yield the promotion of each place that no pin holds: the one most behind, if all are by half a place."""
    given = [0] * len(shares)
    for place in range(length):
        if place not in pins:
            owed = [round(share * (place + 1), 9) - count for share, count in zip(shares, given, strict=True)]
            turn = owed.index(max(owed))
            is_due = sum(owed) >= 0.5
            given[turn] += is_due
            yield turn if is_due else None
