from contextlib import closing
from threading import Event

import pytest

from benchmarks.generated import generate, with_side_information
from store.domain.kinds import Kind
from store.domain.records import Interaction
from store.domain.settings import Settings
from store.snapshots.format import read_snapshot
from store.snapshots.snapshot_store import SnapshotStore
from store.sql.datasets import get_dataset
from store.sql.schema import open_database
from store.training.jobs import JobRequest, Trigger
from store.training.leases import claim_new
from store.writing.writes import write_records
from tests.support import shop
from worker.jobs.running import run_job


@pytest.fixture(scope="module")
def shared_cluster(tmp_path_factory):
    from tests.support.clusters import Cluster

    with closing(Cluster(tmp_path_factory.mktemp("cluster"))) as cluster:
        yield cluster


@pytest.fixture
def cluster(shared_cluster):
    return shared_cluster.scale_up(2)


@pytest.fixture(scope="session")
def data():
    """Enough for several shards on each side."""
    return with_side_information(generate(200_000))


class Jobs:
    """Whole jobs on a generated shop, run in this process."""

    def __init__(self, snapshots, folder):
        self.snapshots, self.db, self.folder = snapshots, snapshots.db, folder

    def write(self, events):
        write_records(self.db, "shop", Kind.INTERACTIONS, [Interaction(**event) for event in events])

    @property
    def dataset(self):
        return get_dataset(self.db, "shop")

    def snapshot_of(self, version):
        return read_snapshot(self.snapshots.load(self.dataset, version, shared=False))

    def run(self, scheduler, model="one-class", tune=False, trigger=Trigger.REQUEST, watcher=None, **params):
        settings = Settings(data_dir=self.folder, dask_scheduler=scheduler)
        self.claim = claim_new(self.db, self.dataset, JobRequest(model, {"rank": 8} | params, tune, trigger), 60)
        return run_job(self.snapshots, settings, self.claim, Event(), watcher or (lambda stage, done: None))


@pytest.fixture
def empty_jobs(tmp_path):
    settings = Settings(data_dir=tmp_path)
    with closing(open_database(settings)) as db, closing(SnapshotStore(db, settings)) as snapshots:
        yield Jobs(snapshots, tmp_path)


@pytest.fixture
def jobs(empty_jobs):
    empty_jobs.write(shop.records()["interactions"])
    return empty_jobs


@pytest.fixture
def timed_jobs(empty_jobs):
    empty_jobs.write(shop.timed_events())
    return empty_jobs
