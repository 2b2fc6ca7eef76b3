"""What release 0.1.0 stored, in SQLite and in PostgreSQL, opens whole, gives the same replies, and carries on."""

import sqlite3
from collections import Counter
from contextlib import closing

import psycopg

from tests.compatibility.answers import ADMIN_KEY, RELEASE, assert_gives_answers, read, unpack
from tests.support.api import Api, assert_adds_up

TABLES = [
    *("datasets", "interactions", "users", "items", "user_edges", "item_edges"),
    *("jobs", "models", "snapshot_chunks", "api_keys"),
]


def columns_in(connection):
    """Map each of the release's tables to the list of its columns, as SQL."""
    descriptions = {table: connection.execute(f"SELECT * FROM {table} LIMIT 0").description for table in TABLES}
    return {table: ", ".join(f'"{column[0]}"' for column in found) for table, found in descriptions.items()}


def rows_in(connection, columns):
    return {table: Counter(connection.execute(f"SELECT {names} FROM {table}")) for table, names in columns.items()}


def assert_upgrades(deployment, connect, answers):
    """Check the rows after `whyrec migrate`, which may add tables and columns, then the replies, then new work."""
    with closing(connect()) as connection:
        columns = columns_in(connection)
        stored = rows_in(connection, columns)
    assert all(stored.values())

    done = deployment.run("migrate")
    assert done.returncode == 0, done.stderr
    # A worker would run the queued job and the schedule, so it starts only once the replies have been compared.
    http = deployment.serve("--no-worker", admin_key=ADMIN_KEY).api.http
    with closing(connect()) as connection:
        for table, rows in rows_in(connection, columns).items():
            assert rows == stored[table], table
    assert_gives_answers(http, RELEASE / answers)
    deployment.start("worker")
    assert_carries_on(http)


def assert_carries_on(http):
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


def test_sqlite_database_opens_whole_gives_its_answers_and_carries_on(embedded):
    database = unpack(RELEASE, embedded.settings["data_dir"])
    assert_upgrades(embedded, lambda: sqlite3.connect(database), "answers-sqlite.jsonl.gz")


def test_postgresql_database_opens_whole_gives_its_answers_and_carries_on(production):
    url = production.settings["database_url"]
    with psycopg.connect(url) as connection:
        connection.execute(read(RELEASE / "postgresql.sql.gz"))
    assert_upgrades(production, lambda: psycopg.connect(url), "answers-postgresql.jsonl.gz")
