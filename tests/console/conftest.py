"""The console in the system's Chromium, against real servers."""

import re
from contextlib import closing

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.api import Api
from tests.support.processes import Deployment
from tests.support.servers import require_chromium
from tests.support.shop import timed_events, titled_items

ADMIN_KEY = "the-admin-key-of-the-console-tests"
TIMEOUT_MS = 120_000
"""It only ends a hung test. A first job also compiles the solver."""


def pytest_configure(config):
    config.addinivalue_line("markers", "one_tab: the module's tests share a browser tab")


# While Playwright runs it holds the thread's event loop, so it must not outlast these tests.
@pytest.fixture(scope="module")
def browser():
    program = require_chromium()
    expect.set_options(timeout=TIMEOUT_MS)
    with sync_playwright() as playwright:
        # Where there is no graphics card, imitating one costs more than it saves.
        yield playwright.chromium.launch(executable_path=program, args=["--disable-gpu"])


@pytest.fixture(scope="module")
def shared_tab(browser):
    """For tests marked `one_tab`, which spares each of them loading the console."""
    with closing(browser.new_context(reduced_motion="reduce")) as context:
        yield context.new_page()


@pytest.fixture
def tab(request, browser):
    if request.node.get_closest_marker("one_tab"):
        yield request.getfixturevalue("shared_tab")
        return
    with closing(browser.new_context(reduced_motion="reduce")) as context:
        yield context.new_page()


@pytest.fixture
def page(tab):
    """Fails its test on any error in the browser's console, and on any request that leaves the server.

    Chromium logs every refused request, so a test names the statuses that it means to cause in `page.refusals`.
    """
    errors = []
    requests = []
    listeners = {
        "console": lambda message: message.type in ("error", "warning") and errors.append(message.text),
        "pageerror": lambda error: errors.append(str(error)),
        "request": lambda request: requests.append(request.url),
    }
    tab.refusals = set()
    tab.set_viewport_size({"width": 1280, "height": 900})
    tab.set_default_timeout(TIMEOUT_MS)
    for event, listener in listeners.items():
        tab.on(event, listener)
    yield tab
    for event, listener in listeners.items():
        tab.remove_listener(event, listener)
    statuses = [re.match(r"Failed to load resource: (?:.* status of |net::)(\w+)", error) for error in errors]
    assert {found[1] if found else error for found, error in zip(statuses, errors, strict=True)} == {
        str(status) for status in tab.refusals
    }
    assert [url for url in requests if not url.startswith(("http://127.0.0.1:", "data:"))] == []


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """A server that needs a key."""
    require_chromium()
    folder = tmp_path_factory.mktemp("console")
    with closing(Deployment(folder, admin_key=ADMIN_KEY, feed_networks="127.0.0.1/32")) as deployment:
        server = deployment.serve()
        server.admin_key = ADMIN_KEY
        yield server


@pytest.fixture
def api(server):
    """A dataset that does not exist yet."""
    return Api(server.api.http)


@pytest.fixture(scope="session")
def shop(server):
    """The generated shop with a measured model, for tests that only read."""
    api = Api(server.api.http).add_shop()
    api.train(measure=True)
    return api


@pytest.fixture(scope="session")
def timed_shop(server):
    """A shop whose events have times, with a model that has learned its blend."""
    api = Api(server.api.http)
    api.configure(schedule=None)
    api.post("/items", titled_items())
    api.post("/interactions", timed_events())
    api.train(measure=True)
    return api


@pytest.fixture
def visit(page, server):
    """Opens a dataset's page with the admin key."""
    page.add_init_script(f"sessionStorage.setItem('whyrec.key', '{ADMIN_KEY}')")
    return lambda api, place: page.goto(f"{server.url}/#/{api.name}/{place}")
