"""What an experiment's users bought after their first list, through it or not, as the sums that a comparison needs.

Revenue has a heavy tail, so each user's is capped. What they spent before the experiment is its covariate.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from solver.numerics.arrays import Indices, Mask, Vector
from store.domain.limits import MAX_VARIANTS
from store.impressions.lists import MICROS_PER_DAY, latest_meant

CAP_BUYERS = 200
"""The fewest buyers from whom a cap is taken, if there are so many."""
_CAP_QUANTILE = 0.99
_CAP_MEDIANS = 5
"""Where all orders are alike, the quantile alone would hide a variant that makes them larger."""


class Shoppers(NamedTuple):
    """The users of an experiment who have bought something, before it or during it."""

    variants: Indices
    since: Indices
    """When each was shown their first list, in epoch microseconds."""
    priors: Vector
    """What each spent before the experiment."""


class Purchases(NamedTuple):
    """Those that no refund has wholly cancelled."""

    shoppers: Indices
    """Places in the `Shoppers`."""
    times: Indices
    amounts: Vector
    """Less refunds. Zero in any other currency than the one that is counted."""


class Spent(NamedTuple):
    """Sums over some users of their capped revenue y, whose covariate is x."""

    buyers: float = 0
    y: float = 0
    yy: float = 0
    xy: float = 0
    x: float = 0
    xx: float = 0


class Spending(NamedTuple):
    """What some of one variant's users bought."""

    buyers: float = 0
    revenue: float = 0
    """These two are of all users, to date, and uncapped."""
    in_span: Spent = Spent()
    late_buyers: float = 0
    """The compared users who have bought in a second span, so far."""
    in_two_spans: Spent = Spent()
    """Of the users for whom that one is over too."""


class Shopping(NamedTuple):
    """An experiment's shoppers with their purchases. Times are microseconds."""

    shoppers: Shoppers
    purchases: Purchases
    span: int
    cutoff: int
    """A user is compared if their first list came by then."""

    def cap(self, earlier: Vector) -> float:
        """Return the most revenue that counts for one user. `earlier` is what buyers spent in a span, before it began.

        A shop with too few of those also gives the experiment's first buyers, whatever their variant.
        """
        if len(earlier) < CAP_BUYERS:
            revenue = self._revenue(self._within(self.span))
            buyers = np.flatnonzero((revenue > 0) & (self.shoppers.since <= self.cutoff))
            first = buyers[np.lexsort((revenue[buyers], self.shoppers.since[buyers]))[: CAP_BUYERS - len(earlier)]]
            earlier = np.append(earlier, revenue[first])
        return cap_of(earlier)

    def by_day(self, cap: float) -> Iterator[tuple[int, int, Spending]]:
        """Yield a variant, a day since the epoch, and the spending of the users who had their first list there."""
        shoppers = self.shoppers
        keys = shoppers.since // MICROS_PER_DAY * MAX_VARIANTS + shoppers.variants
        cohorts, cohort_of = np.unique(keys, return_inverse=True)

        def sums(*columns: Vector | Mask) -> list[list[float]]:
            return np.transpose([np.bincount(cohort_of, column, len(cohorts)) for column in columns]).tolist()

        def spent(spans: int) -> list[Spent]:
            is_compared = shoppers.since <= self.cutoff - (spans - 1) * self.span
            counted = self._within(spans * self.span) & is_compared[self.purchases.shoppers]
            y = self._revenue(counted).clip(0, cap)
            x = shoppers.priors * is_compared
            return list(map(Spent._make, sums(self._bought(counted), y, y * y, x * y, x, x * x)))

        ever = self._within(np.inf)
        is_late = self._bought(self._within(2 * self.span) & ~self._within(self.span)) & (shoppers.since <= self.cutoff)
        to_date = sums(self._bought(ever), self._revenue(ever), is_late)
        parts = zip(cohorts.tolist(), to_date, spent(1), spent(2), strict=True)
        for key, (buyers, revenue, late_buyers), in_span, in_two_spans in parts:
            day, variant = divmod(key, MAX_VARIANTS)
            yield variant, day, Spending(buyers, revenue, in_span, late_buyers, in_two_spans)

    def _within(self, length: float) -> Mask:
        times = self.purchases.times
        since = self.shoppers.since[self.purchases.shoppers]
        return (latest_meant(times) >= since) & (times - since <= length)

    def _revenue(self, counted: Mask) -> Vector:
        amounts = self.purchases.amounts * counted
        return np.bincount(self.purchases.shoppers, amounts, len(self.shoppers.since)).astype(np.float64)

    def _bought(self, counted: Mask) -> Mask:
        return np.bincount(self.purchases.shoppers[counted], minlength=len(self.shoppers.since)) > 0


def cap_of(amounts: Vector) -> float:
    """Return a bound that few of these positive amounts pass, or zero if there are none."""
    if not len(amounts):
        return 0
    median, high = np.quantile(amounts, [0.5, _CAP_QUANTILE], method="lower")
    return float(max(high, _CAP_MEDIANS * median))
