"""The fixtures that all tests share, the rule against skipping in CI, and how tests are split among workers."""

import gc
import os
import signal
from contextlib import closing
from pathlib import Path

import pytest

pytest.register_assert_rewrite("tests.support")

from tests.support.processes import Deployment  # noqa: E402
from tests.support.servers import Postgres, Redis  # noqa: E402

LONGEST_FIRST = ["faults", "api", "console", "browser", "cluster", "deployment", "client", "operations", "cli"]
"""Folders that start before the others, so that the run does not end with one worker busy and the rest idle."""
SHARED_SERVER = {"browser", "client", "console"}
"""Folders whose tests all use one server."""


def pytest_configure(config):
    config.addinivalue_line("markers", "one_database: a slow API test of the mathematics, run on SQLite alone")
    # A shell starts background jobs with Ctrl-C ignored, which the processes under test would inherit.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    # The tests must never reach the database of whoever runs them.
    for name in [name for name in os.environ if name.startswith("WHYREC_")]:
        del os.environ[name]
    # Idle BLAS and OpenMP threads spin by default, on cores that the other workers need.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
    os.environ.setdefault("OMP_WAIT_POLICY", "passive")
    # With this many libraries loaded, the default of 700 makes garbage collection a large part of the run.
    gc.set_threshold(50_000)


def pytest_collection_finish():
    gc.freeze()


@pytest.fixture(scope="module", autouse=True)
def frozen_heap():
    """A worker collects garbage after every job, which is as slow as a small job unless old objects are spared."""
    gc.collect()
    gc.freeze()


def folder_of(item):
    return item.nodeid.split("/")[1]


def worker_group(item):
    """Name the set of tests that one worker runs together, so that their servers and models are made only once."""
    folder = folder_of(item)
    parameters = item.callspec.params if hasattr(item, "callspec") else {}
    if folder == "api":
        return f"api-{parameters.get('settings', 'unit')}"
    return folder if folder in SHARED_SERVER else f"{folder}-{item.path.stem}"


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_collection_modifyitems(items):
    on_one = {item for item in items if item.get_closest_marker("one_database")}
    items[:] = [item for item in items if item not in on_one or worker_group(item) != "api-postgresql"]
    for item in items:
        item.add_marker(pytest.mark.xdist_group(worker_group(item)))
    yield
    # After pytest's own ordering by fixture, which a stable sort keeps within each folder.
    rank = {folder: place for place, folder in enumerate(LONGEST_FIRST)}
    items.sort(key=lambda item: rank.get(folder_of(item), len(rank)))


def fail_if_skipped_in_ci(report):
    """In CI every test must run, whatever it lacks: data, a server, a browser or a package."""
    if report.skipped and os.environ.get("CI") and not hasattr(report, "wasxfail"):
        _path, _line, reason = report.longrepr
        report.outcome = "failed"
        report.longrepr = f"No test may be skipped in CI. {reason}"
    return report


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport():
    return fail_if_skipped_in_ci((yield))


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_make_collect_report():
    return fail_if_skipped_in_ci((yield))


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
