"""The order of the search's trials, on scores that are a known function of the settings."""

import numpy as np
import pytest

from benchmarks.generated import generate, plain
from solver.models.one_class.settings import default_settings
from worker.tuning.one_class.search import OneClassSearch
from worker.tuning.one_class.trials import TrialResult

DATA = plain(generate(50_000))
DEFAULT = default_settings(DATA.positives)


def search(score):
    tried = []

    def run(trials):
        tried.extend(trial.settings for trial in trials)
        return [TrialResult(trial.settings, np.full(10, score(trial.settings)), None) for trial in trials]

    found = OneClassSearch(DATA, lambda loss: default_settings(DATA.positives, loss), {}, run).find(80, 1024)
    return found.settings, tried


def test_data_that_needs_a_high_rank_gets_few_trials_and_short_ones():
    best, tried = search(lambda settings: settings.rank**0.2)
    assert best.rank == 1024
    assert len(tried) < 40
    assert [settings.iterations for settings in tried if settings.rank == 1024][-2:] == [5, 8]
    assert sum(settings.iterations for settings in tried if settings.rank == 1024) <= 35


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
