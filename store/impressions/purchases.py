"""Reading the purchases of an experiment's users, and those that the shop had before it."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection, Text, TextClause, bindparam, text

from solver.meanings import HAVING, Meaning
from solver.numerics.arrays import Vector
from store.domain.limits import MAX_VARIANTS
from store.impressions.cohorts import FIRST_IN_PERIOD, Cohorts, UserCounts, cutoff_of
from store.impressions.counts import Period, attribution_span
from store.impressions.currencies import UNNAMED, Currencies
from store.impressions.lists import MICROS_PER_DAY
from store.impressions.pair_events import read_pair_events
from store.impressions.placements import Experiment
from store.impressions.revenue import standing_purchases
from store.impressions.spending import Purchases, Shoppers, Shopping, cap_of
from store.sql.datasets import Dataset
from store.sql.json_rows import execute_with_rows
from store.sql.tables import EVENT_TIME, exposures, in_slices

PRIOR_DAYS = 90
"""How far before an experiment its cap and its covariate look."""

_IN_TIME = f"{EVENT_TIME} >= :start AND {EVENT_TIME} < :end"
_BOUGHT = f"""
    SELECT DISTINCT user_id, item_id FROM interactions
    WHERE dataset_id = :dataset AND (revenue IS NOT NULL OR type NOT IN :other_types) AND {_IN_TIME}
    AND user_id IN (SELECT user_id FROM exposures WHERE dataset_id = :dataset AND experiment = :experiment)
"""
# Refunds are left out: one that came after the start would let the experiment move its own cap.
_SPENT_BEFORE = f"""
    SELECT user_id, coalesce(currency, '{UNNAMED}'), sum(revenue) FROM interactions i
    WHERE dataset_id = :dataset AND revenue > 0 AND coalesce(weight, 1) > 0 AND type NOT IN :other_types
    AND {_IN_TIME} AND {{not_ignored}} GROUP BY 1, 2, (:end - {EVENT_TIME}) / :span
"""
# Naming every variant lets the primary key find the user.
_ENTRIES = f"""
    SELECT e.user_id, min(first_at * {MAX_VARIANTS} + variant) % {MAX_VARIANTS} AS variant,
    min({FIRST_IN_PERIOD}) AS since, (
        SELECT max(merged_at) FROM merged_users WHERE dataset_id = :dataset AND merged_into = e.user_id
    ) AS merged_at
    FROM {{{{given}}}} CROSS JOIN exposures e
    WHERE dataset_id = :dataset AND experiment = :experiment AND variant IN {tuple(range(MAX_VARIANTS))}
    AND e.user_id = given.user_id AND first_at < :end AND {{not_ignored}} GROUP BY e.user_id
"""


class _Entry(NamedTuple):
    """How a user came into the experiment."""

    variant: int
    since: int
    was_known: bool
    """False if a later sign-in may have brought their past with it. That can be the variant's doing."""


class _Purchase(NamedTuple):
    user_id: str
    time: int
    amount: float | None
    currency: str


class _Earlier(NamedTuple):
    """What one user spent in one span before the experiment."""

    user_id: str
    currency: str
    amount: float


class Sales:
    """The purchases that an experiment's users made between their first list and its end."""

    def __init__(
        self, connection: Connection, dataset: Dataset, experiment: Experiment, period: Period, cohorts: Cohorts
    ) -> None:
        self._connection = connection
        self._dataset = dataset
        self._experiment = experiment
        self._period = period
        self._cohorts = cohorts
        self._began = min(experiment.started_at, cohorts.earliest or experiment.started_at) // 10**6 * 10**6
        bought = list(self._read_purchases()) if cohorts.earliest else []
        self._earlier = self._read_earlier() if cohorts.earliest and experiment.metric == "revenue" else []
        self._entries = self._read_entries({each.user_id for part in (bought, self._earlier) for each in part})
        self._purchases = [
            each
            for each in bought
            if (entry := self._entries.get(each.user_id)) and each.time >= entry.since // 10**6 * 10**6
        ]
        self.payments = Counter(each.currency for each in self._purchases if each.amount is not None)
        """By the currency that they name."""
        self.unpriced = len(self._purchases) - self.payments.total()

    def cohorts(self, currencies: Currencies, now: int) -> Cohorts:
        """Return the cohorts with their spending, in the main currency."""
        earlier = [each for each in self._earlier if currencies.is_main(each.currency)]
        places = {user_id: place for place, user_id in enumerate(self._entries)}
        variants, since, was_known = np.array(list(self._entries.values()), np.int64).reshape(-1, 3).T
        purchases = Purchases(
            np.array([places[each.user_id] for each in self._purchases], np.int64),
            np.array([each.time for each in self._purchases], np.int64),
            np.array([(each.amount or 0) * currencies.is_main(each.currency) for each in self._purchases], np.float64),
        )
        shoppers = Shoppers(variants, since, _priors(earlier, places) * was_known)
        span = attribution_span(self._dataset)
        shopping = Shopping(shoppers, purchases, span, cutoff_of(self._experiment, span, now))
        cap = shopping.cap(np.array([each.amount for each in earlier]))
        by_variant = [dict(days) for days in self._cohorts.by_variant]
        for variant, day, spending in shopping.by_day(cap):
            by_variant[variant][day] = by_variant[variant][day].plus(UserCounts(spending=spending))
        return self._cohorts._replace(by_variant=by_variant, currency=currencies.main, cap=cap)

    def _read_purchases(self) -> Iterator[_Purchase]:
        during = Period(self._began, self._experiment.ended_at or Period().end)
        params = {"dataset": self._dataset.id, "experiment": self._experiment.id} | during._asdict()
        pairs = self._connection.execute(self._of_types(_BOUGHT, [Meaning.PURCHASE]), params)
        for part in in_slices(list(map(tuple, pairs))):
            events = read_pair_events(self._connection, self._dataset, part)
            for event, amount in standing_purchases(events, self._dataset.meanings):
                if event.time < during.end:
                    yield _Purchase(event.user_id, event.time, amount, event.currency or UNNAMED)

    def _read_earlier(self) -> list[_Earlier]:
        before = Period(self._began - PRIOR_DAYS * MICROS_PER_DAY, self._began)
        params = {"dataset": self._dataset.id, "span": max(attribution_span(self._dataset), 1)} | before._asdict()
        query = self._of_types(_SPENT_BEFORE.format(not_ignored=self._dataset.not_ignored("i.user_id")), HAVING)
        return list(map(_Earlier._make, self._connection.execute(query, params)))

    def _read_entries(self, user_ids: set[str]) -> dict[str, _Entry]:
        """Return the entries of those who are among the report's users."""
        query = _ENTRIES.format(not_ignored=self._dataset.not_ignored("e.user_id"))
        params = {"dataset": self._dataset.id, "experiment": self._experiment.id} | self._period._asdict()
        entries = {}
        for part in in_slices([(user_id,) for user_id in sorted(user_ids)]):
            for row in execute_with_rows(self._connection, query, exposures, ["user_id"], part, **params):
                if row.since is not None:
                    entries[row.user_id] = _Entry(row.variant, row.since, (row.merged_at or 0) * 1e6 < row.since)
        return entries

    def _of_types(self, sql: str, meant: Sequence[Meaning]) -> TextClause:
        """Bind the types that mean something else. A dataset of very many types does not list them all."""
        others = [name for name in self._dataset.event_types if self._dataset.meanings.of(name) not in meant]
        return text(sql).bindparams(bindparam("other_types", others, Text, expanding=True))


def _priors(earlier: Sequence[_Earlier], places: Mapping[str, int]) -> Vector:
    totals: defaultdict[str, float] = defaultdict(float)
    for each in earlier:
        totals[each.user_id] += each.amount
    return np.minimum([totals.get(user_id, 0) for user_id in places], cap_of(np.array(list(totals.values()))))
