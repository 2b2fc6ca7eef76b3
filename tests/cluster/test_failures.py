"""A job whose cluster is missing, or that is cancelled, ends and says why."""

import signal
import sys
from contextlib import closing
from threading import Thread

import pytest

from store.domain.errors import WhyrecError
from store.training.jobs import Status, cancel_job, get_job
from store.training.leases import LostClaimError
from tests.support.clusters import Cluster
from tests.support.servers import free_port, wait_until
from worker.cluster import dispatch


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


def test_worker_of_another_release_is_refused(cluster, jobs, monkeypatch):
    call = dispatch.Dispatcher._call

    async def older(self, worker, function, *arguments):
        return "0.0.1" if function is dispatch.version else await call(self, worker, function, *arguments)

    monkeypatch.setattr(dispatch.Dispatcher, "_call", older)
    assert_fails(jobs, cluster.address, "needs whyrec .* and has 0.0.1")


@pytest.mark.parametrize("fate", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "frozen"])
def test_cluster_without_workers_and_then_without_its_scheduler_fails_the_job(jobs, tmp_path, impatient, fate):
    with closing(Cluster(tmp_path)) as cluster:
        assert_fails(jobs, cluster.address, "has had no running worker for 2 s")
        cluster.scale_up(1).client.close()

        def stop_scheduler(stage, done):
            if done > 0.5:
                cluster.scheduler.send_signal(fate)

        assert_fails(jobs, cluster.address, "scheduler at .* has not answered", measure=False, watcher=stop_scheduler)


@pytest.mark.parametrize("tune", [False, True], ids=["fit", "trial"])
def test_cancelling_ends_the_job_and_frees_the_cluster(cluster, jobs, tune):
    wait_until(cluster.is_idle)

    def cancel_once_the_data_is_there():
        wait_until(lambda: any(cluster.keys_by_worker().values()))
        cancel_job(jobs.db, jobs.dataset, jobs.claim.job.id)

    (canceller := Thread(target=cancel_once_the_data_is_there)).start()
    with pytest.raises(LostClaimError):
        jobs.run(cluster.address, tune=tune, measure=False, iterations=1000, rank=80)
    canceller.join()
    wait_until(cluster.is_idle, what="the cluster to drop the job")
    assert jobs.dataset.active_model is None
