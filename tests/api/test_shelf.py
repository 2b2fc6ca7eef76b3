"""Many datasets in one process, under a memory cap."""

import gc
import weakref
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from service.inventory.shelf import Shelf
from service.serving.profiles import Visitor
from service.serving.recommendations import Wishes, recommend
from service.serving.scene import Scene
from store.sql.datasets import get_dataset


@pytest.fixture(scope="module")
def tenants(new_api, library):
    """Four datasets whose models are of one size but differ, each with the reply that the API gives for `u0`."""
    shops = [new_api().stock() for _ in range(4)]
    for seed, shop in enumerate(shops):
        shop.train(seed=seed)
    yield [(get_dataset(library.db, shop.name), shop.recommend("u0")) for shop in shops]
    for shop in shops:
        shop.delete()


@pytest.fixture
def room_for_two(library, tenants):
    with closing(Shelf(library, 0)) as probe:
        capacity = int(2.5 * probe.stock(tenants[0][0]).size)
    with closing(Shelf(library, capacity)) as shelf:
        yield shelf


def reply(shelf, dataset):
    return recommend(Scene.of(shelf, dataset), Visitor("u0"), Wishes())


def test_the_dataset_asked_least_recently_makes_room(room_for_two, tenants):
    shelf, (first, second, third, _) = room_for_two, (dataset for dataset, _ in tenants)
    kept = shelf.stock(first)
    shelf.stock(second)
    assert shelf.at_hand(first) is kept
    shelf.stock(third)
    assert [shelf.at_hand(dataset) is not None for dataset in (first, second, third)] == [True, False, True]


def test_a_model_that_makes_room_is_unmapped_without_the_garbage_collector(room_for_two, tenants):
    gc.disable()
    try:
        reply(room_for_two, tenants[0][0])
        mapped = weakref.ref(room_for_two.stock(tenants[0][0]).buffer)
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


def test_a_model_larger_than_the_cap_is_still_served_but_alone(library, tenants):
    with closing(Shelf(library, 1)) as shelf:
        for dataset, wanted in tenants:
            assert reply(shelf, dataset) == wanted
            assert len(shelf.held()) == 1


def test_loading_ahead_never_crowds_out_a_model_in_use(room_for_two, tenants):
    in_use = room_for_two.stock(tenants[-1][0])
    room_for_two.tidy()
    assert room_for_two.at_hand(tenants[-1][0]) is in_use
