"""The nine components against dense projections."""

import numpy as np
import pytest
from scipy.sparse import csr_array

from solver.components.decomposition import FactorDecomposition, mean_squares
from solver.components.groups import cluster_rows


def projections(groups):
    overall = np.full((len(groups),) * 2, 1 / len(groups))
    same = groups[:, None] == groups
    by_group = same / same.sum(axis=1)
    return overall, by_group - overall, np.eye(len(groups)) - by_group


def test_components_and_their_sizes_are_those_of_the_dense_projections():
    rng = np.random.default_rng(0)
    users, items = (rng.normal(1, 1, (rows, 5)).astype(np.float32) for rows in (23, 17))
    user_groups, item_groups = np.arange(23) ** 2 % 3, np.arange(17) % 4
    scores = users.astype(np.float64) @ items.T
    dense = np.array([left @ scores @ right for left in projections(user_groups) for right in projections(item_groups)])

    of_users, of_items = FactorDecomposition.of(users, user_groups), FactorDecomposition.of(items, item_groups)
    parts = map(of_users.parts, users.astype(np.float64), user_groups)
    split = [of_items.components(own, items, item_groups.astype(np.int32)) for own in parts]
    sizes = mean_squares(of_users.grams(users, user_groups), of_items.grams(items, item_groups))
    np.testing.assert_allclose(np.moveaxis(split, 2, 0), dense, atol=1e-12)
    np.testing.assert_allclose(sizes, np.square(dense).mean(axis=(1, 2)), rtol=1e-5)
    assert sizes.sum() == pytest.approx(np.square(scores).mean(), rel=1e-5)


@pytest.mark.parametrize("by_features", [True, False])
def test_rows_group_by_features_where_there_are_some_and_unknown_rows_stand_apart(by_features):
    kinds, tastes = np.arange(40) % 2, np.arange(40) // 20
    features, factors = np.eye(2)[kinds] * by_features, np.eye(2, dtype=np.float32)[tastes] * np.arange(40)[:, None]
    features[0] = 0
    groups = cluster_rows(csr_array(features), factors, seed=0)
    expected = np.where(np.arange(40) == 0, -1, kinds if by_features else tastes)
    assert ((groups[:, None] == groups) == (expected[:, None] == expected)).all()
    assert set(groups) == {0, 1, 2}
