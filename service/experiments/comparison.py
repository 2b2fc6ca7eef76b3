"""Comparing variants by a metric, over the span that all the compared users have had.

A result may merely come sooner, so a second count checks the first, and an interval covers the intervals of both.
For responses, `store.impressions.cohorts` has the two counts. For purchases, the second is over two spans. That delays
a verdict by a span, so it is made only where the variant that is behind is seen to catch up.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from pydantic import BaseModel

from service.experiments.statistics import ALPHA, Interval, Revenues, Sample, lift_interval
from store.domain.placements import Metric
from store.impressions.cohorts import UserCounts

_CATCHING_UP = 1.64
"""In standard errors. A false alarm here only delays a verdict."""


class Lift(BaseModel):
    """The metric relative to the control's, where 0.2 is a fifth more, with its 95% interval."""

    estimate: float
    low: float
    high: float


def so_far(counts: UserCounts) -> Sample:
    return Sample(counts.users, counts.responders)


@dataclass(frozen=True)
class Comparison:
    """An experiment's variants, which the methods take by position. The first is the control."""

    variants: Sequence[UserCounts]
    metric: Metric
    cap: float = 0

    @property
    def rivals(self) -> list[int]:
        """Those that have users, but for the control."""
        return [position for position, counts in enumerate(self.variants) if position and counts.users]

    def means(self, base: int, other: int) -> tuple[float, float]:
        """Return the metric of two variants' compared users, within their span."""
        if self.metric == "revenue":
            return self._revenues(base, other)[0].means
        return self._samples(base)[0].rate, self._samples(other)[0].rate

    def intervals(self, base: int, other: int) -> list[Interval]:
        """Return the lifts that each count still allows. The first is within the span."""
        alpha = self._alpha
        counts = 2 if self.metric == "response" or self._is_catching_up(base, other) else 1
        if self.metric == "revenue":
            return [revenues.lift_interval(alpha) for revenues in self._revenues(base, other)[:counts]]
        pairs = dict.fromkeys(zip(self._samples(base), self._samples(other), strict=True))
        return [lift_interval(*samples, alpha) for samples in list(pairs)[:counts]]

    def interval(self, base: int, other: int) -> Interval:
        lows, highs = zip(*self.intervals(base, other), strict=True)
        return Interval(min(lows), max(highs))

    def lifts(self) -> list[Lift | None]:
        """Return each variant's lift over the control, which has none."""
        lift_of = self._response_lift if self.metric == "response" else self._lift
        return [lift_of(position) if position in self.rivals else None for position in range(len(self.variants))]

    def winner(self) -> int | None:
        """Return the best variant that beats the control, or 0 if the control beats all, or None."""
        intervals = {position: self.interval(0, position) for position in self.rivals}
        if better := [position for position, interval in intervals.items() if interval.low > 0]:
            return max(better, key=lambda position: (self.estimate(position), self.means(0, position)[1]))
        return 0 if intervals and all(interval.high < 0 for interval in intervals.values()) else None

    def estimate(self, other: int, base: int = 0) -> float:
        """Return a variant's lift, which is infinite if the base has nothing."""
        of_base, of_other = self.means(base, other)
        return of_other / of_base - 1 if of_base else math.inf

    @property
    def _alpha(self) -> float:
        """The part of `ALPHA` that each comparison with the control gets."""
        return ALPHA / (len(self.variants) - 1)

    def _samples(self, position: int) -> list[Sample]:
        counts = self.variants[position]
        if self.metric == "response":
            return [Sample(counts.compared, counts.in_span), Sample(counts.compared, counts.to_old_lists)]
        return [
            Sample(counts.compared, round(counts.spending.in_span.buyers)),
            Sample(counts.followed, round(counts.spending.in_two_spans.buyers)),
        ]

    def _is_catching_up(self, base: int, other: int) -> bool:
        """Whether more users bought after their span in the variant that was behind within it."""
        of_base, of_other = self.means(base, other)
        behind, ahead = (self.variants[each] for each in ((base, other) if of_base < of_other else (other, base)))
        if not (late := behind.spending.late_buyers + ahead.spending.late_buyers):
            return False
        share = behind.compared / (behind.compared + ahead.compared)
        return behind.spending.late_buyers - share * late > _CATCHING_UP * math.sqrt(late * share * (1 - share))

    def _revenues(self, base: int, other: int) -> list[Revenues]:
        pair = self.variants[base], self.variants[other]
        return [
            Revenues.of([each.compared for each in pair], [each.spending.in_span for each in pair], self.cap),
            Revenues.of([each.followed for each in pair], [each.spending.in_two_spans for each in pair], self.cap),
        ]

    def _lift(self, position: int) -> Lift | None:
        low, high = self.interval(0, position)
        return None if math.isinf(high) else _within(self.estimate(position), low, high)

    def _response_lift(self, position: int) -> Lift | None:
        control, other = self.variants[0], self.variants[position]
        if not control.responders:
            return None
        low, high = self.interval(0, position)
        if math.isinf(high):
            # Too few are compared. The responses so far still bound the lift, though all the rest may yet respond.
            low = max(low, lift_interval(Sample(control.users, control.users), so_far(other), self._alpha).low)
            high = lift_interval(so_far(control), Sample(other.users, other.users), self._alpha).high
        if control.in_span and other.compared:
            return _within(self.estimate(position), low, high)
        return _within(so_far(other).rate / so_far(control).rate - 1, low, high)


def _within(estimate: float, low: float, high: float) -> Lift:
    return Lift(estimate=min(max(estimate, low), high), low=low, high=high)
