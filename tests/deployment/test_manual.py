"""The manual's examples run, and its links lead somewhere."""

import csv
import json
import os
import re
import subprocess
import sys
from collections import Counter
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

import httpx

from service.schemas.examples import EXAMPLES
from tests.support.api import Api, assert_adds_up
from tests.support.servers import free_port, require, wait_until
from whyrec.demo.shop import GROUPS

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language, port=8000):
    found = re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.S | re.M)
    assert found
    return "\n".join(found).replace("127.0.0.1:8000", f"127.0.0.1:{port}")


def output_of(*command):
    require("curl")
    environment = os.environ | {"no_proxy": "127.0.0.1"}
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, env=environment)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def shape(value):
    if isinstance(value, dict):
        return {name: shape(part) for name, part in value.items()}
    return [shape(part) for part in value[:1]] if isinstance(value, list) else None


@contextmanager
def running_demo(deployment, port, log):
    command = [sys.executable, "-m", "whyrec.demo", "--port", str(port)]
    environment = deployment.environment()
    with log.open("w") as file, subprocess.Popen(command, env=environment, stdout=file, stderr=file) as demo:
        try:
            wait_until(lambda: "Ctrl-C" in log.read_text() or demo.poll() is not None, 300, "the demo")
            yield
        finally:
            demo.terminate()
    assert demo.returncode == 0


def check_recipes(output):
    """Each reply, in the page's order, does what its recipe says."""
    replies = iter(output.strip().split("\n\n"))

    def listed(skip=0):
        return json.loads(next(islice(replies, skip, None)))["items"]

    def names(skip=0):
        return [item["item_id"] for item in listed(skip)]

    categories = Counter(item["features"]["category"] for item in listed(skip=1))
    assert (categories.total(), max(categories.values())) == (6, 2)
    assert len(set(names()) - {"tent-basic"}) == 4
    assert names()[0] == "sleeping-bag-basic"
    assert [item["features"]["price"] <= 60 for item in listed()] == [True] * 3
    assert len(names()) == 6
    assert sorted(names()) == ["moka-pot-basic", "moka-pot-classic", "moka-pot-premium"]
    assert set(names()) > set(names()) > set()
    assert len(names()) == 4
    assert len(json.loads(next(replies))["users"]) == 5
    rows = list(csv.DictReader(next(islice(replies, 1, None)).splitlines()))
    assert [bool(row["summary"] and row["recommendation_id"]) for row in rows] == [True] * 6
    assert len(set(names(skip=1)) - {"sleeping-bag-basic"}) == 4
    campaign = listed()
    assert (campaign[0]["item_id"], sum("explored" in item for item in campaign)) == ("tent-premium", 2)
    assert "Camping week" in campaign[0]["explanation"]["summary"]
    assert len(names(skip=1)) == 3
    assert names(skip=1)[0] == "easel-basic"
    assert next(replies, None) is None


def check_findings(findings):
    """The fifth, what is never shown, waits for visitors to be shown lists."""
    assert [findings[name]["status"] for name in ("rising", "bundles")] == ["found"] * 2
    assert findings["seldom_bought"]["items"][0]["item_id"] == "sports-watch-titanium"
    assert [item["item_id"] for item in findings["out_of_stock"]["items"]] == ["watercolours-limited"]


def check_openapi_examples(http):
    """Each example succeeds as /docs sends it. The id of a key or a job is that which an earlier example made."""
    operations = {
        operation["operationId"]: (method, path, operation)
        for path, methods in http.get("/openapi.json").json()["paths"].items()
        for method, operation in methods.items()
    }
    last = ["get_import", "create_key", "revoke_key", "start_job", "cancel_job", "delete_dataset"]
    # The worker would look up the example's host.
    del operations["run_feed"]
    turns = {"put": -1, "delete": 1}
    names = sorted(operations.keys() - last, key=lambda name: (turns.get(operations[name][0], 0), name))
    made = {}
    failures = {}
    for name in names + last:
        method, path, operation = operations[name]
        values = {"path": {}, "query": {}, "header": {}}
        for parameter in operation.get("parameters", ()):
            shown = parameter.get("example", next(iter(parameter["schema"].get("examples", ())), None))
            if shown is not None:
                values[parameter["in"]][parameter["name"]] = made.get(parameter["name"], shown)
        media_type, body = next(iter(operation.get("requestBody", {"content": {"": {}}})["content"].items()))
        content = json.dumps(body["example"]) if media_type == "application/json" else body.get("example")
        url = path.format(**values["path"])
        secret = {"Authorization": f"Bearer {EXAMPLES['put_source'].request['secret']}"}
        headers = None if "security" in operation else secret
        reply = http.request(method, url, params=values["query"], content=content, headers=headers)
        if not reply.is_success:
            failures[name] = reply.text
        elif name in ("create_key", "start_job"):
            made[name.partition("_")[2] + "_id"] = reply.json()["id"]
    assert (len(names) > 50, failures) == (True, {})


def test_demo_answers_the_readme_and_the_recipes_and_a_second_run_changes_nothing(embedded, tmp_path):
    port, log = free_port(), tmp_path / "demo.log"
    show_dataset = "curl", "--fail", f"http://127.0.0.1:{port}/v1/datasets/default"
    recipes = blocks("docs/recipes.md", "sh", port)
    with running_demo(embedded, port, log):
        assert "generated" in log.read_text()
        api = Api(httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False), name="default")
        (tuning,) = wait_until(lambda: api.get("/jobs")["jobs"][:-1], what="the job that tunes")
        assert api.post(f"/jobs/{tuning['id']}/cancel")["trigger"] == "schedule"
        assert tuning["params"] == GROUPS
        printed = json.loads(output_of("sh", "-c", re.search("curl .*", log.read_text())[0]))
        request, activation, command = blocks("README.md", "sh", port).replace("\n\n", "\n").splitlines()
        reply = json.loads(output_of("sh", "-c", request))
        # The line that the demo prints is the README's, with the paths of this run.
        assert re.fullmatch(r"\. \.venv/bin/activate && export WHYREC_DATA_DIR=whyrec-data/demo", activation)
        listed = output_of("sh", "-ec", re.search("    (.*export WHYREC.*\n)", log.read_text())[1] + command)
        lines = output_of(sys.executable, "-c", blocks("README.md", "python", port)).splitlines()
        dataset = output_of(*show_dataset)
        check_findings(api.get("/findings"))
    with running_demo(embedded, port, log):
        assert "Training" not in log.read_text()
        assert output_of(*show_dataset) == dataset
        shelf = json.loads(output_of("sh", "-ec", blocks("docs/lists.md", "sh", port)))
        assert (len(shelf["items"]), shelf.get("warnings")) == (6, None)
        page = json.loads(output_of("sh", "-ec", blocks("docs/pages.md", "sh", port)))["shelves"]
        assert [(len(shelf["items"]), shelf.get("warnings")) for shelf in page] == [(n, None) for n in (6, 4, 4, 6)]
        check_recipes(output_of("sh", "-ec", 'curl() { command curl "$@"; echo; echo; }\n' + recipes))
        check_openapi_examples(httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=120, trust_env=False))
    assert reply["items"][0]["item_id"] in listed
    assert printed["source"] == "model"
    assert_adds_up(reply["items"][0])
    assert shape(reply) == shape(json.loads(blocks("README.md", "json")))
    assert [bool(re.search(" - (Because|People who) ", line)) for line in lines] == [True] * 3
    assert list(reply["items"][0]["explanation"]["signals"]) == ["taste", "sequence", "trend", "repeat", "text"]


def test_quick_start_ends_in_explained_recommendations(embedded):
    port = embedded.serve().port
    replies = output_of("sh", "-ec", blocks("docs/quickstart.md", "sh", port))
    lines = output_of(sys.executable, "-c", blocks("docs/quickstart.md", "python", port)).splitlines()
    assert re.findall(r'"source":"model","items":\[\{"item_id":"(\w+)"', replies) == ["lemon", "basil"]
    assert lines[0].startswith("lemon Because you liked")
    sizes = output_of("sh", "-ec", blocks("docs/products.md", "sh", port))
    assert re.findall(r'"item_id":"([\w-]+)"', sizes) == ["coat-M"]


def test_api_page_stores_a_purchase_and_changes_a_setting(embedded):
    replies = output_of("sh", "-ec", blocks("docs/api.md", "sh", embedded.serve("--no-worker").port))
    for part in '"accepted":1', '"user_id":"ann"', '"goal":"purchase"':
        assert part in replies


def test_links_lead_to_files_and_headings_that_exist():
    def exists(page, file, heading):
        target = page.parent / file if file else page
        if not heading or not target.exists():
            return target.exists()
        titles = re.findall(r"^#+ (.*)", target.read_text(), re.M)
        return heading in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]

    link = re.compile(r"\]\((?!https?:)([^)#]*)#?([^)]*)")
    links = [(page, *target) for page in PAGES for target in link.findall(page.read_text())]
    assert (ROOT / "README.md", "docs/quickstart.md", "") in links
    assert [found for found in links if not exists(*found)] == []


def test_map_of_the_papers_names_files_and_tests_that_exist():
    rows = re.findall(r"^\| .* \| `(\S+)` \| `(\S+)::(\w+)` \|$", (ROOT / "docs/papers.md").read_text(), re.M)
    assert len(rows) > 15
    for source, tests, name in rows:
        assert (ROOT / "solver/models" / source).exists()
        assert f"def {name}(" in (ROOT / "tests/solver" / tests).read_text()
