from dataclasses import replace

import numpy as np
import pytest

from solver.models.data import Side, TrainingData, UnsuitableDataError
from solver.models.one_class.cold_start import build_model
from solver.models.one_class.fitting import sides
from solver.models.one_class.fitting.shards import cut_into_shards
from solver.models.one_class.fitting.sweeps import coupling, diagonalise
from solver.models.one_class.settings import SIDE_WEIGHTS
from solver.models.one_class.training import fit_factors
from solver.numerics.arrays import Sparse
from solver.numerics.threads import set_threads
from tests.solver.one_class.dense import LOSSES, SETTINGS, Problem, example

NO_SIDE = dict.fromkeys(SIDE_WEIGHTS, 0.0)


@pytest.mark.parametrize("side", [{}, NO_SIDE], ids=["side information", "plain"])
@pytest.mark.parametrize("loss", LOSSES)
def test_fit_is_a_stationary_point_of_the_dense_objective_and_reports_its_value(loss, side):
    data, settings = example(), SETTINGS.updated({"loss": loss} | side)
    fit, problem = fit_factors(data, settings), Problem(data, settings)
    users, items = fit.users.factors.astype(np.float64), fit.items.factors.astype(np.float64)

    assert fit.objective[-1] == pytest.approx(problem.value(users, items), rel=1e-4)
    assert np.diff(fit.objective).max() < 1e-5 * fit.objective[0]
    random = np.random.default_rng(1)
    for _ in range(5):
        du, di = random.normal(size=users.shape), random.normal(size=items.shape)

        def slope(scale, du=du, di=di):
            ahead, behind = (problem.value(scale * users + h * du, scale * items + h * di) for h in (1e-5, -1e-5))
            return (ahead - behind) / 2e-5

        assert abs(slope(1)) < 0.02 < abs(slope(1.5))


@pytest.mark.parametrize("rank", [1, 16, 17, 40])
def test_rows_longer_than_a_chunk_and_ranks_between_simd_widths_reach_the_closed_form(rank):
    data = example(users=45, items=300, density=0.5)
    settings = SETTINGS.updated(NO_SIDE | {"loss": "squared", "rank": rank, "iterations": 30, "regularization": 3.0})
    fit, problem = fit_factors(data, settings), Problem(data, settings)
    (confidence, p, strength), (item_confidence, q, _) = problem.weights["user"], problem.weights["item"]
    items = fit.items.factors.astype(np.float64)

    np.testing.assert_allclose(items.T * q @ items, np.diag(fit.spectrum), atol=1e-4 * fit.spectrum.max())
    for user in range(1, 45):
        liked = problem.positives[user] * confidence[user] * item_confidence
        weights = np.where(liked > 0, liked, p[user] * q)
        expected = np.linalg.solve(items.T * weights @ items + strength[user] * np.eye(rank), items.T @ liked)
        np.testing.assert_allclose(fit.users.factors[user], expected, atol=5e-3)


@pytest.mark.parametrize("loss", LOSSES)
def test_sweeps_that_skip_the_rotation_descend_as_far_as_those_that_do_not(loss, monkeypatch):
    data = example(users=150, items=120, density=0.3)
    settings = SETTINGS.updated(NO_SIDE | {"loss": loss, "rank": 20, "iterations": 12})
    rotations = []
    monkeypatch.setattr(sides, "diagonalise", lambda *gram: rotations.append(gram) or diagonalise(*gram))
    lazy = fit_factors(data, settings)
    assert len(rotations) < settings.iterations

    monkeypatch.setattr(sides, "MAX_COUPLING", -1)
    assert lazy.objective[-1] == pytest.approx(fit_factors(data, settings).objective[-1], rel=2e-3)
    assert np.diff(lazy.objective).max() < 0


def test_coupling_is_near_the_norm_of_the_scaled_off_diagonal_part():
    factors = np.random.default_rng(0).normal(0.2, 1, (200, 30)).astype("f")
    gram = factors.T @ factors
    spectrum = gram.diagonal()
    off_diagonal = gram - np.diag(spectrum)
    expected = np.linalg.norm(off_diagonal / np.sqrt(np.outer(spectrum + 50, spectrum + 50)), 2)
    assert coupling(spectrum, off_diagonal, 50) == pytest.approx(expected, rel=0.02)


def test_number_of_threads_changes_no_bit():
    data, settings = example(users=1500, items=400, density=0.15), SETTINGS.updated({"rank": 20, "iterations": 2})
    assert len(cut_into_shards(data.positives)) > 1
    packed = []
    for threads in 1, 3:
        set_threads(threads)
        try:
            packed.append(build_model(fit_factors(data, settings), data, settings).pack())
        finally:
            set_threads(None)
    assert packed[0][1] == packed[1][1]
    for name, array in packed[0][0].items():
        assert array.tobytes() == packed[1][0][name].tobytes(), name


def test_rows_without_history_do_not_move_the_others():
    data, settings = example(), SETTINGS.updated({"iterations": 5, "user_influence_weight": 0.0})
    graph = data.users.graph.toarray()
    graph[0] = graph[:, 0] = np.arange(len(graph))
    befriended = replace(data, users=Side(data.users.features, Sparse(graph)))
    before, after = fit_factors(data, settings), fit_factors(befriended, settings)
    np.testing.assert_allclose(after.users.factors, before.users.factors, atol=1e-5)
    assert not after.users.factors[0].any()


@pytest.mark.parametrize("rank", [3, 5])
def test_warm_start_of_any_rank_begins_where_the_earlier_fit_ended(rank):
    data = example()
    earlier = fit_factors(data, SETTINGS)
    settings = SETTINGS.updated({"iterations": 1, "rank": rank})
    warm = fit_factors(data, settings, start=(earlier.users.factors, earlier.items.factors))
    assert warm.objective[0] < 1.001 * earlier.objective[-1] < fit_factors(data, settings).objective[0]


def test_progress_rises_to_one_and_may_cancel():
    seen = []
    fit_factors(example(), SETTINGS.updated({"iterations": 3}), seen.append)
    assert seen == sorted(seen)
    assert len(seen) >= 6
    assert seen[-1] == 1

    def cancel(done):
        raise InterruptedError

    with pytest.raises(InterruptedError):
        fit_factors(example(), SETTINGS, cancel)


def test_no_positives_is_a_clear_error():
    with pytest.raises(UnsuitableDataError, match="no positive interaction"):
        fit_factors(TrainingData(Sparse((2, 2), dtype=np.float32), Side.empty(2), Side.empty(2)), SETTINGS)
