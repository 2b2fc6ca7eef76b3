"""This release's processes go on while a later release migrates their database, unless it shuts them out."""

import shutil
from contextlib import closing
from importlib.resources import files

import psycopg
import pytest

from store.sql import schema
from store.sql.database import Database
from tests.support.servers import wait_until
from tests.support.traffic import PLACEMENT, Traffic

LATER = f"""
import sqlalchemy as sa

from store.sql.migration_steps import add_columns, change_rows, create_index, create_table, read_rows
from store.sql.tables import metadata

revision = "9000"
down_revision = "{schema.REVISION}"


def upgrade():
    create_table("later", sa.Column("id", sa.Integer(), primary_key=True))
    for table in metadata.tables:
        add_columns(table, sa.Column("later", sa.Integer(), nullable=False, server_default="0"))
    create_index("interactions_by_later", "interactions", ["dataset_id", "later"])
    change_rows("items", "UPDATE items SET later = 1 WHERE item_id = :item_id", read_rows("SELECT item_id FROM items"))
"""
LATER_FIELDS = """
    UPDATE datasets SET settings = jsonb_set(settings::jsonb, '{later}', '1'), placements_revision = 99;
    UPDATE placements SET definition = jsonb_set(definition::jsonb, '{request,later}', '1');
    UPDATE experiments SET variants = jsonb_set(variants::jsonb, '{0,later}', '1');
    UPDATE feeds SET definition = jsonb_set(definition::jsonb, '{later}', '1')
"""


@pytest.fixture
def migrate_later(production, tmp_path, monkeypatch):
    """Runs the next release's `whyrec migrate`, given the schema of the oldest release that it leaves room for."""
    folder = shutil.copytree(files("migrations"), tmp_path / "migrations")
    (folder / "versions/9000_later.py").write_text(LATER)

    def migrate(oldest_served):
        with monkeypatch.context() as later, closing(Database(production.settings["database_url"])) as db:
            later.setattr(schema, "files", lambda _: folder)
            later.setattr(schema, "REVISION", "9000")
            later.setattr(schema, "OLDEST_SERVED", oldest_served)
            schema.migrate(db)

    return migrate


def test_processes_go_on_and_start_after_a_migration_that_only_adds(production, migrate_later):
    api = production.serve("--no-worker").api.add_shop()
    production.start("worker")
    api.call("PUT", "/placements/home", PLACEMENT)
    api.call("PUT", "/feeds/main", {"url": "https://shop.example/feed.csv", "schedule": None})
    api.train()
    with closing(Traffic([api])) as traffic:
        # By now its busy statements are prepared.
        traffic.go_on(12)
        migrate_later(oldest_served=schema.REVISION)
        traffic.go_on()
        with psycopg.connect(production.settings["database_url"]) as connection:
            connection.execute(LATER_FIELDS)
        assert production.run("migrate").returncode == 0
        traffic.add(production.serve("--no-worker").api)
        assert api.train()["version"] == 2
        traffic.go_on()
    traffic.assert_nothing_is_lost(api)
    assert api.get("/feeds/main")["status"] == "new"
    assert api.http.get("/readyz").is_success
    api.configure(keep_models=5)
    with psycopg.connect(production.settings["database_url"]) as connection:
        kept = "SELECT migrated_to, settings::jsonb -> 'later' FROM alembic_version, datasets"
        assert connection.execute(kept).fetchall() == [("9000", 1)]


def test_processes_stop_work_and_say_why_after_a_migration_that_shuts_them_out(production, migrate_later):
    api = production.serve("--no-worker").api
    worker = production.start("worker")
    wait_until(lambda: "worker_started" in worker.log.read_text())
    migrate_later(oldest_served="9000")

    refusal = "The database has schema 9000, from a later release than this. Upgrade whyrec."
    assert worker.wait(120) == 1
    assert worker.log.read_text().endswith(f"whyrec: {refusal}\n")
    assert api.http.get("/readyz").json()["detail"] == refusal
    wait_until(lambda: api.http.get("/v1/datasets").status_code == 503)
    assert api.post("/interactions", [{"user_id": "ann", "item_id": "tea"}], status=503)["detail"] == refusal
    for command in "worker", "migrate":
        assert production.run(command).stderr == f"whyrec: {refusal}\n"
