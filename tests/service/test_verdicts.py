"""Verdicts are seldom wrong however often they are read, and come when there is a difference."""

from contextlib import closing

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from benchmarks.results.money import Shop, simulate
from benchmarks.results.replays import EQUAL, Outcome, Scenario, replay
from benchmarks.results.simulation import daily_samples, first_verdict, fixed_horizon_errs, judge_samples
from service.experiments.statistics import Sample, lift_interval, split_is_wrong
from store.domain.settings import Settings
from store.sql.schema import open_database

HALVES = 0.5, 0.5


def verdict_of(*samples, shares=None):
    """The variants are named 0, 1 and so on."""
    return judge_samples(shares or [1 / len(samples)] * len(samples), [Sample(*sample) for sample in samples])


@pytest.fixture(scope="module")
def db(tmp_path_factory):
    with closing(open_database(Settings(data_dir=tmp_path_factory.mktemp("data")))) as db:
        yield db


@pytest.mark.parametrize("name", EQUAL)
def test_late_responses_and_sign_ins_bring_no_verdict_or_alarm_where_a_plain_count_does(db, name):
    scenario = EQUAL[name]._replace(users_a_day=250, days=12, looks_a_day=1)
    reported, plain = replay(db, scenario, runs=4)
    assert reported == [Outcome()] * 4
    assert plain.count(Outcome()) <= 1


def test_a_true_lift_is_found_one_span_later_than_by_a_plain_count(db):
    reported, plain = replay(db, Scenario(rates=(0.3, 0.6), days=18), runs=4)
    assert [(each.winner, each.verdict_day) for each in reported] == [(1, each.verdict_day + 7) for each in plain]


def test_the_better_variant_wins_though_its_responses_come_later(db):
    reported, _ = replay(db, Scenario(rates=(0.3, 0.6), delays=(0, 6), days=18), runs=4)
    assert [each.winner for each in reported] == [1] * 4


def test_lost_users_raise_the_alarm_among_sign_ins(db):
    reported, _ = replay(db, Scenario(lost=0.6, visits=2, redrawn=0.4, days=14), runs=4)
    assert [each.alarm_day <= 14 for each in reported] == [True] * 4


def test_a_look_every_day_for_a_month_seldom_finds_a_winner_where_there_is_none():
    rng = np.random.default_rng(0)
    runs = [daily_samples(rng, HALVES, [0.1, 0.1], 2_000) for _ in range(100)]
    assert np.mean([first_verdict(HALVES, looks).winner is not None for looks in runs]) <= 0.05
    assert np.mean([fixed_horizon_errs(looks) for looks in runs]) > 0.15


def test_a_true_lift_is_found():
    rng = np.random.default_rng(0)
    runs = [daily_samples(rng, HALVES, [0.1, 0.12], 2_000) for _ in range(20)]
    assert [first_verdict(HALVES, looks).winner for looks in runs] == [1] * 20


def test_heavy_tailed_revenue_seldom_has_a_winner_where_there_is_none():
    outcomes = simulate(Shop(shares=(0.1, 0.9), users_a_day=300, days=20), runs=40)
    assert np.mean([each.winner is not None for each in outcomes]) <= 0.05


def test_a_tenth_more_revenue_is_found():
    shop = Shop(gain=0.1, regulars=1, orders=0.5, users_a_day=5_000, days=25)
    assert [each.winner for each in simulate(shop, runs=3)] == [1] * 3


@pytest.mark.parametrize(("control", "other"), [(Sample(900, 90), Sample(100, 21)), (Sample(40, 30), Sample(50, 49))])
def test_interval_ends_where_a_numerical_profile_likelihood_says(control, other):
    def likelihood(log_ratio):
        def loss(rate):
            rates = rate, rate * np.exp(log_ratio)
            return -stats.binom.logpmf(
                (control.responders, other.responders), (control.users, other.users), rates
            ).sum()

        bounds = 1e-9, min(1, np.exp(-log_ratio)) - 1e-9
        return np.exp(-optimize.minimize_scalar(loss, bounds=bounds, options={"xatol": 1e-8}).fun)

    grid = np.linspace(-1, 2, 61)
    mixture = integrate.simpson([likelihood(point) for point in grid] * stats.cauchy.pdf(grid, scale=0.2), x=grid)
    ends = np.log1p(lift_interval(control, other, 0.05))
    assert [likelihood(end) / mixture for end in ends] == pytest.approx([0.05] * 2, rel=0.02)


@pytest.mark.parametrize(
    ("samples", "winner"),
    [
        ([(0, 0), (0, 0)], None),
        ([(1, 0), (1, 1)], None),
        ([(3, 1), (0, 0)], None),
        ([(100, 0), (100, 0)], None),
        ([(100, 100), (100, 100)], None),
        ([(100, 0), (100, 40)], "1"),
        ([(100, 40), (100, 0)], "0"),
        ([(1000, 100), (1000, 200), (1000, 400)], "2"),
        ([(1000, 200), (1000, 100), (1000, 190)], None),
        ([(1000, 200), (1000, 100), (1000, 90)], "0"),
    ],
)
def test_winner_beats_the_control_or_is_a_control_that_beats_all(samples, winner):
    verdict = verdict_of(*samples)
    assert (verdict.winner, list(verdict.warnings)) == (winner, [])


def test_variant_with_no_share_does_not_keep_the_control_from_winning():
    assert verdict_of((1000, 200), (0, 0), (1000, 90), shares=[0.5, 0, 0.5]).winner == "0"


def test_winner_that_is_not_clear_of_a_rival_says_so():
    verdict = verdict_of((1000, 100), (1000, 205), (1000, 200))
    assert (verdict.winner, verdict.warnings) == ("1", ["'1' beats the control, but is not yet known to beat '2'."])


def test_wrong_split_is_named_and_withholds_the_verdict():
    verdict = verdict_of((1000, 100), (700, 300))
    assert verdict.winner is None
    assert ["'1' has 41.2% where 50.0% were due" in warning for warning in verdict.warnings] == [True]


def test_fair_split_is_not_called_wrong_on_any_day():
    shares = 0.8, 0.15, 0.05
    users = np.random.default_rng(0).multinomial(500, shares, (100, 30)).cumsum(axis=1)
    assert not any(split_is_wrong(day, shares) for day in users.reshape(-1, 3))
