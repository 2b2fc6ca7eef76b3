"""A large model is loaded before it is activated, and its users' factors only when they are needed."""

import mmap
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from threading import Event
from types import SimpleNamespace

import numpy as np
import pytest
from sqlalchemy import update

from service.loaded import item_features, model_cache, pacing, staged_models
from service.loaded.loaded_model import load_model, load_version
from store.snapshots import format as snapshot_format
from store.snapshots import snapshot_store
from store.sql.datasets import get_dataset
from store.sql.tables import snapshot_chunks
from store.training import staging
from store.training.versions import get_version


@pytest.fixture
def held_load(shop, monkeypatch):
    """Every model is staged, and its load waits for `release`. Any other load of the shop's models fails."""
    began, release = Event(), Event()
    shop.train(seed=1)
    shop.recommend("u0")

    def slow(*arguments):
        began.set()
        assert release.wait(60)
        return load_version(*arguments)

    def only_other_datasets(snapshots, dataset, number):
        assert dataset.name != shop.name
        return load_model(snapshots, dataset, number)

    def pause(seconds):
        assert began.wait(60)
        time.sleep(seconds)

    monkeypatch.setattr(staged_models, "load_version", slow)
    monkeypatch.setattr(model_cache, "load_model", only_other_datasets)
    monkeypatch.setattr(staging, "QUICK_BYTES", 0)
    monkeypatch.setattr(staging, "WAIT_SECONDS", 60)
    # However slow the machine, the notice lasts until the server has seen it.
    monkeypatch.setattr(staging, "time", SimpleNamespace(monotonic=time.monotonic, sleep=pause))
    yield began, release
    release.set()


@pytest.mark.parametrize(("change", "version"), [("activate", 1), ("train", 3)])
def test_the_old_model_answers_until_the_new_one_is_loaded_and_active(shop, held_load, change, version):
    began, release = held_load
    with ThreadPoolExecutor(1) as pool:
        changing = pool.submit(shop.post, "/models/1/activate") if change == "activate" else pool.submit(shop.train)
        assert began.wait(60)
        shop.like("u0", first := shop.top("u0")[0])
        assert (shop.recommend("u0")["model_version"], shop.get()["active_model"]) == (2, 2)
        release.set()
        assert changing.result()["active"]
    assert shop.recommend("u0")["model_version"] == version
    assert first not in shop.top("u0")


@pytest.mark.parametrize("number", [1, 2])
@pytest.mark.parametrize("is_behind", [False, True])
def test_a_model_that_takes_its_items_from_another_has_those_that_it_would_have_read(
    shop, snapshots, monkeypatch, number, is_behind
):
    def change(first):
        shop.delete(f"/items/i{first}")
        shop.delete(f"/items/i{first + 1}")
        items = [
            {"item_id": f"i{first + 1}", "features": {"price": 1}},
            {"item_id": f"i{first + 2}", "title": "Renamed", "features": {"aisle": "tea", "price": 2}},
            {"item_id": f"i{first + 3}", "hidden": True},
            {"item_id": f"a{first}", "title": "Item 9", "features": {"aisle": "tea"}},
        ]
        shop.post("/items", items)

    def contents(model):
        catalogue = model.latest
        present = sorted(np.flatnonzero(catalogue.exists), key=catalogue.vectors.tie_ranks.__getitem__)
        marks = [catalogue.listed, *map(catalogue.matches, [{"aisle": "tea"}, {"price": {"lt": 15}}])]
        columns = catalogue.ids, catalogue.titles, catalogue.features, catalogue.created, *marks
        vectors = catalogue.vectors.take(np.array(present)).tolist()
        return [[column[item] for item in present] for column in columns], vectors, catalogue.revision

    monkeypatch.setattr(item_features, "MAX_UNINDEXED", 5)
    db = snapshots.db
    before = load_model(snapshots, get_dataset(db, shop.name), 1)
    change(10)
    shop.train(seed=1)
    if not is_behind:
        before = load_model(snapshots, get_dataset(db, shop.name), 3 - number)
    change(20)
    if not is_behind:
        before.catch_up(db, get_dataset(db, shop.name))
    change(30)
    dataset = get_dataset(db, shop.name)
    taken = load_version(snapshots, dataset, get_version(db, dataset, number), before)
    assert contents(taken) == contents(load_model(snapshots, dataset, number))

    before.latest.select([{"aisle": "tea"}])
    taken.prepare_like(before, db, dataset)
    assert taken.latest.has_selected([{"aisle": "tea"}])


@pytest.mark.parametrize(("seconds", "pauses"), [(0, 0), (2.5, 3), (60, 5)])
def test_a_load_gives_way_for_no_longer_than_its_time_and_loses_no_element(monkeypatch, seconds, pauses):
    slept = []
    clock = SimpleNamespace(monotonic=lambda: len(slept), sleep=slept.append, thread_time=time.thread_time)
    monkeypatch.setattr(pacing, "time", clock)
    elements = range(4 * pacing.STEP + 1)
    with pacing.giving_way(seconds):
        assert list(pacing.paced(elements)) == list(elements)
    assert pacing.paced(elements) is elements
    assert len(slept) == pauses


def test_a_process_that_never_finishes_loading_delays_an_activation_only_so_long(shop, snapshots, monkeypatch):
    shop.train(seed=1)
    monkeypatch.setattr(staging, "QUICK_BYTES", 0)
    monkeypatch.setattr(staging, "WAIT_SECONDS", 0.2)
    db = snapshots.db
    dataset = get_dataset(db, shop.name)
    with ExitStack() as loading:

        def join_in(_):
            if not joined:
                joined.extend(staging.read_staged_models(db))
                loading.enter_context(staging.delaying_activation(db, joined[0]))

        joined = []
        monkeypatch.setattr(staging, "time", SimpleNamespace(monotonic=time.monotonic, sleep=join_in))
        assert shop.post("/models/1/activate")["active"]
    assert [staged.version.snapshot for staged in joined] == [get_version(db, dataset, 1).snapshot]
    assert shop.recommend("u0")["model_version"] == 1
    assert db.lookup("SELECT ticket FROM staged_models UNION ALL SELECT ticket FROM staged_loads", {}) == []


@pytest.fixture
def users_apart(monkeypatch):
    monkeypatch.setattr(snapshot_format, "USERS_APART_BYTES", 0)
    monkeypatch.setattr(snapshot_store, "CHUNK_BYTES", mmap.PAGESIZE)


def answers(api):
    version = api.get()["active_model"]
    replies = [api.recommend("u0", explain=True), api.get("/similar-users", user_id="u1")]
    return [reply | {"model_version": None} for reply in replies], api.get(f"/models/{version}/biases")


def test_users_stored_apart_give_the_same_answers_and_are_fetched_on_demand(shop, settings, request):
    shop.train(rank=32)
    within = answers(shop)
    request.getfixturevalue("users_apart")
    before = set(settings.data_dir.glob("cache/*.users"))
    shop.train(rank=32)
    assert shop.recommend(history=["i1"])["model_version"] == 3
    assert set(settings.data_dir.glob("cache/*.users")) == before
    assert answers(shop) == within
    assert len(set(settings.data_dir.glob("cache/*.users")) - before) == 1


def test_damaged_users_are_refused_and_do_not_stop_the_next_training(api, users_apart, snapshots):
    api.add_shop().train(seed=7)
    chunks = snapshot_chunks.c
    with snapshots.db.write() as connection:
        own = chunks.dataset_id == get_dataset(snapshots.db, api.name).id
        connection.execute(update(snapshot_chunks).where(own, chunks.position == -1).values(data=bytes(1_000)))
    assert "damaged" in api.get("/similar-users", user_id="u1", status=503)["detail"]
    assert api.recommend(history=["i1"])["source"] == "model"
    api.train()
    assert len(api.get("/similar-users", user_id="u1")["users"]) == 10
