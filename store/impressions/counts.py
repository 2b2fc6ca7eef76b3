"""Counting an experiment's lists, credited events and revenue, by variant and by the day of the list.

Ignored users are left out here, and not when their lists are logged, so that a change of the flag holds for the past.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sqlalchemy import Connection, Row, TextClause, func, select, text

from store.impressions.currencies import UNNAMED
from store.impressions.lists import MICROS_PER_DAY
from store.impressions.pair_events import read_pair_events
from store.impressions.placements import Experiment, list_placements
from store.impressions.revenue import net_revenues
from store.sql.database import Database
from store.sql.datasets import Dataset
from store.sql.tables import credits

_PAYMENTS_AT_ONCE = 5_000
_OF_VARIANT = "dataset_id = :dataset AND experiment = :experiment AND variant = :variant"
IN_PERIOD = "shown_at >= :start AND shown_at < :end"
_WHOLE_DAYS = f"""
    SELECT day, lists, lists_without_user FROM daily_lists WHERE {_OF_VARIANT} AND day >= :start AND day < :end
"""
_PART_OF_DAY = f"SELECT count(*), count(*) - count(user_id) FROM impressions WHERE {_OF_VARIANT} AND {IN_PERIOD}"
_OF_IGNORED = f"""
    SELECT shown_at / {MICROS_PER_DAY}, count(*) FROM impressions
    WHERE {_OF_VARIANT} AND {IN_PERIOD}
    AND user_id IN (SELECT user_id FROM ignore_changes WHERE dataset_id = :dataset AND ignored) GROUP BY 1
"""
_CREDITED = f"FROM credits e WHERE {_OF_VARIANT} AND {IN_PERIOD} AND delay <= :delay AND {{not_ignored}}"
_EVENTS = f"SELECT shown_at / {MICROS_PER_DAY}, type, count(*) {_CREDITED} GROUP BY 1, 2"
_WITH_REVENUE = f'SELECT user_id, item_id, type, "timestamp", shown_at {_CREDITED} AND revenue IS NOT NULL'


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


Days = defaultdict[int, DayCounts]
"""By days since the epoch."""


def count_variant(
    connection: Connection, dataset: Dataset, experiment: Experiment, variant: int, period: Period
) -> Days:
    days = count_lists(connection, dataset, experiment, variant, period)
    params = _params(dataset, experiment, variant, period) | {"delay": attribution_span(dataset)}

    def query(sql: str) -> TextClause:
        return text(sql.format(not_ignored=dataset.not_ignored("e.user_id")))

    for day, event_type, events in connection.execute(query(_EVENTS), params):
        days[day].events[event_type] = events
    with_revenue = query(_WITH_REVENUE).execution_options(stream_results=True)
    for part in connection.execute(with_revenue, params).partitions(_PAYMENTS_AT_ONCE):
        _add_revenue(connection, dataset, part, days)
    return days


def _add_revenue(connection: Connection, dataset: Dataset, credited: Sequence[Row[Any]], days: Days) -> None:
    shown_at = {(row.user_id, row.item_id, row.type, row.timestamp): row.shown_at for row in credited}
    events = read_pair_events(connection, dataset, list({(row.user_id, row.item_id) for row in credited}))
    for payment, revenue in net_revenues(events, dataset.meanings).items():
        if payment.key in shown_at:
            day = days[shown_at[payment.key] // MICROS_PER_DAY]
            currency = payment.currency or UNNAMED
            day.payments[currency] = day.payments.get(currency, 0) + 1
            day.revenue[currency] = day.revenue.get(currency, 0) + revenue


def count_lists(connection: Connection, dataset: Dataset, experiment: Experiment, variant: int, period: Period) -> Days:
    """As `count_variant`, for the lists alone."""
    days: Days = defaultdict(DayCounts)
    touched = Period(period.start // MICROS_PER_DAY, -(-period.end // MICROS_PER_DAY))
    whole_days = connection.execute(text(_WHOLE_DAYS), _params(dataset, experiment, variant, touched)).all()
    for day, lists, without_user in whole_days:
        part = Period(max(period.start, day * MICROS_PER_DAY), min(period.end, (day + 1) * MICROS_PER_DAY))
        if part.end - part.start < MICROS_PER_DAY:
            params = _params(dataset, experiment, variant, part)
            lists, without_user = connection.execute(text(_PART_OF_DAY), params).one()
        if lists:
            days[day] = DayCounts(lists, without_user)
    if dataset.ignored_revision:
        for day, lists in connection.execute(text(_OF_IGNORED), _params(dataset, experiment, variant, period)):
            days[day].lists -= lists
            if not days[day].lists:
                del days[day]
    return days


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


def _params(dataset: Dataset, experiment: Experiment, variant: int, period: Period) -> dict[str, int]:
    return {"dataset": dataset.id, "experiment": experiment.id, "variant": variant} | period._asdict()
