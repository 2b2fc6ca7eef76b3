"""Every release's database still opens and gives its answers: where it is, after a move, and from a backup."""

import gzip
import json
import re
import sqlite3
import subprocess
from contextlib import closing, contextmanager
from pathlib import Path
from threading import Event

import psycopg
import pytest
from fastapi.testclient import TestClient

from service.app import create_app
from solver.models.registry import _CLASSES, COMPLETION
from store.domain.errors import WhyrecError
from store.domain.settings import Settings
from store.snapshots.container import read_container
from store.snapshots.format import FORMAT
from store.sql.copying import copy_database
from store.sql.schema import REVISION
from tests.compatibility.make import FIXTURES, ask
from tests.support.api import Api
from tests.support.servers import require
from worker.loop import work_once

MANUAL = Path(__file__).parents[2] / "docs/operations.md"
PRESENT = FIXTURES / f"schema-{REVISION}-format-{FORMAT}"
every_release = pytest.mark.parametrize("fixture", sorted(FIXTURES.iterdir()), ids=lambda path: path.name)


def unpack(fixture, folder):
    folder.mkdir(exist_ok=True)
    (folder / "whyrec.db").write_bytes(gzip.decompress((fixture / "whyrec.db.gz").read_bytes()))
    return Settings(data_dir=folder)


def assert_holds(found, expected, place):
    """A reply may gain fields, and its numbers may differ by another processor's rounding."""
    if isinstance(expected, dict):
        for name, part in expected.items():
            assert_holds(found[name], part, f"{place}.{name}")
    elif isinstance(expected, list):
        for index, pair in enumerate(zip(found, expected, strict=True)):
            assert_holds(*pair, f"{place}[{index}]")
    else:
        assert found == (pytest.approx(expected, rel=1e-3, abs=1e-4) if type(expected) is float else expected), place


@contextmanager
def replayed(fixture, folder, database_url=None):
    """Check the recorded answers, and lend one of the datasets."""
    settings = Settings(data_dir=folder, database_url=database_url, admin_key="admin", log_level="warning")
    with TestClient(create_app(settings), headers={"Authorization": "Bearer admin"}) as http:
        for number, line in enumerate((fixture / "answers.jsonl").read_text().splitlines(), 1):
            exchange = json.loads(line)
            assert_holds(ask(http, exchange, "admin"), exchange["reply"], f"line {number}")
        yield Api(http, lambda: work_once(http.app.state.backend.models.snapshots, settings, Event()), "likes")


def assert_carries_on(api):
    last_job = max(job["id"] for job in Api(api.http, name="ratings").get("/jobs")["jobs"])
    last_version = api.get("/models")["models"][0]["version"]
    Api(api.http, name="another").like("ann", "tea")
    api.like("ann", "i0")
    record = api.train()
    assert (record["job_id"], record["version"]) == (last_job + 2, last_version + 1)
    assert api.recommend("ann")["model_version"] == record["version"]


def from_the_manual(program, folder, **variables):
    (command,) = re.findall(rf"^{program} .*", MANUAL.read_text(), re.M)
    require(program)
    assignments = "".join(f"{name}='{value}'; " for name, value in variables.items())
    subprocess.run(["sh", "-ec", assignments + command], cwd=folder, check=True)


def tables_in(url):
    with psycopg.connect(url) as connection:
        return connection.execute("SELECT tablename FROM pg_tables WHERE schemaname = 'public'").fetchall()


def test_this_release_has_a_fixture_with_every_kind_of_model(tmp_path):
    unpack(PRESENT, tmp_path)
    with closing(sqlite3.connect(tmp_path / "whyrec.db")) as db:
        kinds = {read_container(data)[1]["kind"] for (data,) in db.execute("SELECT data FROM snapshot_chunks")}
    assert kinds == {*_CLASSES, COMPLETION}


@every_release
def test_database_opens_gives_its_answers_and_carries_on(fixture, tmp_path):
    unpack(fixture, tmp_path)
    with replayed(fixture, tmp_path) as api:
        assert_carries_on(api)


@every_release
def test_one_command_moves_it_to_postgresql(fixture, embedded, postgres, tmp_path):
    unpack(fixture, embedded.settings["data_dir"])
    url = postgres.new_database()
    assert embedded.json("copy-database", url)["rows"]["api_keys"] == 1
    with replayed(fixture, tmp_path / "elsewhere", url) as api:
        assert_carries_on(api)


def test_move_that_fails_midway_leaves_nothing_and_none_overwrites(postgres, tmp_path):
    def interrupt(stage, done):
        if "snapshot_chunks" in stage:
            raise KeyboardInterrupt

    settings, url = unpack(PRESENT, tmp_path), postgres.new_database()
    with pytest.raises(KeyboardInterrupt):
        copy_database(settings, url, interrupt)
    assert tables_in(url) == []
    copy_database(settings, url, lambda stage, done: None)
    refusals = {
        "already holds datasets": (settings, url),
        "must be PostgreSQL": (settings, f"sqlite:///{tmp_path}/other.db"),
        "must be SQLite": (Settings(database_url=url), url),
        "There is no database at": (Settings(data_dir=tmp_path / "misspelt"), url),
    }
    for cause, arguments in refusals.items():
        with pytest.raises(WhyrecError, match=cause):
            copy_database(*arguments, interrupt)


def test_manuals_backup_of_a_running_sqlite_deployment_restores(tmp_path):
    unpack(PRESENT, tmp_path / "whyrec-data")
    with replayed(PRESENT, tmp_path / "whyrec-data") as api:
        Api(api.http, name="recent").like("ann", "tea")
        from_the_manual("sqlite3", tmp_path)
    from_the_manual("mv", tmp_path)
    with replayed(PRESENT, tmp_path / "whyrec-data") as api:
        Api(api.http, name="recent").get("/users/ann")
        assert (tmp_path / "whyrec-data/whyrec.db-wal").exists()


def test_manuals_backup_of_postgresql_restores(postgres, tmp_path):
    old, new = postgres.new_database(), postgres.new_database()
    copy_database(unpack(PRESENT, tmp_path), old, lambda stage, done: None)
    from_the_manual("pg_dump", tmp_path, WHYREC_DATABASE_URL=old)
    from_the_manual("pg_restore", tmp_path, NEW_DATABASE_URL=new)
    with replayed(PRESENT, tmp_path / "elsewhere", new) as api:
        assert_carries_on(api)
