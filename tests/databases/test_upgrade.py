"""A migration on PostgreSQL gives way to other transactions, and can be cut short anywhere and run again."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

import psycopg
import pytest
from alembic import op
from alembic.migration import MigrationContext
from alembic.operations import Operations
from sqlalchemy import event, exc

from store.domain.errors import ConflictError, UnavailableError
from store.domain.settings import Settings
from store.sql import migration_steps, schema
from store.sql.database import Database
from tests.support.processes import Deployment
from tests.support.servers import PgBouncer, wait_until

ROWS = """
    INSERT INTO datasets (name, uid, settings, revision, items_revision, erased_revision, events_written, last_version,
    created_at, changed_at, scheduled_events) VALUES ('default', 'uid', '{}', 0, 0, 0, 0, 0, 0, 0, 0);
    INSERT INTO interactions (dataset_id, user_id, item_id, type, "timestamp", weight, revision)
    SELECT 1, 'ann', 'tea', 'purchase', n, CASE WHEN n > 1 THEN -1 END, 1 FROM generate_series(1, 500) n;
    INSERT INTO credits SELECT dataset_id, user_id, item_id, type, "timestamp", 1, 0, 0, 0 FROM interactions
"""
WRITE = """
    INSERT INTO items (dataset_id, item_id, hidden, features, deleted, revision)
    VALUES (1, 'tea', false, '{}', false, 1)
"""
LAYOUT = """
    SELECT attrelid::regclass::text, attname, format_type(atttypid, atttypmod), attnotnull, attstorage, attcollation
    FROM pg_attribute JOIN pg_class c ON c.oid = attrelid
    WHERE relnamespace = 'public'::regnamespace AND attnum > 0 ORDER BY 1, attnum
"""
INDEXES = """
    SELECT pg_get_indexdef(indexrelid), indisvalid FROM pg_index JOIN pg_class c ON c.oid = indrelid
    WHERE relnamespace = 'public'::regnamespace ORDER BY 1
"""
WAITING = "SELECT pid FROM pg_stat_activity WHERE datname = current_database() AND wait_event = '{}'"
ON_A_TABLE = WAITING.format("relation")
ON_A_TRANSACTION = WAITING.format("virtualxid")


def run_sql(url, sql):
    with psycopg.connect(url, autocommit=True, options="-c lock_timeout=60s") as connection:
        cursor = connection.execute(sql)
        return cursor.fetchall() if cursor.description else None


def migrate(url):
    with closing(Database(url)) as db:
        schema.migrate(db)


@pytest.fixture
def url(postgres):
    """That of a database as release 0.2.0 leaves it."""
    url = postgres.new_database()
    with closing(Database(url)) as db, db.write() as connection:
        schema.upgrade(connection, "0007")
        connection.exec_driver_sql(ROWS)
    return url


@pytest.fixture(scope="module")
def assert_migrated(postgres):
    new = postgres.new_database()
    migrate(new)

    def check(url):
        for query in LAYOUT, INDEXES, "TABLE alembic_version":
            assert run_sql(url, query) == run_sql(new, query)
        assert run_sql(url, "SELECT event_types FROM datasets") == [('["purchase"]',)]
        assert run_sql(url, 'SELECT "timestamp" FROM credits') == [(1,)]

    return check


def assert_only_the_release_before_starts(url):
    assert run_sql(url, "SELECT version_num FROM alembic_version") == [("0007",)]
    with pytest.raises(ConflictError, match="Run whyrec migrate"):
        schema.open_database(Settings(database_url=url))


def backup_of(url):
    """Return a connection whose transaction, like that of a backup, keeps every index from being finished."""
    connection = psycopg.connect(url)
    connection.isolation_level = psycopg.IsolationLevel.REPEATABLE_READ
    connection.execute("SELECT 1")
    return connection


def test_migration_waits_out_a_long_reader_and_lets_writes_pass(url, assert_migrated):
    with closing(Database(url)) as db, ThreadPoolExecutor() as pool:
        statements = []
        event.listen(db.engine, "before_cursor_execute", lambda *call: statements.append(call[2]))
        with psycopg.connect(url) as training:
            training.execute("SELECT count(*) FROM items")
            migration = pool.submit(schema.migrate, db)
            wait_until(lambda: sum("pg_locks" in statement for statement in statements) > 5)
            run_sql(url, WRITE)
            assert sum(statement.startswith("ALTER TABLE items") for statement in statements) == 1
            assert not migration.done()
        migration.result()
    assert_migrated(url)


def test_migration_names_the_transaction_that_it_gave_up_on(url, assert_migrated, monkeypatch):
    with psycopg.connect(url) as training, monkeypatch.context() as impatient:
        impatient.setattr(migration_steps, "PATIENCE_SECONDS", 0.1)
        training.execute("SELECT count(*) FROM users")
        with pytest.raises(UnavailableError, match=rf"process {training.info.backend_pid}\).* the table users\."):
            migrate(url)
    assert_only_the_release_before_starts(url)
    migrate(url)
    assert_migrated(url)


def test_migration_that_is_cut_short_after_every_step_is_finished_by_the_next(url, assert_migrated):
    taken = set()

    def stop_at_each_new_step(_connection, _cursor, statement, parameters, *_):
        # The columns of one table are one step.
        step = statement.partition(" ADD COLUMN")[0], repr(parameters)
        is_step = statement.lstrip().startswith(("CREATE TABLE", "CREATE INDEX CONC", "ALTER", "UPDATE", "DELETE"))
        if is_step and step not in taken:
            taken.add(step)
            raise KeyboardInterrupt

    with closing(Database(url)) as db:
        event.listen(db.engine, "before_cursor_execute", stop_at_each_new_step)
        while True:
            with suppress(KeyboardInterrupt):
                schema.migrate(db)
                break
            assert_only_the_release_before_starts(url)
    assert len(taken) > 25
    assert_migrated(url)


@pytest.mark.parametrize("build_goes_on", [True, False])
def test_migration_that_is_killed_while_it_builds_an_index_is_run_again(url, assert_migrated, tmp_path, build_goes_on):
    with closing(Deployment(tmp_path, database_url=url)) as deployment:
        with backup_of(url):
            killed = deployment.start("migrate")
            [(builder,)] = wait_until(lambda: run_sql(url, ON_A_TRANSACTION))
            run_sql(url, WRITE)
            killed.kill()
            killed.wait()
            if not build_goes_on:
                run_sql(url, f"SELECT pg_terminate_backend({builder})")
            assert [valid for _, valid in run_sql(url, INDEXES)].count(False) == 1
            assert_only_the_release_before_starts(url)
            again = deployment.start("migrate")
            wait_until(lambda: {*run_sql(url, ON_A_TRANSACTION), *run_sql(url, ON_A_TABLE)} - {(builder,)})
        assert again.wait(120) == 0, again.log.read_text()
    assert_migrated(url)


@pytest.mark.parametrize("is_pooled", [False, True])
def test_migrations_that_start_together_take_turns(postgres, url, assert_migrated, is_pooled):
    with closing(PgBouncer(postgres)) as pooler, ThreadPoolExecutor() as pool:
        through = url.replace(f":{postgres.port}/", f":{pooler.port}/") if is_pooled else url
        with backup_of(url):
            migrations = [pool.submit(migrate, through) for _ in range(2)]
            wait_until(lambda: run_sql(url, ON_A_TRANSACTION))
        for migration in migrations:
            migration.result()
    assert_migrated(url)


def test_step_whose_process_freezes_loses_its_lock(url, monkeypatch):
    monkeypatch.setattr(migration_steps, "SILENCE_SECONDS", 0.2)

    def lock_and_freeze(_):
        op.execute("LOCK TABLE items")
        run_sql(url, WRITE)

    with (
        closing(Database(url)) as db,
        db.engine.connect() as connection,
        Operations.context(MigrationContext.configure(connection)),
        pytest.raises(exc.DBAPIError),
    ):
        migration_steps.take_step("items", lock_and_freeze)
    assert run_sql(url, "SELECT item_id FROM items") == [("tea",)]


def test_new_server_is_not_ready_until_it_has_loaded_its_model(postgres, serve, monkeypatch):
    url = postgres.new_database()
    serve(database_url=url).add_shop().train()
    with psycopg.connect(url) as slow_disk, monkeypatch.context() as impatient:
        impatient.setattr("service.monitoring.probes.START_SECONDS", 0)
        slow_disk.execute("LOCK TABLE snapshot_chunks")
        http = serve(database_url=url).http
        wait_until(lambda: run_sql(url, ON_A_TABLE))
        assert "still loading" in http.get("/readyz").json()["detail"]
    wait_until(lambda: http.get("/readyz").is_success)
    assert http.app.state.backend.models.snapshots.loads == {"database": 1}


def test_another_applications_table_is_not_taken_for_a_new_one(url):
    run_sql(url, "CREATE TABLE audit_log (line text)")
    with pytest.raises(ConflictError, match="audit_log belongs to another application"):
        migrate(url)
    assert_only_the_release_before_starts(url)
