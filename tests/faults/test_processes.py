"""Processes that are killed or frozen, and writers that compete, on both databases."""

import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from sqlalchemy import func, select, update

from store.domain.settings import Settings
from store.sql.schema import open_database
from store.sql.tables import datasets, models, snapshot_chunks
from tests.faults.deployment import ShopDeployment
from tests.faults.traffic import NO_REPLY, Traffic
from tests.support.servers import wait_until
from tests.support.shop import ITEMS


@pytest.fixture(scope="module", params=["sqlite", "postgresql"])
def deployment(request, tmp_path_factory):
    servers = {}
    if request.param == "postgresql":
        servers["database_url"] = request.getfixturevalue("postgres").new_database()
        servers["redis_url"] = request.getfixturevalue("redis_server").url
    with closing(ShopDeployment(tmp_path_factory.mktemp("deployment"), **servers)) as deployment:
        yield deployment.open()
        deployment.assert_no_crash()


@pytest.fixture
def db(deployment):
    with closing(open_database(Settings(**deployment.settings))) as db:
        yield db


def events_file(deployment, name, users):
    rows = (f"{name}{user},i{item},{name}\n" for user in range(users) for item in range(user % 2, ITEMS, 2))
    path = deployment.folder / f"{name}.csv"
    path.write_text("user_id,item_id,type\n" + "".join(rows))
    return path


def stop(process):
    process.terminate()
    assert process.wait(60) == 0


def test_killed_api_loses_no_write_and_comes_back_with_the_same_answers(deployment):
    with Traffic(deployment.api, writers=3) as traffic:
        traffic.await_success()
        deployment.server.kill()
        deployment.server.wait()
        deployment.server = deployment.serve("--no-worker", port=deployment.server.port)
    assert set(traffic.writes) == set(traffic.reads) == {200, NO_REPLY}
    assert len(traffic.versions) == 1


def test_job_finishes_on_a_third_worker_after_kills_in_mid_training_and_mid_publish(deployment, db):
    old, job = deployment.api.get()["active_model"], deployment.submit_job()
    with Traffic(deployment.api) as traffic:
        for point in ("training", "publishing"):
            assert deployment.start_with_fault(signal.SIGKILL, point, "worker").wait(300) == -signal.SIGKILL
            traffic.await_success()
            assert deployment.api.get(f"/jobs/{job['id']}")["status"] == "running"
            assert deployment.api.get("/models")["models"][0]["version"] == old
            assert traffic.versions == {old}
        worker = deployment.start("worker")
        assert deployment.await_version(job) == old + 1
        wait_until(lambda: old + 1 in traffic.versions, what="the new model")
        stop(worker)
    assert set(traffic.reads + traffic.writes) == {200}
    with db.read() as connection:
        stored = connection.scalar(select(func.count()).select_from(snapshot_chunks))
        assert stored == connection.scalar(select(func.sum(models.c.chunks)))


def test_killed_import_leaves_nothing(deployment):
    with Traffic(deployment.api) as traffic:
        importer = deployment.start_with_fault(
            signal.SIGKILL, "importing", "import", events_file(deployment, "lost", 600)
        )
        assert importer.wait(300) == -signal.SIGKILL
    assert set(traffic.reads + traffic.writes) == {200}
    assert deployment.api.get("/interactions", type="lost")["interactions"] == []
    deployment.api.get("/users/lost0", status=404)


def test_writers_and_training_carry_on_through_a_long_import(deployment):
    path, before = events_file(deployment, "bulk", 4000), deployment.api.get()["counts"]["interactions"]
    worker = deployment.start("worker")
    with Traffic(deployment.api, writers=4) as traffic:
        deployment.await_version(deployment.submit_job())
        importer = deployment.start("import", path)
        while importer.poll() is None:
            deployment.await_version(deployment.submit_job())
    stop(worker)
    assert importer.returncode == 0, importer.log.read_text()
    assert set(traffic.reads + traffic.writes) == {200}
    assert deployment.api.get()["counts"]["interactions"] == before + 4000 * ITEMS // 2 + len(traffic.writes)


def test_reads_are_answered_while_a_crowd_of_writers_waits_for_a_lock(deployment, db):
    with ThreadPoolExecutor(60) as crowd:
        with db.write(slow=True) as connection:
            connection.execute(update(datasets).values(revision=datasets.c.revision))
            writes = [crowd.submit(deployment.api.like, f"patient{number}", "i0") for number in range(60)]
            for _ in range(20):
                assert deployment.api.http.get("/readyz").is_success
                assert deployment.api.get("/users/u1")["user_id"] == "u1"
            assert not any(write.done() for write in writes)
        assert [write.result() for write in writes] == [{"accepted": 1}] * 60
