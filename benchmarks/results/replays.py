"""Generated experiments that are stored in SQLite, and counted and judged at each look by the report's own code.

Beside each verdict stands that of a plain count: all responses so far, with a user in each variant that they saw.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection, insert

from benchmarks.results.simulation import experiment_of, judge_samples
from service.experiments.statistics import Sample
from service.experiments.verdicts import Verdict, judge
from solver.numerics.arrays import Indices
from store.impressions.counts import Period
from store.impressions.lists import MICROS_PER_DAY, Impression, insert_impressions
from store.impressions.tallies import TallyCounter
from store.sql.database import Database
from store.sql.datasets import Dataset, ensure_dataset
from store.sql.tables import credits

FALSE_HEADER = "Equal variants", "False verdicts", "False alarms", "Plain count: verdicts", "Plain count: alarms"
TRUE_HEADER = "A true difference", "Found", "Half by day", "Wrong winner", "Plain count: half by day", "Wrong winner"
_START = 20_000 * MICROS_PER_DAY
_RETURN_DAYS = 7


class Scenario(NamedTuple):
    """How the users of two variants behave. Each pair is for the control and the other."""

    shares: tuple[float, float] = 0.5, 0.5
    rates: tuple[float, float] = 0.3, 0.3
    delays: tuple[float, float] = 0, 0
    """In days, from a list to its response."""
    visits: int = 1
    """Each user's lists. The later ones come at any time in the week after the first."""
    answered: tuple[int, int] | None = None
    """The visit whose list a responder answers. By default, any."""
    redrawn: float = 0
    """The share of users whose later visits are under a second id, with a draw of its own, that is then merged."""
    lost: float = 0
    """The share of the second variant's users whose requests fail."""
    users_a_day: int = 60
    days: int = 28
    looks_a_day: int = 1


class Outcome(NamedTuple):
    """An experiment's first verdict or alarm, with the day on which it came."""

    winner: int | None = None
    verdict_day: float = np.inf
    alarm_day: float = np.inf


class _Crowd(NamedTuple):
    """Times are epoch microseconds."""

    shown_at: Indices
    """(users, visits)"""
    variants: Indices
    """(users, visits)"""
    responders: Indices
    answered: Indices
    """For each responder, the visit."""
    responded_at: Indices


EQUAL = {
    "The control's responses take 3 days": Scenario(delays=(3, 0)),
    "The other's take 6.9 days, with 4 looks a day": Scenario(delays=(0, 6.9), days=14, looks_a_day=4),
    "Three visits each, and the control's take 3 days": Scenario(delays=(3, 0), visits=3),
    "The control's users respond on their second visit": Scenario(visits=2, answered=(1, 0)),
    "Shares of 90/10, and 60% sign in from a second id": Scenario(shares=(0.9, 0.1), visits=2, redrawn=0.6),
}
UNEQUAL = {
    "30% against 42%": Scenario(rates=(0.3, 0.42), days=42),
    "The same, but the better one's responses take 3 days": Scenario(rates=(0.3, 0.42), delays=(0, 3), days=42),
    "The same at once, with three visits each": Scenario(rates=(0.3, 0.42), visits=3, days=42),
    "A third of one variant's users are lost (the alarm)": Scenario(lost=1 / 3, days=42),
}


def replay(db: Database, scenario: Scenario, runs: int) -> tuple[list[Outcome], list[Outcome]]:
    """Return each run's outcome by the report, and by the plain count. Nothing is left in the database."""
    rng = np.random.default_rng(0)
    reported = []
    plain = []
    for _ in range(runs):
        crowd = _draw(rng, scenario)
        with db.connect() as connection:
            connection.exec_driver_sql("BEGIN")
            dataset = ensure_dataset(connection, "replay")
            _store(connection, dataset, crowd)
            reported.append(_outcome(scenario, _reports(connection, dataset, scenario)))
            connection.rollback()
        plain.append(_outcome(scenario, _plain_counts(crowd, scenario)))
    return reported, plain


def false_findings(db: Database, runs: int) -> Iterator[list[str]]:
    for name, scenario in EQUAL.items():
        shares = (
            share
            for outcomes in replay(db, scenario, runs)
            for share in np.isfinite([(each.verdict_day, each.alarm_day) for each in outcomes]).mean(axis=0)
        )
        yield [name, *(f"{share:.0%}" for share in shares)]


def true_findings(db: Database, runs: int) -> Iterator[list[str]]:
    def figures(outcomes: Sequence[Outcome], scenario: Scenario) -> list[str]:
        verdict_days = [each.verdict_day if each.winner == 1 else np.inf for each in outcomes]
        days = np.sort([each.alarm_day for each in outcomes] if scenario.lost else verdict_days)
        wrong = np.mean([each.winner is not None and (each.winner == 0 or scenario.lost > 0) for each in outcomes])
        half = days[(len(days) - 1) // 2]
        return [f"{np.isfinite(days).mean():.0%}", f"{half:g}" if np.isfinite(half) else "never", f"{wrong:.0%}"]

    for name, scenario in UNEQUAL.items():
        reported, plain = (figures(outcomes, scenario) for outcomes in replay(db, scenario, runs))
        yield [name, *reported, *plain[1:]]


def _draw(rng: np.random.Generator, scenario: Scenario) -> _Crowd:
    first = rng.choice(2, scenario.users_a_day * scenario.days, p=scenario.shares)
    first = first[rng.random(len(first)) >= scenario.lost * first]
    users = len(first)
    since_first = np.sort(rng.uniform(0, _RETURN_DAYS, (users, scenario.visits)) * (np.arange(scenario.visits) > 0))
    days = rng.uniform(0, scenario.days, (users, 1)) + since_first
    shown_at = _START + (days * MICROS_PER_DAY).astype(np.int64)
    later = np.where(rng.random(users) < scenario.redrawn, rng.choice(2, users, p=scenario.shares), first)
    variants = np.column_stack([first, *[later] * (scenario.visits - 1)])
    responders = np.flatnonzero(rng.random(users) < np.take(scenario.rates, first))
    own = first[responders]
    answered = np.take(scenario.answered, own) if scenario.answered else rng.integers(scenario.visits, size=len(own))
    delays = (np.take(scenario.delays, own) * MICROS_PER_DAY).astype(np.int64)
    return _Crowd(shown_at, variants, responders, answered, shown_at[responders, answered] + delays)


def _store(connection: Connection, dataset: Dataset, crowd: _Crowd) -> None:
    """Store the whole run as it is after its merges. The report reads no response from after its look."""
    lists = [
        [Impression(time, user, 1, variant, f"user-{user}", ["item"]) for time, variant in zip(*own, strict=True)]
        for user, own in enumerate(zip(crowd.shown_at.tolist(), crowd.variants.tolist(), strict=True))
    ]
    insert_impressions(connection, dataset.id, [shown for own in lists for shown in own])
    answered = (lists[user][visit] for user, visit in zip(crowd.responders, crowd.answered, strict=True))
    clicks = [
        {"user_id": shown.user_id, "timestamp": time, "variant": shown.variant, "shown_at": shown.shown_at}
        for shown, time in zip(answered, crowd.responded_at.tolist(), strict=True)
    ]
    common = {"dataset_id": dataset.id, "item_id": "item", "type": "click", "experiment": 1, "delay": 0}
    connection.execute(insert(credits), [common | click for click in clicks])


def _looks(scenario: Scenario) -> range:
    step = MICROS_PER_DAY // scenario.looks_a_day
    return range(_START + step, _START + scenario.days * MICROS_PER_DAY + 1, step)


def _reports(connection: Connection, dataset: Dataset, scenario: Scenario) -> Iterator[Verdict]:
    experiment = experiment_of(scenario.shares)
    for now in _looks(scenario):
        cohorts = TallyCounter(connection, dataset, experiment, Period(end=now), now).from_rows().cohorts
        yield judge(experiment, cohorts, dataset.settings, now)


def _plain_counts(crowd: _Crowd, scenario: Scenario) -> Iterator[Verdict]:
    answered = crowd.variants[crowd.responders, crowd.answered]
    for now in _looks(scenario):
        users = [((crowd.variants == variant) & (crowd.shown_at < now)).any(axis=1).sum() for variant in (0, 1)]
        responders = np.bincount(answered[crowd.responded_at < now], minlength=2)
        yield judge_samples(scenario.shares, list(map(Sample, users, responders)))


def _outcome(scenario: Scenario, verdicts: Iterator[Verdict]) -> Outcome:
    """The owner stops at the first verdict or alarm."""
    for look, verdict in enumerate(verdicts, 1):
        if verdict.is_split_wrong:
            return Outcome(alarm_day=look / scenario.looks_a_day)
        if verdict.winner is not None:
            return Outcome(int(verdict.winner), verdict_day=look / scenario.looks_a_day)
    return Outcome()
