"""The npm package, installed from its tarball in an empty project. It is skipped without Node."""

import json
import re
import shutil
import subprocess
import tomllib
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from threading import Thread

import pytest

from service.app import create_app
from tests.support.servers import require

ROOT = Path(__file__).parents[2]
QUIETLY = "--no-audit", "--no-fund", "--prefer-offline"
MISUSE = """
import { Whyrec } from "whyrec";

const whyrec = new Whyrec({ url: "" });
// @ts-expect-error
whyrec.recommend({ strategy: "for-me" });
// @ts-expect-error
whyrec.addInteractions([{ user_id: "ann" }]);
whyrec.recommendPage({ shelves: [{}, { filter: { price: { gt: { item: 1.1 } } }, promotions: [] }] });
whyrec.api.PUT("/v1/datasets/{dataset}/placements/{name}", { params: { path: { dataset: "a", name: "b" } }, body: {} });
"""


def run(folder, *command):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def example(language):
    return re.search(rf"^```{language}\n(.*?)^```", (ROOT / "docs/typescript.md").read_text(), re.S | re.M)[1]


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    """It has type-checked the manual's examples, and compiled them."""
    require("npm")
    source = tmp_path_factory.mktemp("typescript") / "package"
    shutil.copytree(ROOT / "packaging/typescript", source, ignore=shutil.ignore_patterns("node_modules", "dist"))
    (source / "openapi.json").write_text(json.dumps(create_app().openapi()))
    run(source, "npm", "ci", *QUIETLY)
    project = tmp_path_factory.mktemp("project")
    run(source, "npm", "pack", "--pack-destination", project)
    (project / "package.json").write_text('{"type": "module"}')
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    run(project, "npm", "install", *QUIETLY, f"./whyrec-{version}.tgz", "@types/react@19")
    files = {"start.ts": example("ts"), "shelf.tsx": example("tsx"), "misuse.ts": MISUSE}
    for name, text in files.items():
        (project / name).write_text(text)
    options = ["--strict", "--module", "nodenext", "--target", "es2022", "--jsx", "react-jsx", "--skipDefaultLibCheck"]
    run(project, source / "node_modules/.bin/tsc", *options, *files)
    return project


def node(project, script):
    return run(project, "node", "--input-type=module", "--eval", script).splitlines()


def test_the_quick_start_runs_and_a_refusal_has_the_servers_words(project, embedded):
    url = embedded.serve().url
    refusal = "await whyrec.recommend({ k: 0 }).catch((error) => console.log(error.name, error.status, error.message));"
    first, _, refused = node(
        project, (project / "start.js").read_text().replace("http://127.0.0.1:8000", url) + refusal
    )
    assert first.startswith("lemon Because you ")
    assert refused.startswith("WhyrecError 422 k: ")


def test_an_event_is_retried_under_one_id_and_a_job_is_not(project):
    received = []

    class Flaky(BaseHTTPRequestHandler):
        def do_POST(self):
            received.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(200 if len(received) == 2 else 503)
            self.end_headers()
            self.wfile.write(b'{"accepted": 2}')

    with HTTPServer(("127.0.0.1", 0), Flaky) as server:
        Thread(target=server.serve_forever, daemon=True).start()
        script = f"""
            import {{ Whyrec }} from "whyrec";
            const whyrec = new Whyrec({{ url: "http://127.0.0.1:{server.server_port}" }});
            const view = {{ user_id: "ann", item_id: "tea" }};
            console.log(await whyrec.addInteractions([view, {{ ...view, timestamp: "2025-03-01" }}]));
            await whyrec.train().catch((error) => console.log(error.status));
        """
        assert node(project, script) == ["2", "503"]
        server.shutdown()
    first, second, _job = received
    assert first == second
    assert ["event_id" in event for event in first] == [True, False]
