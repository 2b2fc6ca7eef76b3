"""The searches among an experiment's lists, of which a report reads a bounded number."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sqlalchemy import Connection, Text, bindparam, text

from solver.meanings import INTEREST
from store.impressions.counts import IN_PERIOD, Days, Period, attribution_span
from store.impressions.lists import MICROS_PER_DAY
from store.impressions.placements import Experiment
from store.sql.database import is_sqlite
from store.sql.datasets import Dataset

MOST_READ = 20_000

_LATEST = f"""
    FROM searches s {{index}} WHERE dataset_id = :dataset AND experiment = :experiment AND {IN_PERIOD}
    ORDER BY shown_at DESC LIMIT :most
"""
_COUNT = f"SELECT count(*) FROM (SELECT 1 {_LATEST}) AS found"
# Subqueries and not joins, for which PostgreSQL picks a quadratic plan until it has analysed the tables.
_READ = f"""
    SELECT shown_at, nullif(user_id, ''), query, is_first_page, found_nothing, (
        SELECT 1 FROM credits c
        WHERE c.dataset_id = :dataset AND c.experiment = :experiment AND c.variant = found.variant
        AND c.shown_at = found.shown_at AND c.user_id || '' = found.user_id AND delay <= :span
        AND type NOT IN :other_types LIMIT 1
    ) IS NOT NULL FROM (
        SELECT s.*, (
            SELECT coalesce(user_id, '') FROM impressions i
            WHERE i.dataset_id = :dataset AND i.shown_at = s.shown_at AND i.nonce = s.nonce
        ) AS user_id {_LATEST}
    ) AS found WHERE user_id IS NOT NULL AND {{not_ignored}}
"""


class LoggedSearch(NamedTuple):
    """One list that a query asked for."""

    shown_at: int
    user_id: str | None
    query: str
    is_first_page: bool
    found_nothing: bool
    drew_response: bool


class SearchSample(NamedTuple):
    """Some or all of a period's searches, the oldest first."""

    searches: list[LoggedSearch]
    is_whole: bool


def read_searches(
    connection: Connection, dataset: Dataset, experiment: Experiment, period: Period, lists: Sequence[Days]
) -> SearchSample:
    """Return all the searches of a period, or else `MOST_READ`: the last of each day on which there are `lists`.

    Lists that follow each other show which were unfinished. A share for each day keeps one burst from being all.
    """
    params = {"dataset": dataset.id, "experiment": experiment.id, "span": attribution_span(dataset)}
    # With no statistics, SQLite would go through the searches of every placement.
    index = "INDEXED BY searches_by_experiment" if is_sqlite(connection) else ""
    counting = text(_COUNT.format(index=index))
    count = connection.execute(counting, params | period._asdict() | {"most": MOST_READ + 1}).scalar_one()
    is_whole = count <= MOST_READ
    others = [name for name in dataset.event_types if dataset.meanings.of(name) not in INTEREST]
    query = text(_READ.format(index=index, not_ignored=dataset.not_ignored("found.user_id")))
    query = query.bindparams(bindparam("other_types", others, Text, expanding=True))
    parts = [period] if is_whole else list(_quietest_first(period, lists))
    found: list[LoggedSearch] = []
    for done, part in enumerate(parts if count else ()):
        share = (MOST_READ - len(found)) // (len(parts) - done)
        found += map(LoggedSearch._make, connection.execute(query, params | part._asdict() | {"most": share}).all())
    return SearchSample(sorted(found, key=lambda search: search.shown_at), is_whole)


def _quietest_first(period: Period, lists: Sequence[Days]) -> Iterator[Period]:
    """Yield the period's part of each day. What a quiet day leaves of its share then goes to the busier ones."""
    totals = {day: sum(days[day].lists for days in lists if day in days) for own in lists for day in own}
    for day in sorted(totals, key=lambda day: (totals[day], day)):
        yield Period(max(period.start, day * MICROS_PER_DAY), min(period.end, (day + 1) * MICROS_PER_DAY))
