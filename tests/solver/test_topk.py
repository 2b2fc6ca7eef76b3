"""The scorer's search against scoring every item."""

from types import SimpleNamespace

import numpy as np
import pytest

from solver.models.params import MAX_RANK
from solver.numerics.arrays import Sparse
from solver.scoring.batch import top_lists
from solver.scoring.binding import Binding
from solver.scoring.scorer import Scorer
from solver.scoring.terms import DotProduct, ItemScores, ShortList
from solver.scoring.topk import Eligible, Selection
from solver.scoring.vectors import ItemVectors, TopKIndex, distances, exact_scores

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


def scorer_of(vectors, *scores):
    return Scorer(vectors, [SimpleNamespace(scores=each) for each in scores])


def search(index, query, k, allowed, blocked):
    vectors = ItemVectors.of(index)
    return scorer_of(vectors, DotProduct(query)).top_k(Eligible(Selection.of(allowed, vectors), blocked), k).items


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
        index, own = TopKIndex.of(factors), factors[random.integers(count)].astype(np.float64)
        plain = normal(random, rank)
        for query in (plain, own, -own, np.sign(plain), np.eye(rank)[-1], 0 * plain, plain * 1e-305, plain * 1e200):
            for k in (1, 10, 200):
                allowed = random.random(count) < random.choice([0.02, 0.5, 1, 1])
                favourites = brute_force(factors, query, 20, allowed, NONE)
                blocked = np.array(sorted(row for row in favourites if random.random() < 0.5), np.int64)
                found = search(index, query, k, allowed, blocked)
                assert found.tolist() == brute_force(factors, query, k, allowed, blocked)


@pytest.mark.parametrize("seed", range(24))
def test_any_mix_of_terms_gives_the_list_of_the_dense_sum(seed):
    """Whole numbers make every sum exact, so ties are real and must go by their ranks."""
    random = np.random.default_rng(seed)
    draw = whole_numbers if seed % 2 else long_tailed
    trained, count, rank = 700, 700 + 40 * (seed % 3), 9
    dense = draw(random, (count, rank)).astype(np.float32)
    usual_length = 1.5 * (seed % 4 == 0)
    items = random.permutation(count)[:trained]
    index = TopKIndex.of(dense[items], usual_length)
    items[random.choice(trained, 5)] = -1
    binding = Binding.of(items)
    cold = np.union1d(random.choice(count, 20), np.setdiff1d(np.arange(count), items))
    dense[cold] = draw(random, (len(cold), rank))
    sources = binding.rows_of(np.arange(count)).astype(np.int32)
    sources[cold] = ~np.arange(len(cold))
    vectors = ItemVectors(index, binding, dense[cold], sources, random.permutation(count))
    if usual_length:
        dense = dense * np.sqrt(1.25 / (0.25 + (dense.astype(float) ** 2).sum(axis=1, keepdims=True) / usual_length**2))
    for _ in range(20):
        terms, expected = [], np.zeros(count)
        for form in random.choice(3, random.integers(5)):
            scale = random.choice([2.0**-20, 1, 1, 64])
            if form == 0:
                terms.append(DotProduct(scale * draw(random, (1, rank))[0].astype(float)))
                expected += dense @ terms[-1].vector
            elif form == 1:
                terms.append(ItemScores(scale * draw(random, (random.choice([trained, count]), 1))[:, 0].astype(float)))
                expected[: len(terms[-1].values)] += terms[-1].values
            else:
                terms.append(ShortList(random.choice(count, 300), scale * draw(random, (300, 1))[:, 0].astype(float)))
                np.add.at(expected, *terms[-1])
        allowed = random.random(count) < random.choice([0.02, 0.5, 1])
        blocked = np.union1d(np.argsort(-expected)[:20:2], random.choice(count, 30))
        candidates = random.choice(count, 100) if random.random() < 0.2 else None
        left = np.setdiff1d(np.flatnonzero(allowed), blocked)
        left = left if candidates is None else np.intersect1d(left, candidates)
        k = random.choice([1, 10, 200, 20_000])
        scorer = scorer_of(vectors, *terms)
        found = scorer.top_k(Eligible(Selection.of(allowed, vectors), blocked, candidates), k)
        assert found.items.tolist() == left[np.lexsort((vectors.id_ranks[left], -expected[left]))][:k].tolist()
        assert found.scores == pytest.approx(expected[found.items], rel=1e-9, abs=1e-12)
        assert scorer.score(np.arange(count)) == pytest.approx(expected, rel=1e-9, abs=1e-12)


def test_the_batch_gives_each_user_the_list_of_a_search():
    random = np.random.default_rng(0)
    users, items = whole_numbers(random, (300, 9)), whole_numbers(random, (2500, 9))
    seen, index = Sparse(random.random((300, 2500)) < 0.1), TopKIndex.of(items)
    lists = top_lists(users, items, seen, 20)
    for user in range(0, 300, 7):
        alone = search(index, users[user].astype(float), 20, np.ones(2500, bool), seen[[user]].indices)
        assert lists[user].tolist() == alone.tolist()


def test_no_sum_overflows_at_the_highest_rank():
    """The rotation turns a vector along the first axis into all top codes, and a query into all largest steps."""
    axis = np.eye(MAX_RANK)[0]
    half = np.vstack([axis, normal(np.random.default_rng(0), (300, MAX_RANK)) / 50 + axis / 10])
    factors = np.vstack([half, -half]).astype(np.float32)
    index, allowed = TopKIndex.of(factors), np.ones(len(factors), bool)
    assert (index.quantized.blocks == 0xFFFF).all(axis=(1, 3)).any()
    for query in (axis, -axis):
        assert search(index, query, 3, allowed, NONE).tolist() == brute_force(factors, query, 3, allowed, NONE)


@pytest.mark.parametrize("offset", [0, 30])
def test_poor_items_are_never_scored_in_full(offset):
    """Factors that were swapped after encoding win if they are read, so the winners show which ones were."""
    random = np.random.default_rng(0)
    factors = (normal(random, (5000, 128)) + offset * np.eye(128)[0]).astype(np.float32)
    index, query, allowed = TopKIndex.of(factors), normal(random, 128), np.ones(5000, bool)
    losers = np.argsort(factors @ query)[:2000]
    factors[losers] = 100 * query
    assert not np.isin(search(index, query, 10, allowed, NONE), losers).any()


def test_no_items():
    factors = np.zeros((0, 4), np.float32)
    assert not len(search(TopKIndex.of(factors), np.ones(4), 3, np.zeros(0, bool), NONE))


def test_scores_and_distances_match_numpy():
    random = np.random.default_rng(0)
    factors, query = normal(random, (50, 37)).astype(np.float32), normal(random, 37)
    assert exact_scores(factors, np.array([7, 0, 7]), query) == pytest.approx(factors[[7, 0, 7]] @ query, rel=1e-12)
    assert distances(factors, query) == pytest.approx(np.linalg.norm(factors - query, axis=1), rel=1e-12)
