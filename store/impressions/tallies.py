"""An experiment's tally: all that its report counts, by variant and by day.

Counting takes seconds for a million users, so a worker keeps the tally of a large experiment, and reports read that.
An adopted experiment's is kept for good when its lists begin to expire. A tally names no user.
"""

import time
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from pydantic import TypeAdapter
from sqlalchemy import ColumnElement, Connection, func, select, update

from store.domain.errors import UnavailableError
from store.impressions.cohorts import Cohorts, count_users
from store.impressions.counts import DayCounts, Period, count_variant
from store.impressions.currencies import Currencies
from store.impressions.lists import MICROS_PER_DAY
from store.impressions.placements import Experiment, list_experiments
from store.impressions.purchases import Sales
from store.sql.database import Database
from store.sql.datasets import Dataset
from store.sql.tables import daily_lists, experiments

LARGE_LISTS = 250_000
_REST = 5 * 60 * 10**6
"""The age in microseconds at which a worker counts a running experiment again. For an ended one it is a day."""
_RESTS_TRUSTED = 12
"""Past so many, no worker seems to be running, and a report counts for itself."""


class Tally(NamedTuple):
    """One experiment's figures for one period."""

    counted_at: int
    """In epoch microseconds."""
    attribution_days: float
    lists: list[dict[int, DayCounts]]
    """For each variant, by days since the epoch."""
    cohorts: Cohorts
    payments: dict[str, int]
    """By the currency that they name."""
    unpriced: int
    """The purchases that have no revenue."""


class _Kept(NamedTuple):
    tally: Tally
    basis: str | None
    """What it was counted under. None once it is final."""


_KEPT = TypeAdapter(_Kept)


def count_tally(
    db: Database, dataset: Dataset, experiment: Experiment, period: Period, currency: str | None = None
) -> Tally:
    """Count afresh, with revenue in a currency or else in that of most payments."""
    now = _now()
    with db.read(slow=True) as connection:
        lists = [dict(count_variant(connection, dataset, experiment, each, period)) for each in experiment.positions]
        cohorts = count_users(connection, dataset, experiment, period, now)
        sales = Sales(connection, dataset, experiment, period, cohorts)
    payments = sales.payments | sum((Counter(day.payments) for days in lists for day in days.values()), Counter())
    cohorts = sales.cohorts(Currencies(payments, currency), now)
    return Tally(now, dataset.settings.attribution_days, lists, cohorts, payments, sales.unpriced)


def whole_tally(db: Database, dataset: Dataset, experiment: Experiment, *, recount: bool = False) -> Tally:
    """Return the tally of all of an experiment's lists. That of a large one may be some minutes old."""
    with db.read() as connection:
        kept = _read_kept(connection, dataset, experiment)
        is_large = _is_large(connection, dataset, experiment)
    if kept and (kept.basis is None or (not recount and _holds(kept, dataset, experiment, _RESTS_TRUSTED))):
        return kept.tally
    tally = count_tally(db, dataset, experiment, Period())
    if is_large:
        # A database that only reads can still give a report.
        with suppress(UnavailableError):
            _keep(db, dataset, experiment, _Kept(tally, _basis(dataset, experiment)))
    return tally


def refresh_tallies(db: Database, dataset: Dataset, expiring_before: int) -> None:
    """Count the large experiments that are due, and for the last time the adopted ones that are about to lose lists."""
    for experiment, basis in list(_due(db, dataset, expiring_before)):
        _keep(db, dataset, experiment, _Kept(count_tally(db, dataset, experiment, Period()), basis))


def _due(db: Database, dataset: Dataset, expiring_before: int) -> Iterator[tuple[Experiment, str | None]]:
    with db.read() as connection:
        for experiment in list_experiments(connection, dataset):
            kept = _read_kept(connection, dataset, experiment)
            if kept and kept.basis is None:
                continue
            if experiment.adopted and experiment.started_at < expiring_before:
                yield experiment, None
            elif not (kept and _holds(kept, dataset, experiment, 1)) and _is_large(connection, dataset, experiment):
                yield experiment, _basis(dataset, experiment)


def _holds(kept: _Kept, dataset: Dataset, experiment: Experiment, rests: int) -> bool:
    rest = _REST if experiment.ended_at is None else MICROS_PER_DAY
    return kept.basis == _basis(dataset, experiment) and _now() - kept.tally.counted_at < rests * rest


def _basis(dataset: Dataset, experiment: Experiment) -> str:
    """An owner who changes one of these expects to see it in the next report."""
    return repr((dataset.stored_settings, dataset.ignored_revision, experiment.metric, experiment.ended_at))


def _is_large(connection: Connection, dataset: Dataset, experiment: Experiment) -> bool:
    own = daily_lists.c.dataset_id == dataset.id, daily_lists.c.experiment == experiment.id
    return (connection.scalar(select(func.sum(daily_lists.c.lists)).where(*own)) or 0) >= LARGE_LISTS


def _read_kept(connection: Connection, dataset: Dataset, experiment: Experiment) -> _Kept | None:
    stored = connection.scalar(select(experiments.c.tally).where(_row(dataset, experiment)))
    return _KEPT.validate_json(stored) if stored else None


def _keep(db: Database, dataset: Dataset, experiment: Experiment, kept: _Kept) -> None:
    with db.write() as connection:
        # Another process may have made it final since this one began to count.
        if (before := _read_kept(connection, dataset, experiment)) is None or before.basis is not None:
            stored = _KEPT.dump_json(kept).decode()
            connection.execute(update(experiments).where(_row(dataset, experiment)).values(tally=stored))


def _row(dataset: Dataset, experiment: Experiment) -> ColumnElement[bool]:
    return (experiments.c.dataset_id == dataset.id) & (experiments.c.id == experiment.id)


def _now() -> int:
    return time.time_ns() // 1000
