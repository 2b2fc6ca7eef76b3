"""A large model is loaded before it is activated, and its users' factors only when they are needed."""

import mmap
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from threading import Event
from types import SimpleNamespace

import pytest
from sqlalchemy import update

from service.models.loaded_model import LoadedModel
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
    monkeypatch.setattr("service.models.dataset_models.GRACE_SECONDS", 0)
    shop.train(seed=1)
    shop.recommend("u0")
    shop.http.app.state.backend.models.refresh()
    load = LoadedModel.load

    def slow(snapshots, dataset, version):
        if dataset.name == shop.name:
            assert not began.is_set()
            began.set()
            assert release.wait(60)
        return load(snapshots, dataset, version)

    def pause(seconds):
        assert began.wait(60)
        time.sleep(seconds)

    monkeypatch.setattr(LoadedModel, "load", slow)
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
