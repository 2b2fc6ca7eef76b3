"""The order of the search's trials, on scores that are a known function of the settings."""

from functools import partial

import numpy as np
import pytest

from benchmarks.generated import generate, plain
from solver.models.one_class.settings import default_settings
from worker.tuning.one_class.search import OneClassSearch
from worker.tuning.one_class.trials import TrialResult

DATA = plain(generate(50_000))
DEFAULT = default_settings(DATA.positives)


def search(score, budget=80):
    """A trial's factors are its count of sweeps so far, which a trial that starts from them goes on from."""
    tried = []

    def result(trial):
        tried.append(trial.settings)
        sweeps = trial.settings.iterations + (trial.start or 0)
        ndcg = np.full(10, score(trial.settings.updated({"iterations": sweeps})))
        return TrialResult(trial.settings, ndcg, None, sweeps if trial.keep_factors else None)

    found = OneClassSearch(DATA, partial(default_settings, DATA.positives), {}, partial(map, result)).find(budget, 1024)
    return found.settings, tried


def test_data_that_needs_a_high_rank_gets_few_trials_and_short_ones():
    best, tried = search(lambda settings: settings.rank**0.2)
    assert best == DEFAULT.updated({"rank": 1024, "iterations": 5})
    assert len(tried) < 20
    assert sum(settings.iterations for settings in tried if settings.rank == 1024) < 20


def test_data_that_needs_twice_the_usual_rank_is_explored_at_that_rank():
    def score(settings):
        return min(settings.rank, 256) ** 0.2 * (1 + 0.01 * settings.margin * (settings.rank == 256))

    best, tried = search(score, budget=150)
    assert best.rank == 256 and best.margin > DEFAULT.margin
    assert sum(settings.rank == 256 for settings in tried) > 50


@pytest.mark.parametrize("budget", range(27, 40, 3))
def test_steps_that_never_stop_gaining_end_with_the_budget(budget):
    _, tried = search(lambda settings: settings.rank**0.2 * settings.regularization**0.01, budget)
    assert len(tried) <= budget


def test_data_that_gains_little_from_a_high_rank_gets_the_whole_search():
    best, tried = search(lambda settings: settings.rank**0.01)
    assert (best.rank, best.iterations) == (512, 8)
    assert len(tried) > 60


def test_short_trials_do_not_keep_a_model_from_the_sweeps_that_it_needs():
    best, _ = search(lambda settings: settings.rank**0.2 * settings.iterations**0.05)
    assert (best.rank, best.iterations) == (1024, 16)


@pytest.mark.parametrize("sign", [1, -1])
def test_penalty_is_stepped_either_way_at_the_chosen_rank(sign):
    def score(settings):
        return settings.rank**0.2 * settings.regularization ** (0.01 * sign if settings.rank == 1024 else 0)

    best, _ = search(score)
    assert np.sign(best.regularization - DEFAULT.regularization) == sign
