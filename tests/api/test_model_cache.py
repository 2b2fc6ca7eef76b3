"""Many datasets in one process, under a memory cap."""

import gc
import weakref
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from service.loaded.model_cache import ModelCache
from service.recommender.context import ServingContext
from service.recommender.options import RankingOptions
from service.recommender.pipeline import recommend
from solver.scoring.query import Query
from store.sql.datasets import get_dataset


@pytest.fixture(scope="module")
def tenants(new_api, snapshots):
    """Four datasets whose models are of one size but differ, each with the reply that the API gives for `u0`."""
    shops = [new_api().add_shop() for _ in range(4)]
    for seed, shop in enumerate(shops):
        shop.train(seed=seed)
    yield [(get_dataset(snapshots.db, shop.name), shop.recommend("u0")) for shop in shops]
    for shop in shops:
        shop.delete()


@pytest.fixture
def room_for_two(snapshots, tenants):
    with closing(ModelCache(snapshots, 0)) as probe:
        capacity = int(2.5 * probe.active(tenants[0][0]).size)
    with closing(ModelCache(snapshots, capacity)) as models:
        yield models


def reply(models, dataset):
    return recommend(ServingContext.of(models, dataset), Query("u0"), RankingOptions())


def test_the_dataset_asked_least_recently_makes_room(room_for_two, tenants):
    models, (first, second, third, _) = room_for_two, (dataset for dataset, _ in tenants)
    kept = models.active(first)
    models.active(second)
    assert models.get_if_loaded(first) is kept
    models.active(third)
    assert [models.get_if_loaded(dataset) is not None for dataset in (first, second, third)] == [True, False, True]


def test_a_model_that_makes_room_is_unmapped_without_the_garbage_collector(room_for_two, tenants):
    gc.disable()
    try:
        reply(room_for_two, tenants[0][0])
        mapped = weakref.ref(room_for_two.active(tenants[0][0]).buffer)
        for dataset, _ in tenants[1:]:
            reply(room_for_two, dataset)
        assert mapped() is None
    finally:
        gc.enable()


def test_datasets_that_crowd_each_other_out_all_get_their_own_answers(room_for_two, tenants):
    with ThreadPoolExecutor(6) as pool:
        replies = list(pool.map(lambda tenant: reply(room_for_two, tenant[0]), 10 * tenants))
    assert replies == 10 * [wanted for _, wanted in tenants]
    assert 1 <= len(room_for_two.held()) <= 2


def test_a_model_larger_than_the_cap_is_still_served_but_alone(snapshots, tenants):
    with closing(ModelCache(snapshots, 1)) as models:
        for dataset, wanted in tenants:
            assert reply(models, dataset) == wanted
            assert len(models.held()) == 1


def test_loading_ahead_never_crowds_out_a_model_in_use(room_for_two, tenants):
    in_use = room_for_two.active(tenants[-1][0])
    room_for_two.refresh()
    assert room_for_two.get_if_loaded(tenants[-1][0]) is in_use


def test_two_versions_of_a_dataset_are_served_side_by_side(shop, snapshots):
    wanted = {1: shop.recommend("u0")}
    shop.train(seed=1)
    wanted[2] = shop.recommend("u0")
    dataset = get_dataset(snapshots.db, shop.name)
    with closing(ModelCache(snapshots, 2**30)) as models:
        loaded = {number: models.version(dataset, number) for number in wanted}
        models.refresh()
        for number, expected in wanted.items():
            context = ServingContext.of(models, dataset, number)
            assert context.model is loaded[number]
            assert recommend(context, Query("u0"), RankingOptions()) == expected
        assert models.active(dataset) is loaded[2]


def test_a_version_that_is_replaced_is_let_go(shop, snapshots):
    with closing(ModelCache(snapshots, 2**30)) as models:
        models.active(get_dataset(snapshots.db, shop.name))
        shop.train(seed=1)
        models.active(get_dataset(snapshots.db, shop.name))
        assert [model.number for model in models.held()] == [2]
