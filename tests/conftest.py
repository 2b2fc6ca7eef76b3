import os
import signal
from contextlib import closing
from pathlib import Path

import pytest

pytest.register_assert_rewrite("tests.support")

from tests.support.processes import Deployment  # noqa: E402
from tests.support.servers import Postgres, Redis  # noqa: E402


def pytest_configure():
    # A shell starts background jobs with Ctrl-C ignored, which the processes under test would inherit.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    # The tests must never reach the database of whoever runs them.
    for name in [name for name in os.environ if name.startswith("WHYREC_")]:
        del os.environ[name]


@pytest.fixture(scope="session")
def postgres():
    """Shared by all tests. One that stops a server starts its own."""
    with closing(Postgres()) as server:
        yield server


@pytest.fixture(scope="session")
def redis_server():
    with closing(Redis()) as server:
        yield server


@pytest.fixture
def embedded(tmp_path):
    with closing(Deployment(tmp_path)) as deployment:
        yield deployment


@pytest.fixture
def production(tmp_path, postgres, redis_server):
    with closing(Deployment(tmp_path, database_url=postgres.new_database(), redis_url=redis_server.url)) as deployment:
        yield deployment


@pytest.fixture(scope="session")
def public_data():
    folder = Path(__file__).parents[2] / "shared/data"
    if not folder.is_dir():
        pytest.skip("The public data sets are not in ../shared/data.")
    return folder
