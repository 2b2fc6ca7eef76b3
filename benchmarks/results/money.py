"""Simulated shops with heavy-tailed orders and late purchases, whose verdict on revenue is read once a day.

Orders are log-normal about 40, and one in fifty is multiplied by a Pareto variable that has no variance. `Shop` has the
rest. The cap, the sums and the verdict are the report's own code, with default settings.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from sqlalchemy import delete, insert

from benchmarks.results.simulation import Outcome, experiment_of
from service.experiments.verdicts import Verdict, judge
from solver.numerics.arrays import Indices, Vector
from store.domain.dataset_settings import DatasetSettings
from store.domain.placements import Metric
from store.impressions.cohorts import Cohorts, UserCounts, total
from store.impressions.counts import Period
from store.impressions.fact_queries import PRIOR_DAYS
from store.impressions.lists import MICROS_PER_DAY, Impression, insert_impressions
from store.impressions.placements import Experiment
from store.impressions.spending import Purchases, Shoppers, Shopping, cap_of
from store.impressions.tallies import count_tally
from store.sql import tables
from store.sql.database import Database
from store.sql.datasets import ensure_dataset

FALSE_HEADER = "Equal variants", "Ever names a winner"
CREDIT_HEADER = "Judged by", "The shelf wins", "The holdout wins"
POWER_HEADER = "Shop", "Covariate", "Found", "Half by", "Four in five by", "Wrong winner", "Days taken over forecast"
_DEFAULTS = DatasetSettings()
_SPAN = round(_DEFAULTS.attribution_days * MICROS_PER_DAY)
_START = 20_000 * MICROS_PER_DAY
_FORECAST_DAY = 14


class Shop(NamedTuple):
    """How a shop's users buy. Each pair is for the control and the other variant."""

    shares: tuple[float, float] = 0.5, 0.5
    regulars: float = 0.2
    """The share of users who bought before the experiment at their own rate. The rest are new."""
    orders: float = 0.05
    """A new user's mean number. A regular has three times as many."""
    gain: float = 0
    """In the other variant's orders."""
    delays: tuple[float, float] = 2, 2
    """The mean days from the first list to an order. They are exponential, so some outlast the span."""
    users_a_day: int = 1_000
    days: int = 30


class _Crowd(NamedTuple):
    """Times are epoch microseconds, and users are in the order in which they came."""

    variants: Indices
    since: Indices
    earlier: Purchases
    purchases: Purchases


EQUAL = {
    "Shares of 50/50": Shop(),
    "Shares of 10/90": Shop(shares=(0.1, 0.9)),
    "Shares of 10/90, and 100 users a day": Shop(shares=(0.1, 0.9), users_a_day=100),
    "No purchases before the experiment": Shop(regulars=0),
    "Purchases take 3 days on average, against 1": Shop(delays=(3, 1)),
    "The same, with 10,000 users a day": Shop(delays=(3, 1), users_a_day=10_000),
}
GAINING = {
    "A fifth are regulars": Shop(gain=0.1, users_a_day=10_000, days=90),
    "All are regulars": Shop(gain=0.1, regulars=1, orders=0.15, users_a_day=2_000, days=90),
}
TAKING_CREDIT = Shop(orders=0.1, users_a_day=150, days=21)


def false_verdicts(runs: int) -> Iterator[list[str]]:
    for name, shop in EQUAL.items():
        yield [name, f"{np.mean([outcome.winner is not None for outcome in simulate(shop, runs)]):.1%}"]


def users_needed(runs: int) -> Iterator[list[str]]:
    for name, shop in GAINING.items():
        for has_covariate in True, False:
            rng = np.random.default_rng(1)
            read = [_until_verdict(_looks(shop, _draw(rng, shop), has_covariate)) for _ in range(runs)]
            winners = np.array([_outcome(shop, verdicts).winner for verdicts in read])
            users = np.where(winners == 1, [_outcome(shop, verdicts).users for verdicts in read], np.inf)
            needed = (f"{each:,.0f} users" for each in np.quantile(users, [0.5, 0.8], method="higher"))
            ratios = [
                (len(verdicts) - _FORECAST_DAY) / forecast
                for verdicts in read
                if len(verdicts) > _FORECAST_DAY and (forecast := verdicts[_FORECAST_DAY - 1].days_left)
            ]
            found, wrong = (f"{np.mean(winners == position):.0%}" for position in (1, 0))
            quartiles = " / ".join(f"{ratio:.1f}" for ratio in np.quantile(ratios, [0.25, 0.5, 0.75]))
            yield [name, "with" if has_covariate else "without", found, *needed, wrong, quartiles]


def credit_taken(db: Database, runs: int) -> Iterator[list[str]]:
    """The second variant has a shelf, through which its users buy just what they would have bought without it."""
    rng = np.random.default_rng(2)
    shop = TAKING_CREDIT
    winners: dict[Metric, list[int | None]] = {"response": [], "conversion": [], "revenue": []}
    for _ in range(runs):
        experiment = replace(experiment_of(shop.shares), started_at=_START, metric="revenue")
        counted = list(_stored_looks(db, experiment, _draw(rng, shop), shop.days))
        for metric, found in winners.items():
            judged = replace(experiment, metric=metric)
            verdicts = (judge(judged, cohorts, _DEFAULTS, now) for now, cohorts in counted)
            found.append(_outcome(shop, _until_verdict(verdicts)).winner)
    for metric, found in winners.items():
        yield [metric, *(f"{found.count(position) / runs:.0%}" for position in (1, 0))]


def simulate(shop: Shop, runs: int, *, has_covariate: bool = True) -> list[Outcome]:
    rng = np.random.default_rng(0)
    return [_outcome(shop, _until_verdict(_looks(shop, _draw(rng, shop), has_covariate))) for _ in range(runs)]


def _draw(rng: np.random.Generator, shop: Shop) -> _Crowd:
    users = shop.users_a_day * shop.days
    variants = (rng.random(users) >= shop.shares[0]).astype(np.int64)
    since = _START + np.sort(rng.integers(shop.days * MICROS_PER_DAY, size=users))
    is_regular = rng.random(users) < shop.regulars
    rates = shop.orders * np.where(is_regular, 3, 1) * rng.gamma(0.5, 2, users)
    tastes = rng.normal(0, 0.6, users)

    def amounts(buyers: Indices) -> Vector:
        """Log-normal about 40, and one in fifty is multiplied by a Pareto variable that has no variance."""
        bulk = np.where(rng.random(len(buyers)) < 0.02, 5 * (1 + rng.pareto(1.5, len(buyers))), 1)
        return 40 * np.exp(tastes[buyers] + rng.normal(0, 0.6, len(buyers))) * bulk

    # A user is shown a list in a week in which they are shopping, so the 90 days before hold only four such weeks.
    before = np.repeat(np.arange(users), rng.poisson(4 * rates * is_regular))
    ages = 1 + rng.integers(PRIOR_DAYS * MICROS_PER_DAY, size=len(before))
    after = np.repeat(np.arange(users), rng.poisson(rates * (1 + shop.gain * variants)))
    delays = rng.exponential(np.take(shop.delays, variants[after]) * MICROS_PER_DAY).astype(np.int64)
    earlier = Purchases(before, _START - ages, amounts(before))
    return _Crowd(variants, since, earlier, Purchases(after, since[after] + delays, amounts(after)))


def _looks(shop: Shop, crowd: _Crowd, has_covariate: bool) -> Iterator[Verdict]:
    """Count in memory, with the report's own cap, sums and verdict."""
    experiment = replace(experiment_of(shop.shares), metric="revenue")
    earlier, purchases = crowd.earlier, crowd.purchases
    spans = earlier.shoppers * PRIOR_DAYS + (_START - earlier.times) // _SPAN
    per_span = np.bincount(np.unique(spans, return_inverse=True)[1], earlier.amounts)
    priors = np.bincount(earlier.shoppers, earlier.amounts, len(crowd.since))
    priors = np.minimum(priors, cap_of(priors[priors > 0])) * has_covariate
    shoppers = np.union1d(earlier.shoppers, purchases.shoppers)
    purchases = purchases._replace(shoppers=shoppers.searchsorted(purchases.shoppers))
    in_other = np.append(0, crowd.variants.cumsum())
    for now in _START + MICROS_PER_DAY * np.arange(1, shop.days + 1):
        come = crowd.since.searchsorted([now, now - _SPAN, now - 2 * _SPAN], "right")
        known = shoppers[: shoppers.searchsorted(come[0])]
        made = Purchases._make(column[purchases.times < now] for column in purchases)
        shopping = Shopping(
            Shoppers(crowd.variants[known], crowd.since[known], priors[known]), made, _SPAN, now - _SPAN
        )
        cap = shopping.cap(per_span)
        counts = [
            [UserCounts(users, compared=compared, followed=followed)]
            for users, compared, followed in (come - in_other[come], in_other[come])
        ]
        for variant, _, spending in shopping.by_day(cap):
            counts[variant].append(UserCounts(spending=spending))
        yield judge(experiment, Cohorts([{0: total(parts)} for parts in counts], _START, cap=cap), _DEFAULTS, now)


def _stored_looks(db: Database, experiment: Experiment, crowd: _Crowd, days: int) -> Iterator[tuple[int, Cohorts]]:
    """Store a run, and count it with the report's own queries as it was at the end of each day."""
    lists = [
        Impression(time, 0, experiment.id, variant, str(user), ["item"] * variant)
        for user, (time, variant) in enumerate(zip(crowd.since.tolist(), crowd.variants.tolist(), strict=True))
    ]
    with db.write() as connection:
        dataset = ensure_dataset(connection, "money")
        for table in tables.impressions, tables.exposures, tables.daily_lists, tables.interactions, tables.credits:
            connection.execute(delete(table).where(table.c.dataset_id == dataset.id))
        insert_impressions(connection, dataset.id, lists)
        common = {"dataset_id": dataset.id, "item_id": "item", "type": "purchase", "revision": 0, "delay": 0}
        events = [
            common | lists[user]._asdict() | {"timestamp": time, "revenue": amount}
            for part in (crowd.earlier, crowd.purchases)
            for user, time, amount in zip(*(column.tolist() for column in part), strict=True)
        ]
        connection.execute(insert(tables.interactions), events)
        credited = [event for event in events if event["variant"] and event["timestamp"] >= _START]
        connection.execute(insert(tables.credits), credited)
    for now in range(_START + MICROS_PER_DAY, _START + days * MICROS_PER_DAY + 1, MICROS_PER_DAY):
        yield now, count_tally(db, dataset, replace(experiment, ended_at=now), Period(end=now)).cohorts


def _until_verdict(verdicts: Iterable[Verdict]) -> list[Verdict]:
    read = []
    for verdict in verdicts:
        read.append(verdict)
        if verdict.winner is not None:
            break
    return read


def _outcome(shop: Shop, read: list[Verdict]) -> Outcome:
    """Its users are the compared ones."""
    winner = read[-1].winner
    return Outcome(None if winner is None else int(winner), (len(read) - _SPAN // MICROS_PER_DAY) * shop.users_a_day)
