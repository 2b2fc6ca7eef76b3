"""Databases and caches as people find them. The API runs in this process, and the servers behind it are real."""

from contextlib import ExitStack
from itertools import count
from threading import Event

import pytest
from fastapi.testclient import TestClient

from service.app import create_app
from store.domain.settings import Settings
from tests.support.api import Api
from worker.loop import work_once


@pytest.fixture
def serve(tmp_path):
    """Starts an API process with these settings and a data folder of its own, and returns its dataset `default`."""
    numbers = count()
    with ExitStack() as stack:

        def start(**given):
            settings = Settings(**{"data_dir": tmp_path / f"data-{next(numbers)}", "log_level": "warning"} | given)
            headers = {"Authorization": f"Bearer {given['admin_key']}"} if "admin_key" in given else {}
            http = stack.enter_context(TestClient(create_app(settings), base_url="http://127.0.0.1", headers=headers))
            snapshots = http.app.state.backend.models.snapshots
            return Api(http, lambda: work_once(snapshots, settings, Event()), "default")

        yield start
