"""A job whose cluster is missing or of no use says why."""

import signal
import sys
from contextlib import closing

import pytest

from store.domain.errors import WhyrecError
from store.training.jobs import Status, get_job
from tests.support import shop
from tests.support.clusters import Cluster
from tests.support.servers import free_port


@pytest.fixture
def impatient():
    import dask

    with dask.config.set({"distributed.comm.timeouts.connect": "2s"}):
        yield


def assert_fails(jobs, scheduler, message, **options):
    with pytest.raises(WhyrecError, match=message) as raised:
        jobs.run(scheduler, **options)
    job = get_job(jobs.db, jobs.dataset, jobs.claim.job.id)
    assert (job.status, job.error) == (Status.FAILED, str(raised.value))
    assert jobs.dataset.active_model is None


def test_unreachable_scheduler_fails_the_job_and_is_named(jobs, impatient):
    address = f"tcp://127.0.0.1:{free_port()}"
    assert_fails(jobs, address, f"No Dask scheduler answered at {address} within 2 s.*WHYREC_DASK_SCHEDULER")


@pytest.mark.parametrize("address", ["carrier-pigeon://127.0.0.1:1", "127.0.0.1:port"])
def test_unreadable_address_is_named(jobs, impatient, address):
    assert_fails(jobs, address, f"Dask scheduler at {address}.*WHYREC_DASK_SCHEDULER")


def test_missing_extra_is_named_and_other_models_do_without_the_cluster(jobs, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    address = f"tcp://127.0.0.1:{free_port()}"
    assert_fails(jobs, address, r"Install whyrec\[dask\]")
    assert jobs.run(address, model="omic", measure=False).version == jobs.dataset.active_model


def test_sqlite_trains_in_the_jobs_worker_and_says_so(new_jobs):
    jobs = new_jobs(None).write(shop.records()["interactions"])
    version = jobs.run(f"tcp://127.0.0.1:{free_port()}")
    assert version.version == jobs.dataset.active_model
    assert "cannot read SQLite. Move to PostgreSQL" in version.record["decisions"][-1]


@pytest.mark.parametrize("fate", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "frozen"])
def test_cluster_without_workers_and_then_without_its_scheduler_fails_the_job(
    jobs, database, tmp_path, monkeypatch, impatient, fate
):
    monkeypatch.setenv("WHYREC_DASK_DATABASE_URL", database.reader_url)
    with closing(Cluster(tmp_path)) as cluster:
        assert_fails(jobs, cluster.address, "has had no running worker for 2 s")
        cluster.scale_up(1).client.close()

        def stop_scheduler(stage, done):
            if stage == "training":
                cluster.scheduler.send_signal(fate)

        assert_fails(jobs, cluster.address, "scheduler at .* has not answered", watcher=stop_scheduler)
