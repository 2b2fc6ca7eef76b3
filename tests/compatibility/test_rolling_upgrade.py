"""Release 0.2.0 runs from git on PostgreSQL and Redis, and is upgraded as the manual says while shoppers use it."""

import subprocess
import time
from contextlib import closing
from pathlib import Path

import psycopg
import pytest

from tests.support.api import Api
from tests.support.experiments import report
from tests.support.processes import Deployment
from tests.support.servers import require, wait_until
from tests.support.traffic import PLACEMENT, Traffic

RELEASE_BEFORE = "e280927"
# To compile all of its kernels would take longer than the rest of the test, so most run as Python, with no
# hints to the processor's cache.
LAUNCHER = """
import numba, store.reading.joined, solver.models.one_class.kernels.rows, solver.scoring.topk
from solver.numerics import pointers
numba.config.DISABLE_JIT = True
pointers.prefetch = pointers.start_of = lambda *_: None
from whyrec.cli import main
main()
"""


class OldDeployment(Deployment):
    """Processes of the release in `folder`, where Python looks first."""

    def __init__(self, folder, **settings):
        super().__init__(folder, **settings)
        self.is_forked = False

    def start(self, *arguments, **settings):
        return super().start(*arguments, program=("-c", LAUNCHER), **settings)


@pytest.fixture
def old(production, tmp_path):
    command = [
        require("git"),
        "archive",
        RELEASE_BEFORE,
        "migrations",
        "service",
        "solver",
        "store",
        "whyrec",
        "worker",
    ]
    archive = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True)
    if archive.returncode:
        pytest.skip(f"This checkout lacks commit {RELEASE_BEFORE}.")
    folder = tmp_path / "release"
    folder.mkdir()
    subprocess.run(["tar", "--extract", "--directory", folder], input=archive.stdout, check=True)
    with closing(OldDeployment(folder, **production.settings)) as deployment:
        yield deployment


def stop(process):
    process.terminate()
    assert process.wait(60) == 0, process.log.read_text()


def test_servers_and_worker_are_replaced_with_no_failed_request_and_no_lost_write(old, production):
    old_server = old.serve("--no-worker")
    old_worker = old.start("worker")
    before = old_server.api.add_shop()
    assert "has schema 0007" in production.run("worker").stderr
    before.call("PUT", "/placements/home", PLACEMENT)
    assert before.train(use_text=False)["version"] == 1

    with closing(Traffic([before])) as traffic:
        # By now its busy statements are prepared.
        traffic.go_on(12)
        migration = production.run("migrate")
        assert migration.returncode == 0, migration.stderr
        traffic.go_on()
        assert before.http.get("/readyz").json() == {"status": "ready", "redis": "ok"}

        after = production.serve("--no-worker").api
        traffic.add(after)
        traffic.go_on()
        assert after.train(use_text=False)["version"] == 2
        assert [api.recommend("u0")["model_version"] for api in (before, after)] == [2, 2]
        assert_each_follows_the_others_writes(before, after)
        assert_mended = write_what_needs_mending(before, after)
        traffic.drain(before)
        stop(old_server)
        traffic.go_on()

        stop(old_worker)
        production.start("worker")
        assert_mended(production.settings["database_url"])
        assert after.train()["version"] == 3
        traffic.go_on()
    traffic.assert_nothing_is_lost(after)
    assert after.recommend("u0")["model_version"] == 3
    logs = [path.read_text() for path in production.folder.rglob("*.log")]
    assert len(logs) == 4
    assert [log for log in logs if '"level":"error"' in log or "Traceback" in log] == []


def assert_each_follows_the_others_writes(before, after):
    for writer, reader, name in (before, after, "by-old"), (after, before, "by-new"):
        writer.post("/items", [{"item_id": name, "title": name}])
        writer.post("/interactions", [{"user_id": f"{name}-{n}", "item_id": name} for n in range(200)])
        assert reader.top(strategy="trending", k=1) == [name]
        writer.delete(f"/items/{name}")
        assert name not in reader.top(strategy="trending")


def write_what_needs_mending(before, after):
    """Have the old server write behind the new one's back. Return the check that a new worker has put it right."""
    old, new = (Api(api.http, name="mixed") for api in (before, after))
    old.configure(schedule=None)
    old.like("bob", "tea", type="loan")
    old.call("PUT", "/placements/home", {})
    shown = old.recommend("ann", placement="home")["recommendation_id"]
    old.like("ann", "tea", type="purchase", weight=-1, timestamp=time.time(), recommendation_id=shown)
    assert report(old, "home")["variants"][0]["responders"] == 1
    for visitor, user_id in ("anon:1", "erased"), ("anon:2", "renamed"), ("anon:3", "cat"):
        new.like(visitor, "tea", type="view")
        new.post("/merges", {"source": visitor, "target": user_id})
    old.delete("/users/erased")
    old.post("/merges", {"source": "renamed", "target": "dan"})
    old.like("anon:3", "jam", type="view")
    Api(after.http, name="deleted").configure(keep_models=3)
    Api(before.http, name="deleted").delete()

    def assert_mended(url):
        wait_until(lambda: new.get("/interactions", user_id="cat", item_id="jam")["interactions"], what="the merge")
        assert {"loan", "purchase", "view"} == {each["type"] for each in new.get()["event_types"]}
        assert report(new, "home")["variants"][0]["responders"] == 0
        with psycopg.connect(url) as connection:
            merges = "SELECT user_id, merged_into FROM merged_users JOIN datasets ON id = dataset_id AND name = 'mixed'"
            assert dict(connection.execute(merges).fetchall()) == {"anon:2": "dan", "renamed": "dan", "anon:3": "cat"}
            orphans = "SELECT * FROM audit_log WHERE dataset_id NOT IN (SELECT id FROM datasets)"
            assert connection.execute(orphans).fetchall() == []

    return assert_mended
