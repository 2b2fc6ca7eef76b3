import numpy as np
import pytest
from scipy.special import expit

from solver.models.completion.continuation import continuation, penalties
from solver.models.completion.model import PartialTable
from solver.models.completion.selection import FoldPlan, cross_validate, solve

LABELS, FEATURES = 4, 6
METHODS = ["mc-b", "mc-1"]


def example(rows, share=0.6, labels=LABELS, features=FEATURES):
    random = np.random.default_rng(0)
    values = random.normal(size=(rows, 2)) @ random.normal(size=(2, labels + features))
    values[:, :labels] = np.sign(values[:, :labels] + 0.5)
    whole, observed = PartialTable(values, np.ones(values.shape, bool), labels), random.random(values.shape) < share
    return whole.without(~observed), whole.without(observed)


def papers_iteration(table, method, weight, penalty, steps):
    """Algorithms 1 and 2 as printed, with a full SVD."""
    (label_count, feature_count), rows = table.counts(), len(table.values)
    y, x, seen = table.values[:, :LABELS], table.values[:, LABELS:], table.observed[:, LABELS:]
    step = min(3.8 * label_count / weight, feature_count)
    z, b = np.zeros((rows, LABELS + FEATURES + (method == "mc-1"))), np.zeros(LABELS)
    for _ in range(steps):
        slopes = -weight / label_count * y * expit(-y * (z[:, :LABELS] + b))
        z[:, :LABELS] -= step * slopes
        z[:, LABELS : LABELS + FEATURES] -= step / feature_count * seen * (z[:, LABELS : LABELS + FEATURES] - x)
        u, s, vt = np.linalg.svd(z, full_matrices=False)
        z = (u * np.maximum(s - step * penalty, 0)) @ vt
        if method == "mc-1":
            z[:, -1] = 1
        else:
            b -= 3.8 * label_count / (weight * rows) * slopes.sum(axis=0)
    return z[:, : LABELS + FEATURES] + np.pad(b, (0, FEATURES))


def exact_stage(table, method):
    *_, stage = continuation(table, method, 0.7, penalties(table, 3e-3), max_steps=2000, tolerance=1e-12)
    return stage


@pytest.mark.parametrize("method", METHODS)
def test_solution_is_the_fixed_point_of_the_papers_iteration(method):
    table, _ = example(40)
    stage = exact_stage(table, method)
    np.testing.assert_allclose(stage.scores, papers_iteration(table, method, 0.7, 3e-3, 2000), atol=2e-3)
    assert len(stage.objectives) > 3
    assert (np.diff(stage.objectives) <= 1e-12).all()


@pytest.mark.parametrize("method", METHODS)
def test_completing_one_row_repeats_the_joint_solution(method):
    table, _ = example(40)
    stage = exact_stage(table, method)
    rows = [
        stage.model.complete(values, observed) for values, observed in zip(table.values, table.observed, strict=True)
    ]
    np.testing.assert_allclose(rows, stage.scores, atol=2e-3)


def test_penalties_start_at_a_quarter_of_the_top_singular_value_and_fall_by_four():
    table, _ = example(40)
    series = penalties(table)
    assert series[0] == pytest.approx(np.linalg.norm(table.values, 2) / 4)
    np.testing.assert_allclose(np.divide(series[:-2], series[1:-1]), 4)
    assert 1e-5 == series[-1] < series[-2] <= 4e-5
    assert penalties(table, 1e4) == [1e4]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("labels", "features"), [(4, 6), (10, 0), (0, 10)])
def test_cross_validation_fills_the_gaps_and_does_not_flatter_itself(method, labels, features):
    table, gaps = example(200, labels=labels, features=features)
    choice = cross_validate(table, [(method, 1.0)])
    scores = solve(table, method, 1.0, choice.penalty).scores

    error = gaps.label_error(scores) if labels else gaps.feature_error(scores)
    assert error < 0.2
    assert error - 0.02 < choice.error < 0.3
    assert not features or gaps.feature_error(scores) < 0.3


def test_columns_of_one_attribute_are_held_out_together():
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (300, 1))
    table = PartialTable(signs * [1, -1], np.ones((300, 2), bool), 2)
    assert cross_validate(table, [("mc-b", 1.0)]).error < 0.2
    assert cross_validate(table, [("mc-b", 1.0)], plan=FoldPlan(np.zeros(2, int))).error > 0.4
