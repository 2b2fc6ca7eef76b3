from dataclasses import replace

import numpy as np
import pytest

from solver.models.data import Side, TrainingData
from solver.models.one_class.params import OneClassParams
from solver.numerics.arrays import Sparse
from worker.recipes import multilabel
from worker.recipes.contract import TrainRequest
from worker.tuning.coordinate_search import CoordinateSearch
from worker.tuning.pattern_search import climb

WIDE = {"a": (1e-9, 1e9), "b": (1e-9, 1e9)}


def climbed(score, start, moves, limits):
    search = CoordinateSearch(start, lambda point, *_: (score(**point), None), 100, lambda done: None)
    climb(search, moves, limits)
    return search.point


def test_an_optimum_is_followed_however_far_it_is():
    def score(a, b):
        return -abs(np.log2(a) - 20) - abs(np.log2(b) + 14)

    assert climbed(score, {"a": 1.0, "b": 1.0}, [{"a": 4}, {"b": 4}], WIDE) == {"a": 2**20, "b": 2**-14}


def test_a_joint_move_follows_a_ridge_that_single_moves_fall_off():
    def score(a, b):
        return -abs(np.log2(a) - 3) - 5 * abs(np.log2(a / b))

    start = {"a": 1.0, "b": 1.0}
    assert climbed(score, start, [{"a": 2}, {"b": 2}], WIDE) == start
    assert climbed(score, start, [{"a": 2, "b": 2}], WIDE) == {"a": 8, "b": 8}


def test_moves_stop_at_the_limits_and_leave_other_parameters_alone():
    start = {"rank": 128, "weight": 0.0, "fixed": 1.0}
    moves = [{"rank": 2}, {"weight": 8}, {"fixed": 2}, {"fixed": 2, "rank": 2}]
    point = climbed(
        lambda **point: np.log1p(list(point.values())).sum(), start, moves, {"rank": (1, 983), "weight": (0.01, 5)}
    )
    assert point == {"rank": 983, "weight": 5, "fixed": 1}
    assert isinstance(point["rank"], int)


@pytest.mark.parametrize(("memory", "is_raised"), [(2**30, True), (2**24, False)])
def test_the_rank_rises_past_its_default_where_labels_need_it_and_memory_allows(memory, is_raised):
    kinds = np.arange(1200) % 300
    labels = Sparse(np.random.default_rng(0).random((300, 300))[kinds] < 0.01, dtype=np.float32)
    instances = replace(Side.empty(len(kinds)), features=Sparse(np.eye(300, dtype=np.float32)[kinds]))
    params = OneClassParams(user_vectors=False, regularization=0.1, unobserved_weight=0.5, iterations=1)

    data = TrainingData(labels, instances, Side.empty(300))
    used = multilabel.train(data, TrainRequest(params, True, memory, lambda done: None)).params

    assert (used["rank"] > 128) == is_raised
    assert (used["regularization"], used["unobserved_weight"], used["iterations"]) == (0.1, 0.5, 1)
