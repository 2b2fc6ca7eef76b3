"""While PostgreSQL is away the answer is 503, and when it returns everything carries on by itself."""

import signal
from contextlib import closing, contextmanager, suppress

import psutil
import psycopg
import pytest

from tests.faults.deployment import ShopDeployment, await_freeze
from tests.faults.traffic import Traffic
from tests.support.metrics import scrape, total
from tests.support.servers import Postgres, wait_until


@pytest.fixture(scope="module")
def database():
    with closing(Postgres()) as server:
        yield server


@pytest.fixture(scope="module")
def deployment(tmp_path_factory, database):
    with closing(ShopDeployment(tmp_path_factory.mktemp("deployment"), database_url=database.url())) as deployment:
        yield deployment.open()
        deployment.assert_no_crash()


@contextmanager
def frozen(database):
    main = psutil.Process(int((database.folder / "data/postmaster.pid").read_text().split()[0]))
    main.suspend()
    children = main.children()
    try:
        for child in children:
            with suppress(psutil.NoSuchProcess):
                child.suspend()
        yield
    finally:
        for process in (*children, main):
            with suppress(psutil.NoSuchProcess):
                process.resume()


def assert_reports_outage(deployment, traffic):
    reads, writes, http = len(traffic.reads), len(traffic.writes), deployment.api.http
    wait_until(lambda: 503 in traffic.reads[reads:] and 503 in traffic.writes[writes:], what="a refusal")
    assert (http.get("/readyz").status_code, http.get("/healthz").status_code) == (503, 200)
    assert total(scrape(http), "whyrec_database_up") == 0


def test_crash_and_restart_in_mid_publish_lose_nothing_and_the_job_runs_again(deployment, database):
    old, job = deployment.api.get()["active_model"], deployment.submit_job()
    worker = deployment.start_with_fault(signal.SIGSTOP, "publishing", "worker")
    with Traffic(deployment.api, writers=2) as traffic:
        traffic.await_success()
        await_freeze(worker)
        database.stop("immediate")
        worker.send_signal(signal.SIGCONT)
        assert_reports_outage(deployment, traffic)
        database.start()
        traffic.await_success()
        assert deployment.await_version(job) == old + 1
    assert set(traffic.reads + traffic.writes) == {200, 503}
    worker.terminate()
    assert worker.wait(60) == 0


def test_restart_between_requests_goes_unnoticed(deployment, database):
    before = deployment.api.recommend("u1")
    database.stop()
    database.start()
    assert deployment.api.recommend("u1") == before
    assert deployment.api.like("ann", "i0") == {"accepted": 1}


def test_hung_server_is_given_up_on(deployment, database):
    with Traffic(deployment.api, writers=2) as traffic:
        traffic.await_success()
        with frozen(database):
            assert_reports_outage(deployment, traffic)
    assert set(traffic.reads + traffic.writes) == {200, 503}


def test_worker_frozen_in_mid_publish_loses_its_locks_and_cannot_publish_when_it_thaws(deployment):
    old, job = deployment.api.get()["active_model"], deployment.submit_job()
    stale = deployment.start_with_fault(signal.SIGSTOP, "publishing", "worker", database_timeout_seconds=3)
    with Traffic(deployment.api) as traffic:
        await_freeze(stale)
        try:
            fresh = deployment.start("worker")
            assert deployment.await_version(job) == old + 1
        finally:
            stale.send_signal(signal.SIGCONT)
        for worker in (stale, fresh):
            worker.terminate()
            assert worker.wait(60) == 0
    assert set(traffic.reads + traffic.writes) == {200}
    assert deployment.api.get("/models")["models"][0]["version"] == old + 1


def test_server_that_only_reads_still_recommends(deployment, database):
    def set_read_only(state):
        with psycopg.connect(database.url(), autocommit=True) as connection:
            connection.execute(f"ALTER SYSTEM SET default_transaction_read_only = {state}")
            connection.execute("SELECT pg_reload_conf()")

    with Traffic(deployment.api) as traffic:
        set_read_only("on")
        wait_until(lambda: 503 in traffic.writes, what="a refusal")
        set_read_only("off")
    assert set(traffic.reads) == {200}
