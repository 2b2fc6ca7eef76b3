"""What each release stored, in SQLite and in PostgreSQL, opens whole, gives the same replies, and carries on."""

import sqlite3
from collections import Counter
from contextlib import closing

import psycopg
import pytest

from tests.compatibility.answers import ADMIN_KEY, FIXTURES, assert_gives_answers, read, unpack
from tests.support.api import Api, assert_adds_up
from tests.support.experiments import report

SQLITE_TABLES = "SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT LIKE 'sqlite_%'"
POSTGRESQL_TABLES = "SELECT tablename FROM pg_tables WHERE schemaname = 'public'"
PASSING_TABLES = {"staged_models", "staged_loads", "unfinished_deletions"}
"""They hold rows only while some work is under way."""


def columns_in(connection):
    """Map each of the release's tables to the list of its columns, as SQL."""
    listing = SQLITE_TABLES if isinstance(connection, sqlite3.Connection) else POSTGRESQL_TABLES
    tables = {name for (name,) in connection.execute(listing)} - {"alembic_version"}
    descriptions = {table: connection.execute(f"SELECT * FROM {table} LIMIT 0").description for table in tables}
    return {table: ", ".join(f'"{column[0]}"' for column in found) for table, found in descriptions.items()}


def rows_in(connection, columns):
    return {table: Counter(connection.execute(f"SELECT {names} FROM {table}")) for table, names in columns.items()}


def assert_upgrades(deployment, connect, answers):
    """Check the rows after `whyrec migrate`, which may add tables and columns, then the replies, then new work."""
    with closing(connect()) as connection:
        columns = columns_in(connection)
        stored = rows_in(connection, columns)
    assert {table for table, rows in stored.items() if not rows} <= PASSING_TABLES
    assert stored["interactions"]

    done = deployment.run("migrate")
    assert done.returncode == 0, done.stderr
    with closing(connect()) as connection:
        for table, rows in rows_in(connection, columns).items():
            assert rows == stored[table], table
    # A worker would run the queued job and the schedule, so it starts only once the replies have been compared.
    http = deployment.serve("--no-worker", admin_key=ADMIN_KEY).api.http
    assert_gives_answers(http, answers)
    deployment.start("worker")
    CARRIES_ON[answers.parent.name](http)


def assert_jobs_and_models_carry_on(http):
    scheduled = Api(http, name="scheduled")
    queued = scheduled.get("/jobs")["jobs"][0]
    job = scheduled.finish(queued)
    assert (job["status"], job["model_version"]) == ("succeeded", 3), job
    assert scheduled.recommend("u0")["source"] == "model"

    shop = Api(http, name="shop")
    last_version = shop.get("/models")["models"][0]["version"]
    shop.like("ann", "i0", "i4", type="buy", timestamp="2024-04-21T00:00:00Z")
    record = shop.train()
    assert record["job_id"] > queued["id"]
    assert record["version"] == last_version + 1
    reply = shop.recommend("ann", k=3, explain=True)
    assert (reply["model_version"], len(reply["items"])) == (record["version"], 3)
    assert_adds_up(reply["items"][0])

    shop.post("/models/1/activate")
    assert shop.recommend("ann")["model_version"] == 1
    another = Api(http, name="another")
    another.like("ann", "tea")
    assert another.get()["counts"]["interactions"] == 1


def assert_signals_and_experiments_carry_on(http):
    grocer = Api(http, name="grocer")
    grocer.like("ann", "i3", type="purchase", timestamp="2023-12-01T15:00:00Z")
    assert grocer.top("ann")[0] == "i10"
    assert grocer.train()["version"] == 3
    reply = grocer.recommend("ann", k=3, explain=True)
    assert (reply["model_version"], reply["items"][0]["item_id"]) == (3, "i10")
    assert_adds_up(reply["items"][0])

    site = Api(http, name="site")
    # A dislike and an impression are no responses, a cart has no revenue, and one of three was given back.
    [returns] = report(site, "returns")["variants"]
    assert (returns["users"], returns["responders"], returns["revenue"]) == (4, 2, pytest.approx(40))
    [before] = report(site, "money")["variants"]
    shown = site.recommend("ann", placement="money")
    item_id = shown["items"][0]["item_id"]
    site.like("ann", item_id, type="purchase", revenue=5.0, recommendation_id=shown["recommendation_id"])
    [after] = report(site, "money")["variants"]
    assert (after["responders"], after["revenue"]) == (before["responders"] + 1, before["revenue"] + 5)


CARRIES_ON = {
    "release-0.1.0": assert_jobs_and_models_carry_on,
    "release-0.2.0": assert_signals_and_experiments_carry_on,
}


@pytest.mark.parametrize("release", CARRIES_ON)
def test_sqlite_database_opens_whole_gives_its_answers_and_carries_on(embedded, release):
    database = unpack(FIXTURES / release, embedded.settings["data_dir"])
    assert_upgrades(embedded, lambda: sqlite3.connect(database), FIXTURES / release / "answers-sqlite.jsonl.gz")


@pytest.mark.parametrize("release", CARRIES_ON)
def test_postgresql_database_opens_whole_gives_its_answers_and_carries_on(production, release):
    url = production.settings["database_url"]
    with psycopg.connect(url) as connection:
        connection.execute(read(FIXTURES / release / "postgresql.sql.gz"))
    assert_upgrades(production, lambda: psycopg.connect(url), FIXTURES / release / "answers-postgresql.jsonl.gz")
