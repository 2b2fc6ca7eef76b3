"""An experiment's tally: all that its report counts, by variant and by day.

It is a sum over the experiment's facts: the stored ones if it has any, and else those read from the rows for this
report alone. An adopted experiment's tally is kept for good when its lists begin to expire. A tally names no user.
"""

import time
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from pydantic import TypeAdapter
from sqlalchemy import Connection, select, update

from store.domain.errors import UnavailableError
from store.impressions.cohorts import Cohorts, Entries, UserCounter
from store.impressions.counts import (
    CreditCounter,
    DayCounts,
    Grid,
    MiscountError,
    Period,
    attribution_span,
    count_lists,
)
from store.impressions.currencies import Currencies
from store.impressions.fact_queries import FactReader, beginning_of
from store.impressions.facts import Part
from store.impressions.placements import Experiment, list_experiments
from store.impressions.purchases import Sales
from store.impressions.stored_facts import (
    Contents,
    OutdatedError,
    current_parts,
    experiment_row,
    oldest_list,
    read_contents,
)
from store.sql.database import Database
from store.sql.datasets import Dataset, dataset_by_id
from store.sql.tables import experiments

_LISTS_AT_ONCE = 5_000_000
"""Of these, a report that reads the rows takes little more than one for each user."""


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


_TALLY = TypeAdapter(Tally)


class TallyCounter:
    """Counts one experiment's lists of one period, as they are in one transaction."""

    def __init__(
        self, connection: Connection, dataset: Dataset, experiment: Experiment, period: Period, now: int
    ) -> None:
        self._connection = connection
        self._dataset = dataset
        self._experiment = experiment
        self._period = period
        self._now = now

    def from_rows(self, currency: str | None = None) -> Tally:
        """Return the tally, with revenue in a currency or else in that of most payments."""
        began = beginning_of(self._connection, self._dataset, self._experiment)
        reader = FactReader(self._connection, self._dataset, self._experiment, began, self._period)
        parts = (Part(facts, np.ones(len(facts.users), bool)) for facts in reader.everyone(_LISTS_AT_ONCE))
        return self._count(parts, began, currency)

    def from_stored(self, contents: Contents, currency: str | None = None) -> Tally:
        """Return the same as `from_rows`, or raise OutdatedError or MiscountError."""
        reader = FactReader(self._connection, self._dataset, self._experiment, contents.began)
        ever = count_lists(self._connection, self._dataset, self._experiment, Period())
        with_user = sum(day.lists - day.lists_without_user for days in ever for day in days.values())
        oldest = oldest_list(self._connection, self._dataset)
        return self._count(current_parts(reader, contents), contents.began, currency, oldest, with_user)

    def _count(
        self, parts: Iterable[Part], began: int, currency: str | None, oldest: int = 0, due: int | None = None
    ) -> Tally:
        """`due` is the number of lists that the parts should have from `oldest` on."""
        dataset, experiment = self._dataset, self._experiment
        lists = count_lists(self._connection, dataset, experiment, self._period)
        grid = Grid.of(lists)
        period = self._period._replace(start=max(self._period.start, oldest))
        span = attribution_span(dataset)
        credits = CreditCounter(grid, period, span)
        users = UserCounter(dataset, experiment, grid, period, self._now)
        sales = Sales(experiment, began, span)
        found = 0
        for part in parts if grid.size else ():
            entries = Entries.of(part, period, oldest)
            credits.add(part)
            users.add(part, entries)
            sales.add(part, entries)
            found += entries.lists.sum()
        if grid.size and due not in (None, found):
            raise MiscountError
        credits.write_to(lists)
        payments = sales.payments | sum((Counter(day.payments) for days in lists for day in days.values()), Counter())
        cohorts = users.cohorts(self._connection, self._period)
        cohorts = sales.added_to(cohorts, Currencies(payments, currency), self._now)
        return Tally(self._now, dataset.settings.attribution_days, lists, cohorts, payments, sales.unpriced)


def count_tally(
    db: Database,
    dataset: Dataset,
    experiment: Experiment,
    period: Period,
    currency: str | None = None,
    *,
    from_rows: bool = False,
) -> Tally:
    """Return the present tally. `from_rows` passes over the stored facts, which only makes it slower."""
    is_wrong = False
    with db.read(slow=True) as connection:
        dataset = dataset_by_id(connection, dataset.id)
        counter = TallyCounter(connection, dataset, experiment, period, time.time_ns() // 1000)
        if contents := None if from_rows else read_contents(connection, dataset, experiment):
            try:
                return counter.from_stored(contents, currency)
            except (OutdatedError, MiscountError) as error:
                is_wrong = isinstance(error, MiscountError)
        tally = counter.from_rows(currency)
    if contents and is_wrong:
        _mark_as_wrong(db, dataset, experiment, contents)
    return tally


def final_tally(connection: Connection, dataset: Dataset, experiment: Experiment) -> Tally | None:
    stored = connection.scalar(select(experiments.c.tally).where(experiment_row(dataset, experiment)))
    return _TALLY.validate_json(stored) if stored else None


def keep_final_tallies(db: Database, dataset: Dataset, expiring_before: int) -> None:
    """Count for the last time the adopted experiments that are about to lose lists."""
    with db.read() as connection:
        due = [
            each
            for each in list_experiments(connection, dataset)
            if each.adopted and each.started_at < expiring_before and not final_tally(connection, dataset, each)
        ]
    for experiment in due:
        stored = _TALLY.dump_json(count_tally(db, dataset, experiment, Period())).decode()
        with db.write() as connection:
            # Another process may have done it, and gone on to delete lists.
            row = update(experiments).where(experiment_row(dataset, experiment), experiments.c.tally.is_(None))
            connection.execute(row.values(tally=stored))


def _mark_as_wrong(db: Database, dataset: Dataset, experiment: Experiment, contents: Contents) -> None:
    row = update(experiments).where(
        experiment_row(dataset, experiment), experiments.c.facts == contents.model_dump_json()
    )
    # A database that only reads can still give a report.
    with suppress(UnavailableError), db.write() as connection:
        connection.execute(row.values(facts=contents.model_copy(update={"is_wrong": True}).model_dump_json()))
