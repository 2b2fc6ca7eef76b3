"""Counting passes and learning the strength of fatigue, against plain readings of both."""

import numpy as np
import pytest

from solver.models.fatigue import DAY, Offer, Showings, Strength, count_passes, learn_strength, visit_starts


def test_a_visit_ends_at_a_pause_of_half_an_hour():
    assert visit_starts(np.array([0.0, 1700, 3400, 5200, 5201])).tolist() == [0, 0, 0, 5200, 5200]


def test_passes_equal_a_count_by_hand():
    rng = np.random.default_rng(0)
    visits = rng.uniform(0, 40 * DAY, 30)
    showings = Showings(rng.integers(20, size=300), rng.choice(visits, 300))
    event_items, event_times = rng.integers(25, size=15), np.append(rng.uniform(0, 40 * DAY, 14), np.nan)
    now = np.sort(visits)[-3]
    expected = np.zeros(25)
    for item, visit in set(zip(*showings, strict=True)):
        age = now // DAY - visit // DAY
        if visit < now and age <= 21 and not (event_times[event_items == item] >= visit).any():
            expected[item] += 0.5 ** (age / 7)
    assert np.count_nonzero(expected) > 10
    assert count_passes(showings, event_items, event_times, now).of(np.arange(25)) == pytest.approx(expected)
    assert not count_passes(showings, event_items, event_times, 0).of(np.arange(25)).any()


@pytest.mark.parametrize("served", [0, 1])
@pytest.mark.parametrize("true", [0.2, 2])
def test_the_true_strength_is_found_whatever_was_served(true, served):
    """Items are ranked by a score that is right but for its fatigue, and the first places get most attention."""
    rng = np.random.default_rng(0)
    offers = []
    for _ in range(3_000):
        scores, passes = rng.normal(size=200), rng.integers(6, size=200) * (rng.random(200) < 0.7)
        shown = np.argsort(served * np.log1p(passes) - scores)[:10]
        odds = np.exp(scores[shown] - true * np.log1p(passes[shown])) / np.arange(2, 12)
        offers.append(Offer(passes[shown], np.arange(10) == rng.choice(10, p=odds / odds.sum()), served))
    learned = learn_strength(offers, Strength())
    assert learned.mean == pytest.approx(true, abs=0.15)
    assert learn_strength(offers[:3], Strength()).mean == pytest.approx(1, abs=0.2)
    assert learn_strength([], learned) == learned
