"""Simulated counts of compared users, whose verdict is read once a day, as an impatient owner would."""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from service.experiments.statistics import Sample
from service.experiments.verdicts import Verdict, judge
from store.domain.dataset_settings import DatasetSettings
from store.domain.placements import Variant
from store.impressions.cohorts import Cohorts, UserCounts
from store.impressions.placements import Experiment

DAYS = 30
FALSE_HEADER = "Shares", "Response rate", "Users a day", "Ever names a winner", "A fixed-horizon test would"
POWER_HEADER = "Control's response rate", "Half have a verdict by", "Four in five by", "Wrong verdicts"
_DEFAULTS = DatasetSettings()


class Outcome(NamedTuple):
    """An experiment's first verdict, as a position among its variants, and the users that it had by then."""

    winner: int | None
    users: int


@cache
def experiment_of(shares: tuple[float, ...]) -> Experiment:
    """Return a running experiment, whose variants are named by their positions."""
    variants = [Variant(name=str(position), share=share) for position, share in enumerate(shares)]
    return Experiment(1, "home", variants, started_at=0, ended_at=None)


def judge_samples(shares: Sequence[float], samples: Sequence[Sample]) -> Verdict:
    """Judge users who have all had their time to respond."""
    counts = (UserCounts(users, found, compared=users, in_span=found, to_old_lists=found) for users, found in samples)
    cohorts = Cohorts([{0: each} for each in counts], earliest=0)
    return judge(experiment_of(tuple(shares)), cohorts, _DEFAULTS, now=0)


def daily_samples(
    rng: np.random.Generator, shares: Sequence[float], rates: Sequence[float], users_a_day: int, days: int = DAYS
) -> list[list[Sample]]:
    """Return the variants' running totals at the end of each day."""
    arrivals = rng.multinomial(users_a_day, shares, days)
    responses = rng.binomial(arrivals, rates)
    totals = np.stack([arrivals.cumsum(0), responses.cumsum(0)], axis=-1)
    return [[Sample(*variant) for variant in day] for day in totals.tolist()]


def first_verdict(shares: Sequence[float], looks: Sequence[Sequence[Sample]]) -> Outcome:
    for samples in looks:
        if (name := judge_samples(shares, samples).winner) is not None:
            return Outcome(int(name), sum(sample.users for sample in samples))
    return Outcome(None, sum(sample.users for sample in looks[-1]))


def fixed_horizon_errs(looks: Sequence[Sequence[Sample]]) -> bool:
    """Whether the usual z-test at 5% ever tells the first two variants apart."""
    users, responders = np.array(looks, float)[:, :2].transpose(2, 1, 0)
    pooled = responders.sum(0) / users.sum(0)
    difference = np.diff(responders / users, axis=0)[0]
    return bool((difference**2 > 1.96**2 * pooled * (1 - pooled) * (1 / users).sum(0)).any())


def false_verdicts(experiments: int) -> Iterator[list[str]]:
    rng = np.random.default_rng(0)
    halves = 0.5, 0.5
    for shares, rate, users_a_day in (
        (halves, 0.02, 100),
        (halves, 0.1, 1_000),
        (halves, 0.5, 1_000),
        (halves, 0.1, 100_000),
        ((0.9, 0.1), 0.1, 1_000),
        ((0.25,) * 4, 0.1, 10_000),
    ):
        runs = [daily_samples(rng, shares, [rate] * len(shares), users_a_day) for _ in range(experiments)]
        wrong = np.mean([first_verdict(shares, looks).winner is not None for looks in runs])
        usual = np.mean([fixed_horizon_errs(looks) for looks in runs])
        split = "/".join(f"{100 * share:g}" for share in shares)
        yield [split, f"{rate:.0%}", f"{users_a_day:,}", f"{wrong:.1%}", f"{usual:.0%}"]


def users_needed(experiments: int, lift: float = 0.2) -> Iterator[list[str]]:
    """The traffic is such that a verdict takes some three weeks, and each experiment goes on until it has one."""
    rng = np.random.default_rng(1)
    halves = 0.5, 0.5
    for rate in 0.01, 0.02, 0.05, 0.1, 0.2, 0.4:
        users_a_day = round(50 * (1 - rate) / rate)
        runs = (
            daily_samples(rng, halves, [rate, rate * (1 + lift)], users_a_day, 6 * DAYS) for _ in range(experiments)
        )
        outcomes = [first_verdict(halves, looks) for looks in runs]
        half, most = np.quantile([outcome.users for outcome in outcomes], [0.5, 0.8])
        wrong = np.mean([outcome.winner == 0 for outcome in outcomes])
        yield [f"{rate:.0%}", *(f"{float(f'{users:.2g}'):,.0f} users" for users in (half, most)), f"{wrong:.1%}"]
