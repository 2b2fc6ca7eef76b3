"""A cluster whose workers read a real PostgreSQL database, with a password and a role that can only read."""

import secrets
from contextlib import closing
from threading import Event

import psycopg
import pytest
from sqlalchemy import make_url

from store.domain.kinds import Kind
from store.domain.records import Edge, Interaction, Item, User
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

RECORDS = {Kind.INTERACTIONS: Interaction, Kind.USERS: User, Kind.ITEMS: Item, Kind.USER_EDGES: Edge}


class SharedDatabase:
    """One database for all tests, each of which has a dataset of its own."""

    def __init__(self, postgres):
        self.url = postgres.new_database()
        open_database(Settings(database_url=self.url)).close()
        self.password = f"secret-{secrets.token_hex(8)}"
        self.execute("CREATE ROLE with_password")
        rules = postgres.folder / "data/pg_hba.conf"
        rules.write_text("host all +with_password 127.0.0.1/32 scram-sha-256\n" + rules.read_text())
        self.execute("SELECT pg_reload_conf()")
        self.reader_url = self.new_role("GRANT SELECT ON interactions TO {role}")

    def execute(self, statements):
        with psycopg.connect(self.url, autocommit=True) as connection:
            connection.execute(statements)

    def new_role(self, statements=""):
        """Return the URL of a role that these statements have set up."""
        role = f"role_{secrets.token_hex(4)}"
        creation = f"CREATE ROLE {role} LOGIN PASSWORD '{self.password}' IN ROLE with_password;"
        self.execute(creation + statements.format(role=role))
        return make_url(self.url).set(username=role, password=self.password).render_as_string(hide_password=False)


@pytest.fixture(scope="session")
def database(postgres):
    return SharedDatabase(postgres)


@pytest.fixture(scope="module")
def shared_cluster(tmp_path_factory, database):
    from tests.support.clusters import Cluster

    with pytest.MonkeyPatch.context() as patch, closing(Cluster(tmp_path_factory.mktemp("cluster"))) as cluster:
        # The workers inherit it.
        patch.setenv("WHYREC_DASK_DATABASE_URL", database.reader_url)
        yield cluster


@pytest.fixture
def cluster(shared_cluster):
    return shared_cluster.scale_up(2)


class Jobs:
    """Whole jobs on one dataset, run in this process."""

    def __init__(self, settings):
        self.settings = settings
        self.name = f"shop-{secrets.token_hex(4)}"
        self.db = open_database(settings)
        self.snapshots = SnapshotStore(self.db, settings)

    def write(self, records, kind=Kind.INTERACTIONS):
        write_records(self.db, self.name, kind, [RECORDS[kind](**record) for record in records])
        return self

    @property
    def dataset(self):
        return get_dataset(self.db, self.name)

    def snapshot_of(self, version):
        return read_snapshot(self.snapshots.load(self.dataset, version, shared=False))

    def run(self, scheduler, model="one-class", tune=False, trigger=Trigger.REQUEST, watcher=None, **params):
        settings = self.settings.model_copy(update={"dask_scheduler": scheduler})
        request = JobRequest(model, {"rank": 8, "iterations": 3, "measure": False} | params, tune, trigger)
        self.claim = claim_new(self.db, self.dataset, request, 60)
        return run_job(self.snapshots, settings, self.claim, Event(), watcher or (lambda stage, done: None))

    def close(self):
        self.snapshots.close()
        self.db.close()


@pytest.fixture
def new_jobs(tmp_path):
    """Returns a new dataset in the database of a URL, or else in SQLite."""
    opened = []

    def new(url):
        opened.append(Jobs(Settings(data_dir=tmp_path, database_url=url, log_level="warning")))
        return opened[-1]

    yield new
    for each in opened:
        each.close()


@pytest.fixture
def empty_jobs(new_jobs, database):
    return new_jobs(database.url)


@pytest.fixture
def jobs(empty_jobs):
    return empty_jobs.write(shop.records()["interactions"])


@pytest.fixture
def timed_jobs(empty_jobs):
    return empty_jobs.write(shop.timed_events())
