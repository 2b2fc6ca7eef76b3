"""Counting an experiment's users: each once, in their first variant, on the day of their first list.

A user's span is the `attribution_days` from that list on. Only those whose span is over are compared, or a variant
would gain by responses that merely come sooner. Of these, two counts are made:

- `in_span` responded within their span, to any list. It makes no difference on which visit they did.
- `to_old_lists` responded, within as many days of it, to a list of their span that is by now that old. It makes no
  difference how long they took, even where a list late in the span leaves less than that of the span.

What a user does with lists after their span is in `responders`, and in neither count.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numba import int64
from sqlalchemy import Connection, text

from solver.meanings import INTEREST
from solver.numerics.arrays import Indices, Mask
from solver.numerics.compiled import kernel, readonly
from store.impressions.counts import Grid, Period, attribution_span
from store.impressions.currencies import UNNAMED
from store.impressions.facts import VARIANT_BITS, Part
from store.impressions.lists import MICROS_PER_DAY
from store.impressions.placements import Experiment
from store.impressions.spending import Spending
from store.sql.datasets import Dataset

NEVER = 2**62
_VARIANT = 2**VARIANT_BITS - 1
_ABSORBED = f"""
    SELECT variant, day, absorbed_users FROM daily_lists
    WHERE dataset_id = :dataset AND experiment = :experiment AND absorbed_users > 0
    AND (day + 1) * {MICROS_PER_DAY} > :start AND day * {MICROS_PER_DAY} < :end
"""


class UserCounts(NamedTuple):
    """Some of one variant's users."""

    users: int = 0
    responders: int = 0
    """So far, however long each has had."""
    mixed: int = 0
    """Those who also saw another variant."""
    compared: int = 0
    """Those whose span is over."""
    in_span: int = 0
    to_old_lists: int = 0
    followed: int = 0
    """Those for whom a second span is over too."""
    absorbed: int = 0
    """Ids that drew this variant, and are not among `users` because they were merged with an earlier one."""
    spending: Spending = Spending()

    def plus(self, other: "UserCounts") -> "UserCounts":
        return total([self, other])


class Cohorts(NamedTuple):
    """An experiment's users."""

    by_variant: list[dict[int, UserCounts]]
    """Each by days since the epoch. A responder counts on the day of the first list that they responded to."""
    earliest: int | None
    """When the first was shown a list, in epoch microseconds."""
    currency: str = UNNAMED
    """That of their spending."""
    cap: float = 0
    """The most of one user's revenue that is compared."""

    @property
    def totals(self) -> list[UserCounts]:
        return [total(days.values()) for days in self.by_variant]


def total(parts: Iterable[UserCounts]) -> UserCounts:
    return _sum([UserCounts(), *parts])


def _sum(parts: Sequence[Any]) -> Any:
    """Add up numbers, or named tuples of them at any depth."""
    if isinstance(parts[0], tuple):
        return type(parts[0])(*map(_sum, zip(*parts, strict=True)))
    return sum(parts)


def cutoff_of(experiment: Experiment, span: int, now: int) -> int:
    """Return the time by which a user must have had their first list, to be compared."""
    return min(now, experiment.ended_at or now) - span


class Entries(NamedTuple):
    """How each user of a part came into a period."""

    since: Indices
    """When they were shown their first list in it, or `NEVER`."""
    variants: Indices
    """That of their first list of all."""
    is_mixed: Mask
    lists: Indices
    """Their number of lists, in the period or not."""

    @classmethod
    def of(cls, part: Part, period: Period, oldest: int) -> "Entries":
        """Lists from before `oldest` have expired."""
        facts = part.facts
        entries = cls(*_entries(np.ascontiguousarray(facts.users["lists"]), facts.lists, oldest, *period))
        entries.since[~part.is_current] = NEVER
        entries.lists[~part.is_current] = 0
        return entries


class UserCounter:
    """Counts the users of a period, a part at a time. A span may outlast the period, but not the experiment."""

    def __init__(self, dataset: Dataset, experiment: Experiment, grid: Grid, period: Period, now: int) -> None:
        self._dataset = dataset
        self._experiment = experiment
        self._grid = grid
        self._period = period
        self._span = attribution_span(dataset)
        self._cutoff = cutoff_of(experiment, self._span, now)
        self._sums = np.zeros((UserCounts._fields.index("absorbed"), grid.size), np.int64)
        self._earliest = NEVER

    def add(self, part: Part, entries: Entries) -> None:
        grid, span, cutoff = self._grid, self._span, self._cutoff
        users = np.flatnonzero(entries.since < NEVER)
        since = entries.since[users]
        cells = grid.cells(since, entries.variants[users])
        answered, responded, answered_in_time = self._first_responses(part)
        responders = np.flatnonzero((entries.since < NEVER) & (answered < self._period.end))
        # A response to a list after the period is in the span all the same.
        is_in_span = (since <= cutoff) & (responded[users] <= since + span)
        self._sums += [
            grid.sums(cells),
            grid.sums(grid.cells(answered[responders], entries.variants[responders])),
            grid.sums(cells[entries.is_mixed[users]]),
            grid.sums(cells[since <= cutoff]),
            grid.sums(cells[is_in_span]),
            grid.sums(cells[answered_in_time[users] <= np.minimum(cutoff, since + span)]),
            grid.sums(cells[since + span <= cutoff]),
        ]
        self._earliest = int(since.min(initial=self._earliest))

    def cohorts(self, connection: Connection, period: Period) -> Cohorts:
        """Return the users, with the ids that merges have absorbed on the days of a period."""
        by_variant: list[dict[int, UserCounts]] = [{} for _ in self._experiment.positions]
        for cell, variant, day in self._grid.filled(self._sums.sum(axis=0)):
            by_variant[variant][day] = UserCounts(*self._sums[:, cell].tolist())
        params = {"dataset": self._dataset.id, "experiment": self._experiment.id} | period._asdict()
        for variant, day, absorbed in connection.execute(text(_ABSORBED), params):
            by_variant[variant][day] = by_variant[variant].get(day, UserCounts())._replace(absorbed=absorbed)
        return Cohorts(by_variant, self._earliest if self._earliest < NEVER else None)

    def _first_responses(self, part: Part) -> Indices:
        """Return for each user the first list that they answered, their first response, and the first list that they
        answered within a span of it. Each is a time, or `NEVER`.
        """
        credits = part.facts.credits
        is_interest = np.array([self._dataset.meanings.of(name) in INTEREST for name in part.facts.types], bool)
        counts = (credits["shown_at"] >= self._period.start) & (credits["delay"] <= self._span)
        responses = np.flatnonzero(counts & is_interest[credits["type"]])
        users, shown_at, times = (credits[name][responses] for name in ("user", "shown_at", "time"))
        firsts = np.full((3, len(part.is_current)), NEVER)
        np.minimum.at(firsts[0], users, shown_at)
        np.minimum.at(firsts[1], users, np.maximum(times, shown_at))
        np.minimum.at(firsts[2], users, np.where(times <= shown_at + self._span, shown_at, NEVER))
        return firsts


@kernel(readonly(int64), readonly(int64), int64, int64, int64)
def _entries(counts: Indices, lists: Indices, oldest: int, start: int, end: int) -> Any:
    since = np.empty(len(counts), np.int64)
    variants = np.empty(len(counts), np.int64)
    is_mixed = np.empty(len(counts), np.bool_)
    unexpired = np.empty(len(counts), np.int64)
    place = 0
    for user, count in enumerate(counts):
        first = first_in_period = NEVER
        seen = kept = 0
        for shown in lists[place : place + count]:
            time = shown >> VARIANT_BITS
            kept += time >= oldest
            if oldest <= time < end:
                first = min(first, shown)
                first_in_period = min(first_in_period, time if time >= start else NEVER)
                seen |= 1 << (shown & _VARIANT)
        place += count
        since[user] = first_in_period
        variants[user] = first & _VARIANT
        is_mixed[user] = seen & (seen - 1) != 0
        unexpired[user] = kept
    return since, variants, is_mixed, unexpired
