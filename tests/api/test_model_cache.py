"""Many datasets in one process, under a memory cap."""

import gc
import weakref
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

import psutil
import pytest

from service.models.model_cache import ModelCache
from service.recommender.context import ServingContext
from service.recommender.options import RankingOptions
from service.recommender.pipeline import recommend
from solver.scoring.query import Query
from store.sql.datasets import get_dataset, list_datasets
from tests.support.servers import wait_until
from tests.support.shop import timed_events, titled_items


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
    with closing(ModelCache(snapshots, 2**30)) as probe:
        reply(probe, tenants[0][0])
        capacity = int(2.7 * probe.budget.datasets.size)
    with closing(ModelCache(snapshots, capacity)) as models:
        yield models


def context(models, dataset, version=None):
    return ServingContext.of(models.of(dataset), dataset, version)


def reply(models, dataset, version=None):
    return recommend(context(models, dataset, version), Query("u0"), RankingOptions())


def test_the_dataset_asked_least_recently_makes_room(room_for_two, tenants):
    models, (first, second, third, _) = room_for_two, (dataset for dataset, _ in tenants)
    kept = context(models, first).model
    context(models, second)
    assert context(models, first).model is kept
    context(models, third)
    assert [models.peek(dataset) is not None for dataset in (first, second, third)] == [True, False, True]


def test_a_model_that_makes_room_is_unmapped_without_the_garbage_collector(room_for_two, tenants):
    gc.disable()
    try:
        reply(room_for_two, tenants[0][0])
        mapped = weakref.ref(context(room_for_two, tenants[0][0]).model.loaded.buffer.obj)
        for dataset, _ in tenants[1:]:
            reply(room_for_two, dataset)
        assert mapped() is None
    finally:
        gc.enable()


def test_loaded_models_hold_no_open_file(snapshots, tenants, settings):
    with closing(ModelCache(snapshots, 2**30)) as models:
        assert [reply(models, dataset) for dataset, _ in tenants] == [wanted for _, wanted in tenants]
        cache = str(settings.data_dir / "cache")
        process = psutil.Process()
        assert sum(mapped.path.startswith(cache) for mapped in process.memory_maps()) >= len(tenants)
        assert [file for file in process.open_files() if file.path.startswith(cache) and ".lock" not in file.path] == []


def test_datasets_that_crowd_each_other_out_all_get_their_own_answers(room_for_two, tenants):
    with ThreadPoolExecutor(6) as pool:
        replies = list(pool.map(lambda tenant: reply(room_for_two, tenant[0]), 10 * tenants))
    assert replies == 10 * [wanted for _, wanted in tenants]
    assert 0 < room_for_two.budget.datasets.size <= room_for_two.budget.datasets.capacity


def test_a_model_larger_than_the_cap_is_still_served_but_alone(snapshots, tenants):
    with closing(ModelCache(snapshots, 1)) as models:
        for dataset, wanted in tenants:
            assert reply(models, dataset) == wanted
            assert len(list(models.budget.datasets)) == 1


def test_loading_ahead_never_crowds_out_a_model_in_use(room_for_two, tenants, new_api, snapshots):
    large = new_api().add_shop()
    large.post("/items", [{"item_id": f"more-{number}"} for number in range(2_000)])
    large.train()
    room_for_two._preloaded = {each.cache_key: each.active_model for each in list_datasets(snapshots.db)}
    del room_for_two._preloaded[get_dataset(snapshots.db, large.name).cache_key]
    in_use = context(room_for_two, tenants[-1][0]).served
    room_for_two.refresh()
    assert context(room_for_two, tenants[-1][0]).served is in_use
    large.delete()


def test_two_versions_are_served_side_by_side_from_one_state(shop, snapshots):
    wanted = {1: shop.recommend("u0")}
    shop.train(seed=1)
    wanted[2] = shop.recommend("u0")
    dataset = get_dataset(snapshots.db, shop.name)
    with closing(ModelCache(snapshots, 2**30)) as models:
        loaded = {number: context(models, dataset, number) for number in wanted}
        models.of(dataset).keep_up(dataset)
        for number, expected in wanted.items():
            assert context(models, dataset, number).model is loaded[number].model
            assert reply(models, dataset, number) == expected
        assert context(models, dataset).model is loaded[2].model
        assert loaded[1].catalogue is loaded[2].catalogue
        assert loaded[1].events() is loaded[2].events()


def test_a_version_that_is_replaced_is_let_go(shop, snapshots, monkeypatch):
    monkeypatch.setattr("service.models.dataset_models.GRACE_SECONDS", 0)
    with closing(ModelCache(snapshots, 2**30)) as models:
        context(models, get_dataset(snapshots.db, shop.name))
        shop.train(seed=1)
        dataset = get_dataset(snapshots.db, shop.name)
        models.of(dataset).keep_up(dataset)
        assert [model.latest.number for model in models.of(dataset).held()] == [2]


def test_models_and_states_are_freed_without_the_cycle_collector(api):
    """A server freezes its objects, so one that is in a cycle would stay with all its arrays."""
    api.configure(schedule=None)
    api.post("/items", titled_items())
    api.post("/interactions", timed_events(100))
    api.train()
    backend = api.http.app.state.backend
    gc.disable()
    try:
        for request in {}, {"strategy": "because"}, {"query": "kettle"}, {"strategy": "trending", "offset": 5_000}:
            api.recommend("u1", explain=True, **request)
        context = backend.context(api.name)
        parts = context.state, context.events(), context.live, context.model.loaded, context.vectors, context.catalogue
        held = list(map(weakref.ref, parts))
        del context, parts
        api.delete()
        api.configure(schedule=None)

        def left():
            backend.models.refresh()
            return [type(part()).__name__ for part in held if part() is not None]

        with suppress(AssertionError):
            wait_until(lambda: not left(), 5)
        assert left() == []
    finally:
        gc.enable()
