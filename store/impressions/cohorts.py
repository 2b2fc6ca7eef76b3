"""Counting an experiment's users: each once, in their first variant, on the day of their first list.

A user's span is the `attribution_days` from that list on. Only those whose span is over are compared, or a variant
would gain by responses that merely come sooner. Of these, two counts are made:

- `in_span` responded within their span, to any list. It makes no difference on which visit they did.
- `to_old_lists` responded, within as many days of it, to a list of their span that is by now that old. It makes no
  difference how long they took, even where a list late in the span leaves less than that of the span.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from sqlalchemy import Connection, Text, bindparam, select, text

from solver.meanings import INTEREST
from store.domain.limits import MAX_VARIANTS
from store.impressions.counts import IN_PERIOD, Period, attribution_span
from store.impressions.currencies import UNNAMED
from store.impressions.lists import MICROS_PER_DAY
from store.impressions.placements import Experiment
from store.impressions.spending import Spending
from store.sql.datasets import Dataset
from store.sql.tables import EVENT_TIME, credits

_OF_EXPERIMENT = "dataset_id = :dataset AND experiment = :experiment"
_NULL = "CAST(NULL AS BIGINT)"
# Only for a user who was also shown a list before the period are the impressions themselves searched.
FIRST_IN_PERIOD = f"""
    CASE WHEN first_at >= :start THEN first_at WHEN last_at >= :start THEN (
        SELECT min(shown_at) FROM impressions
        WHERE {_OF_EXPERIMENT} AND variant = e.variant AND user_id = e.user_id AND {IN_PERIOD}
    ) END
"""
_EXPOSURES = f"""
    SELECT user_id, first_at * {MAX_VARIANTS} + variant AS dealt, {FIRST_IN_PERIOD} AS first_in_period,
        {_NULL} AS shown_at, {_NULL} AS responded_at
    FROM exposures e WHERE {_OF_EXPERIMENT} AND first_at < :end AND {{not_ignored}}
"""
# A key that is not an event's time is negative.
_RESPONSES = f"""
    SELECT user_id, {_NULL}, {_NULL}, shown_at, CASE WHEN "timestamp" > 0 THEN "timestamp" ELSE (
        SELECT {EVENT_TIME} FROM interactions i
        WHERE i.dataset_id = :dataset AND i.user_id = c.user_id AND i.item_id = c.item_id
        AND i.type = c.type AND i."timestamp" = c."timestamp"
    ) END
    FROM credits c WHERE {_OF_EXPERIMENT} AND shown_at >= :start AND delay <= :span AND type IN :types
"""
# A union and not a join, for which PostgreSQL picks a quadratic plan until it has analysed the tables.
_USERS = f"""
    SELECT min(dealt) % {MAX_VARIANTS} AS variant, count(dealt) AS variants, min(first_in_period) AS since,
        min(shown_at) AS first_answered,
        min(CASE WHEN responded_at > shown_at THEN responded_at ELSE shown_at END) AS first_response,
        min(CASE WHEN responded_at <= shown_at + :span THEN shown_at END) AS first_answered_in_time
    FROM ({_EXPOSURES} UNION ALL {_RESPONSES}) AS facts GROUP BY user_id
"""
_COHORTS = f"""
    SELECT variant, since / {MICROS_PER_DAY} AS day,
        CASE WHEN first_answered < :end THEN first_answered / {MICROS_PER_DAY} END AS answered_day,
        min(since) AS earliest, count(*) AS users,
        count(*) FILTER (WHERE variants > 1) AS mixed,
        count(*) FILTER (WHERE since <= :cutoff) AS compared,
        count(*) FILTER (WHERE since <= :cutoff AND first_response <= since + :span) AS in_span,
        count(*) FILTER (WHERE first_answered_in_time <= :cutoff AND first_answered_in_time <= since + :span)
            AS to_old_lists,
        count(*) FILTER (WHERE since + :span <= :cutoff) AS followed
    FROM ({_USERS}) AS people WHERE since IS NOT NULL GROUP BY 1, 2, 3
"""
_ABSORBED = f"""
    SELECT variant, day, absorbed_users FROM daily_lists
    WHERE {_OF_EXPERIMENT} AND absorbed_users > 0 AND (day + 1) * {MICROS_PER_DAY} > :start
    AND day * {MICROS_PER_DAY} < :end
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


def count_users(connection: Connection, dataset: Dataset, experiment: Experiment, period: Period, now: int) -> Cohorts:
    """Count the users who were shown a list in a period. A span may outlast the period, but not the experiment."""
    span = attribution_span(dataset)
    cutoff = cutoff_of(experiment, span, now)
    params = {"dataset": dataset.id, "experiment": experiment.id, "span": span, "cutoff": cutoff} | period._asdict()
    types = bindparam("types", _response_types(connection, dataset, experiment), Text, expanding=True)
    query = text(_COHORTS.format(not_ignored=dataset.not_ignored("e.user_id"))).bindparams(types)
    rows = connection.execute(query, params).all()
    by_variant: list[dict[int, UserCounts]] = [{} for _ in experiment.positions]

    def add_to(variant: int, day: int, counts: UserCounts) -> None:
        by_variant[variant][day] = by_variant[variant].get(day, UserCounts()).plus(counts)

    for row in rows:
        counts = UserCounts(row.users, 0, row.mixed, row.compared, row.in_span, row.to_old_lists, row.followed)
        add_to(row.variant, row.day, counts)
        if row.answered_day is not None:
            add_to(row.variant, row.answered_day, UserCounts(responders=row.users))
    for variant, day, absorbed in connection.execute(text(_ABSORBED), params):
        add_to(variant, day, UserCounts(absorbed=absorbed))
    return Cohorts(by_variant, min((row.earliest for row in rows), default=None))


def _response_types(connection: Connection, dataset: Dataset, experiment: Experiment) -> list[str]:
    credited = select(credits.c.type).where(credits.c.dataset_id == dataset.id, credits.c.experiment == experiment.id)
    return [name for name in connection.scalars(credited.distinct()) if dataset.meanings.of(name) in INTEREST]
