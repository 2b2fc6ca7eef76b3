"""Counting an experiment's lists, credited events and revenue, by variant and by the day of the list.

Ignored users are left out here, and not when their lists are logged, so that a change of the flag holds for the past.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import Connection, func, select, text

from solver.numerics.arrays import Indices
from store.impressions.facts import Part, Rows
from store.impressions.lists import MICROS_PER_DAY
from store.impressions.placements import Experiment, list_placements
from store.sql.database import Database
from store.sql.datasets import Dataset
from store.sql.tables import credits

_OF_EXPERIMENT = "dataset_id = :dataset AND experiment = :experiment"
IN_PERIOD = "shown_at >= :start AND shown_at < :end"
_WHOLE_DAYS = f"""
    SELECT variant, day, lists, lists_without_user FROM daily_lists
    WHERE {_OF_EXPERIMENT} AND day >= :start AND day < :end
"""
_PART_OF_DAY = f"""
    SELECT variant, count(*), count(*) - count(user_id) FROM impressions
    WHERE {_OF_EXPERIMENT} AND {IN_PERIOD} GROUP BY variant
"""
_OF_IGNORED = f"""
    SELECT variant, shown_at / {MICROS_PER_DAY}, count(*) FROM impressions
    WHERE {_OF_EXPERIMENT} AND shown_at + 0 >= :start AND shown_at + 0 < :end
    AND user_id IN (SELECT user_id FROM ignore_changes WHERE dataset_id = :dataset AND ignored) GROUP BY 1, 2
"""


class Period(NamedTuple):
    """From `start` up to but not including `end`, in epoch microseconds. By default, all time."""

    start: int = 0
    end: int = 10**7 * MICROS_PER_DAY


@dataclass
class DayCounts:
    """One variant's lists of one day, and what they led to."""

    lists: int = 0
    lists_without_user: int = 0
    events: dict[str, int] = field(default_factory=dict)
    payments: dict[str, int] = field(default_factory=dict)
    """The number of events that brought revenue, by their currency."""
    revenue: dict[str, float] = field(default_factory=dict)


class CreditCount(NamedTuple):
    """The number of events credited to one variant. Without variants its name is empty."""

    placement: str
    variant: str
    events: int


Days = dict[int, DayCounts]
"""By days since the epoch."""


class MiscountError(Exception):
    """Stored facts have other lists than the rows have, as when some were written long after they were shown."""


class Grid(NamedTuple):
    """The days that have lists, each with a cell for each variant."""

    first_day: int
    days: int
    variants: int

    @classmethod
    def of(cls, lists: Sequence[Days]) -> "Grid":
        active = [day for days in lists for day in days]
        return cls(min(active, default=0), max(active, default=-1) + 1 - min(active, default=0), len(lists))

    @property
    def size(self) -> int:
        return self.days * self.variants

    def cells(self, times: Indices, variants: Indices) -> Indices:
        """Return the cells of some lists, or raise MiscountError if one is on none of the days."""
        cells = (times // MICROS_PER_DAY - self.first_day) * self.variants + variants
        if len(cells) and not 0 <= cells.min() <= cells.max() < self.size:
            raise MiscountError
        return cells

    def sums(self, cells: Indices, weights: Any = None) -> Any:
        """Return each cell's count, or its sum of weights."""
        return np.bincount(cells, weights, self.size)

    def filled(self, counts: Indices) -> Iterator[tuple[int, int, int]]:
        """Yield each cell that has a count, with its variant and its day."""
        for cell in np.flatnonzero(counts).tolist():
            yield cell, cell % self.variants, self.first_day + cell // self.variants


class CreditCounter:
    """Adds up the events and the revenue that are credited to the lists of a period, a part at a time."""

    def __init__(self, grid: Grid, period: Period, span: int) -> None:
        self._grid = grid
        self._period = period
        self._span = span
        self._events: defaultdict[str, Any] = defaultdict(int)
        self._payments: defaultdict[str, Any] = defaultdict(int)
        self._revenue: defaultdict[str, Any] = defaultdict(int)

    def add(self, part: Part) -> None:
        grid = self._grid
        types = part.facts.types
        cells, type_of = self._counted(part, part.facts.credits, "type")
        events = np.bincount(type_of * np.int64(grid.size) + cells, minlength=len(types) * grid.size)
        for name, counts in zip(types, events.reshape(-1, grid.size), strict=True):
            self._events[name] += counts
        cells, currencies, amounts = self._counted(part, part.facts.earnings, "currency", "amount")
        for currency in set(currencies.tolist()):
            own = currencies == currency
            self._payments[currency.decode()] += grid.sums(cells[own])
            self._revenue[currency.decode()] += grid.sums(cells[own], amounts[own])

    def write_to(self, lists: Sequence[Days]) -> None:
        for name in sorted(self._events):
            for cell, variant, day in self._grid.filled(self._events[name]):
                lists[variant].setdefault(day, DayCounts()).events[name] = int(self._events[name][cell])
        for currency, payments in self._payments.items():
            for cell, variant, day in self._grid.filled(payments):
                counts = lists[variant].setdefault(day, DayCounts())
                counts.payments[currency] = int(payments[cell])
                counts.revenue[currency] = float(self._revenue[currency][cell])

    def _counted(self, part: Part, rows: Rows, *names: str) -> list[Any]:
        """Return the cells of the rows that count, and some of their columns."""
        shown_at = rows["shown_at"]
        in_period = (shown_at >= self._period.start) & (shown_at < self._period.end)
        counts = np.flatnonzero(in_period & (rows["delay"] <= self._span) & part.is_current[rows["user"]])
        return [self._grid.cells(shown_at[counts], rows["variant"][counts]), *(rows[name][counts] for name in names)]


def count_lists(connection: Connection, dataset: Dataset, experiment: Experiment, period: Period) -> list[Days]:
    """Return each variant's lists, on the days when it has any."""

    def rows(query: str, of: Period) -> Sequence[Any]:
        return connection.execute(
            text(query), {"dataset": dataset.id, "experiment": experiment.id} | of._asdict()
        ).all()

    touched = Period(period.start // MICROS_PER_DAY, -(-period.end // MICROS_PER_DAY))
    counts = {(variant, day): DayCounts(*lists) for variant, day, *lists in rows(_WHOLE_DAYS, touched)}
    for day in {day for _, day in counts}:
        part = Period(max(period.start, day * MICROS_PER_DAY), min(period.end, (day + 1) * MICROS_PER_DAY))
        if part.end - part.start < MICROS_PER_DAY:
            counts |= {(variant, day): DayCounts() for variant in experiment.positions}
            counts |= {(variant, day): DayCounts(*lists) for variant, *lists in rows(_PART_OF_DAY, part)}
    for variant, day, lists in rows(_OF_IGNORED, period) if dataset.ignored_revision else ():
        counts[variant, day].lists -= lists
    return [
        {day: own for (variant, day), own in counts.items() if variant == position and own.lists}
        for position in experiment.positions
    ]


def count_credits(db: Database, dataset: Dataset) -> Iterator[CreditCount]:
    """Count the credited events of each variant of the running experiments."""
    counting = select(func.count()).where(
        credits.c.dataset_id == dataset.id,
        credits.c.delay <= attribution_span(dataset),
        text(dataset.not_ignored("credits.user_id")),
    )
    for placement in list_placements(db, dataset) if dataset.placements_revision else ():
        own = counting.where(credits.c.experiment == placement.experiment)
        for position, name in enumerate([variant.name for variant in placement.variants] or [""]):
            with db.read() as connection:
                events = connection.execute(own.where(credits.c.variant == position)).scalar_one()
            yield CreditCount(placement.name, name, events)


def attribution_span(dataset: Dataset) -> int:
    """Return `attribution_days` in microseconds."""
    return round(dataset.settings.attribution_days * MICROS_PER_DAY)
