"""Counting an experiment's lists, users and credited events, by variant and by the day on which the list was shown."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from sqlalchemy import Connection, func, select, text

from store.impressions.lists import MICROS_PER_DAY
from store.impressions.placements import Experiment, list_placements
from store.sql.database import Database
from store.sql.datasets import Dataset
from store.sql.tables import credits

_OF_VARIANT = "dataset_id = :dataset AND experiment = :experiment AND variant = :variant"
_IN_PERIOD = "shown_at >= :start AND shown_at < :end"
_WHOLE_DAYS = f"""
    SELECT day, lists, lists_without_user FROM daily_lists WHERE {_OF_VARIANT} AND day >= :start AND day < :end
"""
_PART_OF_DAY = f"SELECT count(*), count(*) - count(user_id) FROM impressions WHERE {_OF_VARIANT} AND {_IN_PERIOD}"
# Only for a user who was also shown a list before the period are the impressions themselves searched.
_NEW_USERS = f"""
    SELECT CASE WHEN first_at >= :start THEN first_at ELSE (
        SELECT min(shown_at) FROM impressions WHERE {_OF_VARIANT} AND user_id = e.user_id AND {_IN_PERIOD}
    ) END / {MICROS_PER_DAY}, count(*)
    FROM exposures e WHERE {_OF_VARIANT} AND last_at >= :start AND first_at < :end GROUP BY 1
"""
_CREDITED = f"FROM credits WHERE {_OF_VARIANT} AND {_IN_PERIOD} AND delay <= :delay"
_EVENTS = f"SELECT shown_at / {MICROS_PER_DAY}, type, count(*), sum(revenue) {_CREDITED} GROUP BY 1, 2"
_NEW_RESPONDERS = f"""
    SELECT first_at / {MICROS_PER_DAY}, count(*)
    FROM (SELECT min(shown_at) AS first_at {_CREDITED} GROUP BY user_id) AS responders GROUP BY 1
"""


class Period(NamedTuple):
    """From `start` up to but not including `end`, in epoch microseconds. By default, all time."""

    start: int = 0
    end: int = 10**7 * MICROS_PER_DAY


@dataclass
class DayCounts:
    """One variant's lists of one day, and what they led to. A user is new on their first day within the period."""

    lists: int = 0
    lists_without_user: int = 0
    new_users: int = 0
    new_responders: int = 0
    events: Counter[str] = field(default_factory=Counter)
    revenue: float = 0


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
    params = _params(dataset, experiment, variant, period) | {"delay": _longest_delay(dataset)}
    for day, users in connection.execute(text(_NEW_USERS), params):
        if day is not None:
            days[day].new_users = users
    for day, responders in connection.execute(text(_NEW_RESPONDERS), params):
        days[day].new_responders = responders
    for day, event_type, events, revenue in connection.execute(text(_EVENTS), params):
        days[day].events[event_type] = events
        days[day].revenue += revenue or 0
    return days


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
    return days


def count_credits(db: Database, dataset: Dataset) -> Iterator[CreditCount]:
    """Count the credited events of each variant of the running experiments."""
    counting = select(func.count()).where(
        credits.c.dataset_id == dataset.id, credits.c.delay <= _longest_delay(dataset)
    )
    for placement in list_placements(db, dataset) if dataset.placements_revision else ():
        own = counting.where(credits.c.experiment == placement.experiment)
        for position, name in enumerate([variant.name for variant in placement.variants] or [""]):
            with db.read() as connection:
                events = connection.execute(own.where(credits.c.variant == position)).scalar_one()
            yield CreditCount(placement.name, name, events)


def _longest_delay(dataset: Dataset) -> int:
    return round(dataset.settings.attribution_days * MICROS_PER_DAY)


def _params(dataset: Dataset, experiment: Experiment, variant: int, period: Period) -> dict[str, int]:
    return {"dataset": dataset.id, "experiment": experiment.id, "variant": variant} | period._asdict()
