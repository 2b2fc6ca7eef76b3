"""The fast path minimises the paper's objective with X = [I, features], so both solvers must find one minimum."""

from itertools import islice

import numpy as np
import pytest

from solver.models.data import Side, TrainingData
from solver.models.multilabel.alternation import MultiLabelProblem, alternate
from solver.models.multilabel.objective import LOSSES, Loss, ObjectiveSide
from solver.models.one_class.settings import OneClassSettings
from solver.models.one_class.training import fit_factors
from solver.numerics.arrays import Sparse
from solver.numerics.graphs import laplacian

USERS, ITEMS, RHO, RIDGE, WEIGHT = 30, 12, 0.2, 0.7, 0.5
LOGISTIC = LOSSES["logistic"]
SHIFTED = LOSSES | {"logistic": Loss(*(lambda s, part=part: part(s - 1) for part in vars(LOGISTIC).values()))}


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("sides", [0, 1], ids=["plain", "features and graph"])
def test_fast_path_and_trust_region_newton_reach_the_same_minimum(loss, sides):
    random = np.random.default_rng(0)
    liked = (random.random((USERS, ITEMS)) < 0.25) | np.equal.outer(np.arange(USERS) % ITEMS, np.arange(ITEMS))
    weights = Sparse(liked * random.uniform(1, 2, liked.shape), dtype=np.float32)
    features = np.eye(3)[np.arange(USERS) % 3]
    ring = Sparse(np.roll(np.eye(USERS), 1, 0) + np.roll(np.eye(USERS), -1, 0))

    # At full rank the problem has no local minimum to be caught in.
    weight = sides * WEIGHT
    settings = OneClassSettings(ITEMS, 150, loss, RHO, RIDGE, user_feature_weight=weight, user_graph_weight=weight)
    known = Side(Sparse(features, dtype=np.float32), ring.astype(np.float32))
    fast = fit_factors(TrainingData(weights, known, Side.empty(ITEMS)), settings)

    columns = np.hstack([np.eye(USERS), np.sqrt(weight) * features])
    users = ObjectiveSide(columns, np.full(USERS, RHO), RIDGE, weight / 2 * laplacian(ring))
    sweeps = alternate(
        MultiLabelProblem(
            weights.astype(np.float64), users, ObjectiveSide(None, np.ones(ITEMS), RIDGE), SHIFTED[loss], 0
        ),
        ITEMS,
        0,
    )
    newton = next(islice(sweeps, 100, None))

    assert fast.objective[-1] == pytest.approx(newton.objective, rel=1e-4)
    scores = newton.user_factors @ newton.item_factors.T
    assert scores.std() > 0.1
    np.testing.assert_allclose(fast.users.factors @ fast.items.factors.T, scores, atol=0.01)
