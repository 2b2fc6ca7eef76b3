"""A running server meets a database that has gone back in time, a model that it cannot load, or no database at all."""

import hashlib
import shutil
import sqlite3
import subprocess
from contextlib import closing

import pytest
from sqlalchemy import update

from store.snapshots.container import read_container, write_container
from store.sql.tables import models, snapshot_chunks
from tests.support.api import QUICK, ids
from tests.support.metrics import scrape, total
from tests.support.servers import Postgres, wait_until
from worker.jobs import running

ADMIN_KEY = "the-admin-key"


@pytest.fixture(scope="module")
def database():
    """A server of these tests' own, which they stop."""
    with closing(Postgres()) as server:
        yield server


def backend_of(api):
    return api.http.app.state.backend


def sqlite_backup(api):
    """Back the database up, and return the function that restores it in place."""
    backup = sqlite3.connect(":memory:")

    def copy(restoring):
        with closing(sqlite3.connect(backend_of(api).db.url.database, timeout=60)) as live:
            backup.backup(live) if restoring else live.backup(backup)

    copy(restoring=False)
    return lambda: copy(restoring=True)


def write_what_will_be_lost(api):
    api.post("/items", [{"item_id": "lost"}, {"item_id": api.top("u1")[0], "hidden": True}])
    api.train(seed=1)
    assert api.top("u1", candidates=["lost"]) == ["lost"]


def test_restored_backup_is_served_from_the_next_request(serve):
    api = serve().add_shop()
    api.train()
    before = api.recommend("u1")
    restore = sqlite_backup(api)
    api.post("/items", [{"item_id": "lost"}, {"item_id": ids(before)[0], "hidden": True}])
    assert api.top("u1", candidates=["lost"]) == ["lost"]
    restore()
    assert (api.recommend("u1"), api.top("u1", candidates=["lost"])) == (before, [])


def test_failover_is_noticed_even_after_revisions_and_versions_have_caught_up(
    database, redis_server, serve, monkeypatch
):
    def restart(change):
        database.stop()
        change(database.folder / "data", database.folder / "replica")
        database.start()

    servers = {"database_url": database.new_database(), "redis_url": redis_server.url}
    api = serve(**servers).add_shop()
    api.train()
    restart(lambda data, replica: subprocess.run(["cp", "-a", data, replica], check=True))
    write_what_will_be_lost(api)
    # Without its periodic refresh, the server sees nothing of the new database until that has caught up.
    monkeypatch.setattr(backend_of(api).models, "refresh", lambda: None)
    restart(lambda data, replica: (shutil.rmtree(data), replica.rename(data)))
    other = serve(**servers)
    for number in range(3):
        other.post("/items", [{"item_id": f"new-{number}"}])
    assert other.train(seed=2)["version"] == 2
    assert api.recommend("u1", k=1000) == other.recommend("u1", k=1000)


def test_model_of_data_that_was_lost_meanwhile_is_not_published(serve, monkeypatch):
    def go_back_then_write(*arguments):
        monkeypatch.undo()
        with backend_of(api).db.write() as connection:
            connection.exec_driver_sql("UPDATE datasets SET revision = revision - 1")
        return running.write_snapshot(*arguments)

    api = serve(lease_seconds=0.5).add_shop()
    monkeypatch.setattr(running, "write_snapshot", go_back_then_write)
    job = api.post("/jobs", {"tune": False, "params": QUICK})
    api.work()
    assert api.get("/models")["models"] == []
    assert api.finish(job)["model_version"] == 1


def spoil(api, version, change):
    """Store another snapshot for a version, and return the function that puts the first back."""
    job_id = api.get(f"/models/{version}")["job_id"]

    def store(data, summed):
        with backend_of(api).db.write() as connection:
            connection.execute(update(snapshot_chunks).where(snapshot_chunks.c.job_id == job_id).values(data=data))
            sums = {"checksum": hashlib.sha256(summed).hexdigest(), "size": len(summed)}
            connection.execute(update(models).where(models.c.job_id == job_id).values(sums))

    [(whole,)] = backend_of(api).db.lookup("SELECT data FROM snapshot_chunks WHERE job_id = :job", {"job": job_id})
    arrays, values = read_container(whole)
    if change == "damaged":
        store(b"damaged", whole)
    else:
        store(*2 * [write_container(*((arrays, values | {"format": 99}) if change == "later" else ({}, values)))])
    return lambda: store(whole, whole)


@pytest.mark.parametrize("change", ["damaged", "later", "incomplete"])
def test_model_that_cannot_be_loaded_gives_way_to_the_one_before_and_is_reported(serve, change):
    first = serve().add_shop()
    first.train()
    wanted = first.recommend("u1")
    first.train(seed=1)
    spoil(first, 2, change)
    api = serve(database_url=backend_of(first).settings.database, admin_key=ADMIN_KEY)
    assert api.recommend("u1") == wanted
    [warning] = api.http.get("/readyz").json()["warnings"]
    assert warning.startswith("default: Version 2 cannot be loaded, so version 1 answers.")
    public = api.http.get("/readyz", headers={"Authorization": ""})
    assert (public.json()["degraded"], "default" in public.text) == (True, False)
    assert total(scrape(api.http), "whyrec_model_unloadable") == 1
    api.train()
    assert (api.recommend("u1")["model_version"], total(scrape(api.http), "whyrec_model_unloadable")) == (3, 0)


def test_simple_rules_answer_when_no_model_loads_until_one_does(serve, monkeypatch):
    monkeypatch.setattr("service.models.failures.FAILURE_SECONDS", 0)
    first = serve().add_shop()
    first.train()
    first.train(seed=1)
    mend = [spoil(first, version, "later") for version in (1, 2)]
    api = serve(database_url=backend_of(first).settings.database)
    reply = api.recommend("u1")
    assert (reply["model_version"], len(reply["items"])) == (None, 10)
    assert "the simple rules answer" in api.http.get("/v1/datasets").json()["load_errors"]["default"]
    mend[1]()
    backend_of(api).models.refresh()
    assert (api.recommend("u1")["model_version"], "degraded" in api.http.get("/readyz").json()) == (2, False)


def test_completion_that_cannot_be_loaded_gives_way_to_the_one_before_or_to_the_stored_features(serve, monkeypatch):
    def completed(api):
        reply = api.get("/completions", user_id="shy")
        return (
            reply["model_version"],
            "club" in reply["features"],
            api.http.get("/readyz").json().get("warnings", [""])[0],
        )

    monkeypatch.setattr("service.models.failures.FAILURE_SECONDS", 0)
    first = serve().add_shop()
    first.post("/users", [{"user_id": "shy", "features": {"age": 30}}])
    for size in (0.001, 0.01):
        first.train("joint-completion", table="users", regularization=size)
    mend = spoil(first, 2, "damaged")
    version, is_inferred, warning = completed(first)
    assert (version, is_inferred, "Version 2 cannot be loaded, so version 1 answers." in warning) == (1, True, True)
    spoil(first, 1, "later")
    api = serve(database_url=backend_of(first).settings.database)
    version, is_inferred, warning = completed(api)
    assert (version, is_inferred, "so no features are inferred" in warning) == (None, False, True)
    mend()
    backend_of(api).models.refresh()
    assert "degraded" not in api.http.get("/readyz").json()
    assert completed(api) == (2, True, "")


def test_reads_go_on_from_memory_only_if_the_setting_allows(database, serve):
    def ask(key):
        return api.http.get(
            f"{api.root}/recommendations?user_id=u1", headers={"Authorization": f"Bearer {key}".strip()}
        )

    url = database.new_database()
    strict = serve(database_url=url).add_shop()
    strict.train()
    api = serve(database_url=url, degraded_reads=True, admin_key=ADMIN_KEY)
    kept, revoked = (api.post("/keys", {"role": "read"}) for _ in range(2))
    before = api.recommend("u1")
    assert (api.recommend("u2")["source"], ask(revoked["key"]).status_code) == ("model", 200)
    strict.delete(f"/keys/{revoked['id']}")
    strict.delete("/users/u2")
    backend_of(api).remember()
    database.stop("immediate")
    try:
        for reply in (api.recommend("u1"), ask(kept["key"]).json()):
            assert (ids(reply), reply["degraded"], len(reply["warnings"])) == (ids(before), True, 1)
        assert api.recommend("u2")["source"] == "popular"
        assert api.recommend(history=["i0"], diversity=0.5)["source"] == "model"
        assert len(api.get("/similar-items", item_id="i0")["items"]) == 10
        assert [ask(key).status_code for key in (revoked["key"], kept["key"][:-48] + 48 * "0", "")] == [503, 503, 401]
        api.post("/users", [{"user_id": "ann"}], status=503)
        assert api.http.get("/readyz").json()["degraded"] is True
        assert total(scrape(api.http), "whyrec_degraded_replies_total") >= 5
        strict.get("/recommendations", status=503)
        assert strict.http.get("/readyz").status_code == 503
    finally:
        database.start()
    wait_until(lambda: "degraded" not in api.recommend("u1"), what="the database to be seen again")
