"""A fit and a count with the users in partitions, against the same in one piece."""

import numpy as np
import pytest

from benchmarks.generated import generate, with_side_information
from solver.models.data import Side, TrainingData
from solver.models.one_class.partitioned import fit
from solver.models.one_class.partitioned.partition import UserPartition
from solver.models.one_class.settings import SIDE_WEIGHTS, available_side_weights, default_settings
from solver.models.one_class.training import fit_factors
from solver.numerics.arrays import Sparse
from solver.numerics.partitions import LocalPartitions


@pytest.fixture(scope="module")
def data():
    """Several shards, with a user and an item that have no positives."""
    whole = with_side_information(generate(100_000))
    positives = whole.positives.tolil()
    positives[5] = 0
    positives[:, 3] = 0
    return TrainingData(Sparse(positives.tocsr()), whole.users, whole.items)


def in_partitions(data, settings, capacities, start=None):
    layouts = fit.lay_out(data.positives, capacities)
    assert len(layouts) == len(capacities)
    partitions = LocalPartitions([UserPartition(layout, settings) for layout in layouts])
    return fit.fit_partitioned(data, settings, (partitions, layouts), lambda *shape: np.zeros(shape, "f"), None, start)


@pytest.mark.parametrize(
    ("loss", "has_side_information", "is_warm"),
    [("logistic", True, False), ("squared", False, False), ("squared-hinge", True, True), ("logistic", False, True)],
)
def test_partitioned_fit_has_the_scores_and_objective_of_the_local_one(
    data, monkeypatch, loss, has_side_information, is_warm
):
    monkeypatch.setattr(fit, "BLOCK_BYTES", 30_000)
    if not has_side_information:
        data = TrainingData(data.positives, *map(Side.empty, data.positives.shape))
    side = {name: SIDE_WEIGHTS[name] for name in available_side_weights(data)}
    settings = default_settings(data.positives, loss).updated(side | {"rank": 20, "iterations": 4})
    random = np.random.default_rng(0)
    start = tuple(random.normal(0, 0.1, (rows, 12)).astype("f") for rows in data.positives.shape) if is_warm else None
    found = in_partitions(data, settings, [1, 2, 1], start)
    expected = fit_factors(data, settings, None, start)
    scores = [each.users.factors @ each.items.factors.T for each in (found, expected)]
    assert np.linalg.norm(scores[0] - scores[1]) < 1e-3 * np.linalg.norm(scores[1])
    assert found.objective == pytest.approx(expected.objective, rel=1e-4)
    assert not found.users.factors[5].any() and not found.items.factors[3].any()
