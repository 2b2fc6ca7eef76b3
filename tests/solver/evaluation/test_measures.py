import numpy as np
import pytest
from scipy.stats import spearmanr
from sklearn.metrics import ndcg_score

from solver.evaluation.ranking import list_metrics, per_user_ndcg
from solver.evaluation.ratings import rmse, spearman
from solver.numerics.arrays import Sparse
from solver.scoring.batch import ITEMS_PER_BLOCK, USERS_PER_BLOCK, popular_lists, top_lists


def test_lists_match_a_full_stable_sort_across_blocks_and_ties():
    random = np.random.default_rng(0)
    users, items = random.integers(-3, 4, (USERS_PER_BLOCK + 3, 4)), random.integers(-3, 4, (ITEMS_PER_BLOCK + 70, 4))
    seen = random.random((len(users), len(items))) < 0.1
    expected = np.argsort(np.where(seen, np.inf, -users @ items.T), axis=1, kind="stable")[:, :20]
    np.testing.assert_array_equal(top_lists(users, items, Sparse(seen), 20), expected)


def test_list_is_padded_when_few_items_are_unseen():
    assert popular_lists(np.array([1, 9, 5]), Sparse(np.array([[0, 1, 0]])), 4).tolist() == [[2, 0, -1, -1]]


def test_metrics_of_a_worked_example():
    lists = np.array([[0, 1, 2], [3, 0, -1], [4, 4, 4]])
    relevant = Sparse(np.array([[1, 0, 1, 1, 1], [1, 0, 0, 0, 0], [0, 0, 0, 0, 0]]))
    second = 1 / np.log2(3)
    assert list_metrics(lists, relevant, np.array([8, 4, 2, 0, 1]), users=8) == pytest.approx(
        {
            "ndcg": (1.5 / (1.5 + second) + second) / 2,
            "recall": (2 / 4 + 1) / 2,
            "precision": 3 / 6,
            "map": ((1 + 2 / 3) / 3 + 1 / 2) / 2,
            "coverage": 4 / 5,
            "novelty": (0 + 1 + 2 + 3 + 0) / 5,
        }
    )


def test_ndcg_agrees_with_scikit_learn():
    random = np.random.default_rng(0)
    scores, liked = random.random((30, 50)), random.random((30, 50)) < 0.2
    ours = per_user_ndcg(np.argsort(-scores)[:, :10], Sparse(liked))
    assert ours.mean() == pytest.approx(ndcg_score(liked, scores, k=10))


def test_rating_measures_agree_with_their_definitions():
    predicted, actual = np.random.default_rng(0).integers(1, 6, (2, 40)).astype(float)
    assert rmse(np.array([1.0, 5.0]), np.array([2.0, 2.0])) == pytest.approx(5**0.5)
    assert spearman(predicted, actual) == pytest.approx(spearmanr(predicted, actual).statistic)
    assert spearman(np.ones(40), actual) == 0
    with pytest.raises(ValueError, match="0 predictions"):
        rmse(np.zeros(0), np.zeros(0))
