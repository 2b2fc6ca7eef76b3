"""Chromium, the demo under a path prefix, and a shop's site on another origin."""

import html
from contextlib import closing
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread
from types import SimpleNamespace

import httpx
import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.api import Api
from tests.support.pages import anonymous_id
from tests.support.processes import Deployment
from tests.support.servers import free_port, require_chromium, wait_until

ADMIN_KEY = "the-admin-key-of-the-browser-tests"
TIMEOUT_MS = 60_000
SHELF = '<whyrec-shelf placement="home" link="/?id={item_id}" currency="EUR"><h2>For you</h2></whyrec-shelf>'


# While Playwright runs it holds the thread's event loop, so it must not outlast these tests.
@pytest.fixture(scope="module")
def browser():
    program = require_chromium()
    expect.set_options(timeout=TIMEOUT_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=["--disable-gpu"])


@pytest.fixture
def page(browser):
    """Fails its test on an uncaught error. `page.logged` holds what scripts wrote to the console, and
    `page.asked` its requests to the API.
    """
    with closing(browser.new_context()) as context:
        page = context.new_page()
        crashes = []
        page.logged = []
        page.set_default_timeout(TIMEOUT_MS)
        page.asked = []
        page.on("request", lambda request: "/v1/" in request.url and page.asked.append(request))
        page.on("pageerror", crashes.append)
        page.on("console", lambda message: page.logged.append(message.text))
        yield page
        assert crashes == []


class SiteHandler(SimpleHTTPRequestHandler):
    """Serves files, and sends /redirect?ADDRESS on to that address."""

    def do_GET(self):
        if self.path.startswith("/redirect?"):
            self.send_response(302)
            self.send_header("Location", self.path.partition("?")[2])
            self.end_headers()
        else:
            super().do_GET()


@pytest.fixture(scope="session")
def site(tmp_path_factory):
    """A folder of pages, served as `localhost`, which is another site than whyrec's 127.0.0.1."""
    folder = tmp_path_factory.mktemp("site")
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SiteHandler, directory=folder)) as server:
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


@pytest.fixture
def shop(demo, site, page):
    """A new dataset with a public placement. `open` shows a page that has the script's tag and nothing else."""
    api = Api(demo.api.http)
    api.post("/items", [{"item_id": name, "title": name.title(), "features": {"price": 3}} for name in ("tea", "jam")])
    request = {"fields": ["price", "url", "image"], "explain": True}
    api.call("PUT", "/placements/home", {"request": request, "public": True})
    key = api.post("/keys", {"role": "public"})["key"]
    script = f"{demo.url}/whyrec.js"

    def write(name, body=SHELF, src=script, **data):
        more = "".join(f' data-{name.replace("_", "-")}="{html.escape(value)}"' for name, value in data.items())
        tag = f'<script type="module" src="{src}" data-key="{key}" data-dataset="{api.name}"{more}></script>'
        (site.folder / api.name).mkdir(exist_ok=True)
        (site.folder / api.name / name).write_text(f'<!doctype html><html lang="en">{tag}{body}')
        return f"{site.url}/{api.name}/{name}"

    def open_page(body=SHELF, **data):
        page.goto(f"{write('index.html', body, **data)}?{anonymous_id()}")

    def run(code):
        return page.evaluate(f"async () => {{ const whyrec = await import('{script}'); {code} }}")

    def events(count):
        """Wait for so many events, and return them all, oldest first."""

        def stored():
            found = api.get("/interactions")["interactions"]
            return len(found) >= count and sorted(found, key=lambda event: event["timestamp"])

        return [(event["user_id"], event["type"], event["item_id"]) for event in wait_until(stored, 60, "the events")]

    def lists_shown(least, placement="home"):
        def count():
            [variant] = api.get(f"/placements/{placement}/report")["variants"]
            return variant["lists"] >= least and variant["lists"]

        return wait_until(count, 60, "the report")

    return SimpleNamespace(
        api=api, key=key, write=write, open=open_page, run=run, events=events, lists_shown=lists_shown
    )
