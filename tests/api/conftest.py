"""Every test here runs twice, unless it is marked `one_database`: on SQLite, and on PostgreSQL with Redis."""

import time
from contextlib import closing
from threading import Event
from types import SimpleNamespace

import pytest
from fastapi.testclient import TestClient

from service.app import create_app
from service.recommender import context
from store.domain.settings import Settings
from store.snapshots.snapshot_store import SnapshotStore
from store.sql.schema import open_database
from tests.support.api import Api
from worker.loop import work_once


@pytest.fixture(autouse=True)
def stopped_clock(monkeypatch):
    """Trends decay by the minute, so two replies that a test compares would differ if a minute began between them."""
    start = time.time()
    monkeypatch.setattr(context, "time", SimpleNamespace(time=lambda: start))


@pytest.fixture(scope="session", params=["sqlite", "postgresql"])
def settings(request, tmp_path_factory):
    servers = {}
    if request.param == "postgresql":
        servers["database_url"] = request.getfixturevalue("postgres").new_database()
        servers["redis_url"] = request.getfixturevalue("redis_server").url
    return Settings(data_dir=tmp_path_factory.mktemp("data"), log_level="warning", **servers)


@pytest.fixture(scope="session")
def snapshots(settings):
    """The worker's."""
    with closing(open_database(settings)) as db, closing(SnapshotStore(db, settings)) as snapshots:
        yield snapshots


@pytest.fixture(scope="session")
def new_api(settings, snapshots):
    """Returns a new, empty dataset at each call."""
    with TestClient(create_app(settings), base_url="http://127.0.0.1") as http:
        yield lambda: Api(http, lambda: work_once(snapshots, settings, Event()))


@pytest.fixture
def api(new_api):
    api = new_api()
    yield api
    api.http.delete(api.root)


@pytest.fixture
def shop(api):
    """The generated shop with a model, for a test that changes it."""
    api.add_shop().train()
    return api


@pytest.fixture(scope="session")
def shared_shop(new_api):
    """The same, for tests that only read."""
    api = new_api().add_shop()
    api.train()
    return api


@pytest.fixture(scope="session")
def other_app(settings):
    """Opens a client of another API process on the same database, with some settings changed."""

    def open_client(**changes):
        app = create_app(Settings(**settings.model_dump() | changes))
        return TestClient(app, base_url="http://127.0.0.1")

    return open_client
