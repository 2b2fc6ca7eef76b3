"""Chromium, the demo under a path prefix, and a shop's site on another origin."""

from contextlib import closing
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread
from types import SimpleNamespace

import httpx
import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.api import Api
from tests.support.processes import Deployment
from tests.support.servers import free_port, require_chromium, wait_until

ADMIN_KEY = "the-admin-key-of-the-browser-tests"
TIMEOUT_MS = 60_000


# While Playwright runs it holds the thread's event loop, so it must not outlast these tests.
@pytest.fixture(scope="module")
def browser():
    program = require_chromium()
    expect.set_options(timeout=TIMEOUT_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=["--disable-gpu"])


@pytest.fixture
def page(browser):
    """Fails its test on an uncaught error. `page.logged` holds what scripts wrote to the console."""
    with closing(browser.new_context()) as context:
        page = context.new_page()
        crashes = []
        page.logged = []
        page.set_default_timeout(TIMEOUT_MS)
        page.on("pageerror", crashes.append)
        page.on("console", lambda message: page.logged.append(message.text))
        yield page
        assert crashes == []


@pytest.fixture(scope="session")
def site(tmp_path_factory):
    """A folder of pages, served as `localhost`, which is another site than whyrec's 127.0.0.1."""
    folder = tmp_path_factory.mktemp("site")
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder)) as server:
        Thread(target=server.serve_forever, daemon=True).start()
        yield SimpleNamespace(folder=folder, url=f"http://localhost:{server.server_port}")
        server.shutdown()


@pytest.fixture(scope="session")
def demo(tmp_path_factory, site):
    require_chromium()
    settings = {"admin_key": ADMIN_KEY, "cors_origins": site.url, "root_path": "/recs", "trusted_proxies": "127.0.0.2"}
    with closing(Deployment(tmp_path_factory.mktemp("demo"), **settings)) as deployment:
        port = free_port()
        process = deployment.start("--port", port, program=("-m", "whyrec.demo"))
        wait_until(lambda: "Ctrl-C" in process.log.read_text() or process.poll() is not None, 300, "the demo")
        assert process.poll() is None, process.log.read_text()
        process.url = f"http://127.0.0.1:{port}/recs"
        process.port = port
        process.admin_key = ADMIN_KEY
        headers = {"Authorization": f"Bearer {ADMIN_KEY}"}
        with httpx.Client(base_url=process.url, headers=headers, timeout=120, trust_env=False) as http:
            process.api = Api(http, name="default")
            # Tuning would take a core, and change the model under the tests.
            (tuning,) = wait_until(lambda: process.api.get("/jobs")["jobs"][:-1], what="the job that tunes")
            process.api.post(f"/jobs/{tuning['id']}/cancel")
            yield process
