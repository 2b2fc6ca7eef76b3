"""The search from 4-bit codes against scoring every item."""

import numpy as np
import pytest

from solver.models.params import MAX_RANK
from solver.scoring.topk import QuantizedFactors, distances, exact_scores

RANKS = 1, 3, 8, 13, 65
NONE = np.zeros(0, np.int64)


def normal(random, shape):
    return random.normal(size=shape)


def long_tailed(random, shape):
    return normal(random, shape) * random.lognormal(0, 2, (shape[0], 1)) * random.lognormal(0, 2, shape[1])


def few_distinct(random, shape):
    return normal(random, (5, shape[1]))[random.integers(5, size=shape[0])]


def nearly_equal(random, shape):
    """Differences of about one rounding error, far from the origin."""
    return normal(random, shape[1]) * (1 + 1e-7 * normal(random, shape))


def near_twins(random, shape):
    """The codes cannot tell the members of a family apart."""
    return few_distinct(random, shape) * (1 + 1e-6 * normal(random, shape))


def whole_numbers(random, shape):
    return random.integers(-1, 2, shape) * (random.random((shape[0], 1)) < 0.6)


def tiny(random, shape):
    """Down to where float32 underflows."""
    return normal(random, shape) * 10.0 ** random.integers(-46, -28, (shape[0], 1))


def of_any_size(random, shape):
    return normal(random, shape) * 10.0 ** random.integers(-44, 37, (shape[0], 1))


def zeros(random, shape):
    return np.zeros(shape)


def brute_force(factors, query, k, allowed, blocked):
    rows = np.setdiff1d(np.flatnonzero(allowed), blocked)
    return rows[np.argsort(-exact_scores(factors, rows, query), kind="stable")[:k]].tolist()


@pytest.mark.parametrize("rank", RANKS)
@pytest.mark.parametrize(
    "draw", [normal, long_tailed, few_distinct, nearly_equal, near_twins, whole_numbers, tiny, of_any_size, zeros]
)
def test_search_finds_what_scoring_every_item_finds(draw, rank):
    random = np.random.default_rng(rank)
    for count in (1, 128, 530):
        factors = draw(random, (count, rank)).astype(np.float32)
        codes, own = QuantizedFactors.of(factors), factors[random.integers(count)].astype(np.float64)
        plain = normal(random, rank)
        for query in (plain, own, -own, np.sign(plain), np.eye(rank)[-1], 0 * plain, plain * 1e-305, plain * 1e200):
            for k in (1, 10, 200):
                allowed = random.random(count) < random.choice([0.02, 0.5, 1, 1])
                favourites = brute_force(factors, query, 20, allowed, NONE)
                blocked = np.array(sorted(row for row in favourites if random.random() < 0.5), np.int64)
                found = codes.best(factors, query, k, allowed, blocked)
                assert found.tolist() == brute_force(factors, query, k, allowed, blocked)


def test_no_sum_overflows_at_the_highest_rank():
    """The rotation turns a vector along the first axis into all top codes, and a query into all largest steps."""
    axis = np.eye(MAX_RANK)[0]
    half = np.vstack([axis, normal(np.random.default_rng(0), (300, MAX_RANK)) / 50 + axis / 10])
    factors = np.vstack([half, -half]).astype(np.float32)
    codes, allowed = QuantizedFactors.of(factors), np.ones(len(factors), bool)
    assert (codes.blocks == 0xFFFF).all(axis=(1, 3)).any()
    for query in (axis, -axis):
        assert codes.best(factors, query, 3, allowed, NONE).tolist() == brute_force(factors, query, 3, allowed, NONE)


@pytest.mark.parametrize("offset", [0, 30])
def test_poor_items_are_never_scored_in_full(offset):
    """Factors that were swapped after encoding win if they are read, so the winners show which ones were."""
    random = np.random.default_rng(0)
    factors = (normal(random, (5000, 128)) + offset * np.eye(128)[0]).astype(np.float32)
    codes, query, allowed = QuantizedFactors.of(factors), normal(random, 128), np.ones(5000, bool)
    losers = np.argsort(factors @ query)[:2000]
    factors[losers] = 100 * query
    assert not np.isin(codes.best(factors, query, 10, allowed, NONE), losers).any()


def test_no_items():
    factors = np.zeros((0, 4), np.float32)
    assert not len(QuantizedFactors.of(factors).best(factors, np.ones(4), 3, np.zeros(0, bool), NONE))


def test_scores_and_distances_match_numpy():
    random = np.random.default_rng(0)
    factors, query = normal(random, (50, 37)).astype(np.float32), normal(random, 37)
    assert exact_scores(factors, np.array([7, 0, 7]), query) == pytest.approx(factors[[7, 0, 7]] @ query, rel=1e-12)
    assert distances(factors, query) == pytest.approx(np.linalg.norm(factors - query, axis=1), rel=1e-12)
