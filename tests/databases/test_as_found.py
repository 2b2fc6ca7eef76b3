"""A database that is not as whyrec would have made it either works, or is refused at the start in one sentence."""

import secrets
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import psycopg
import pytest

from store.domain.errors import WhyrecError
from store.domain.settings import Settings
from store.sql import schema
from store.sql.database import Database
from tests.compatibility.answers import FIXTURES, unpack
from tests.support.processes import Deployment

FOREIGN_VERSION = "CREATE TABLE alembic_version (version_num text); INSERT INTO alembic_version VALUES ('{}')"


def run_sql(url, sql):
    with psycopg.connect(url, autocommit=True) as connection:
        cursor = connection.execute(sql)
        return cursor.fetchall() if cursor.description else None


def encoded_in(postgres, encoding):
    name = f"test_{secrets.token_hex(4)}"
    run_sql(postgres.url(), f"CREATE DATABASE {name} ENCODING '{encoding}' TEMPLATE template0")
    return postgres.url(name)


def new_role(url):
    """Return a role with no rights, and the URL with which it connects."""
    role = f"role_{secrets.token_hex(4)}"
    run_sql(url, f"CREATE ROLE {role} LOGIN; REVOKE CREATE ON SCHEMA public FROM PUBLIC")
    return role, url.replace("//whyrec@", f"//{role}@")


def migrate(url):
    with closing(Database(url)) as db:
        schema.migrate(db)


def assert_refused(url, cause, *, also_migrating=True):
    starts = [lambda: schema.open_database(Settings(database_url=url)), lambda: migrate(url)]
    for start in starts[: 1 + also_migrating]:
        with pytest.raises(WhyrecError, match=cause) as refusal:
            start()
        assert "\n" not in str(refusal.value)


def test_commands_refuse_a_latin1_database_in_one_line_and_leave_it_empty(postgres, tmp_path):
    url = encoded_in(postgres, "LATIN1")
    assert_refused(url, "encoding is LATIN1")
    done = Deployment(tmp_path, database_url=url).run("migrate")
    assert (done.returncode, len(done.stderr.splitlines())) == (1, 1), done.stderr
    assert run_sql(url, "SELECT * FROM pg_tables WHERE schemaname = 'public'") == []


def test_latin1_database_that_is_already_in_use_refuses_only_what_it_cannot_hold(postgres, serve, monkeypatch):
    url = encoded_in(postgres, "LATIN1")
    with monkeypatch.context() as as_the_release:
        as_the_release.setattr("store.sql.suitability.check_new", lambda connection: None)
        migrate(url)
    api = serve(database_url=url)
    api.like("zoë", "thé")
    assert api.top("ann") == ["thé"]
    assert "not in UTF8" in api.post("/users", [{"user_id": "商品"}], status=422)["detail"]
    assert "not in UTF8" in api.get("/recommendations", user_id="商品", status=422)["detail"]


def test_sql_ascii_database_holds_any_text(postgres, serve):
    api = serve(database_url=encoded_in(postgres, "SQL_ASCII")).add_shop()
    api.like("商品\x01", "thé, 茶", "i0", type="買")
    assert api.http.post(f"{api.root}/imports", content='item_id,title\n🫖,茶壺\n"thé, 茶",\n').is_success
    api.train()
    assert api.recommend("商品\x01")["source"] == "model"
    assert api.top("u1", candidates=["thé, 茶"]) == ["thé, 茶"]
    assert [item["item_id"] for item in api.get("/items", search="壺")["items"]] == ["🫖"]


@pytest.mark.parametrize("level", ["repeatable read", "serializable"])
def test_concurrent_writes_succeed_whatever_the_default_isolation(postgres, serve, level):
    url = postgres.new_database()
    run_sql(url, f"ALTER DATABASE {url.rpartition('/')[2]} SET default_transaction_isolation = '{level}'")
    api = serve(database_url=url)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda number: api.like(f"u{number}", "tea"), range(24)))
    assert api.get()["counts"]["interactions"] == 24


@pytest.mark.parametrize(
    ("theirs", "table"),
    [
        (FOREIGN_VERSION.format("ae1027a6acf"), "alembic_version"),
        (FOREIGN_VERSION.format(schema.REVISION), "alembic_version"),
        ("CREATE TABLE users (id int)", "users"),
    ],
)
def test_another_applications_tables_are_left_alone_and_the_advice_works(postgres, serve, theirs, table):
    url = postgres.new_database()
    run_sql(url, theirs)
    before = run_sql(url, f"TABLE {table}")
    assert_refused(url, f"{table} belongs to another application")
    own = f"{url}?options=-csearch_path=own"
    assert_refused(own, "no schema in its search_path")
    run_sql(url, "CREATE SCHEMA own")
    assert serve(database_url=own).like("ann", "tea") == {"accepted": 1}
    assert run_sql(url, f"TABLE {table}") == before


def test_role_is_told_each_right_that_it_lacks(postgres, serve):
    url = postgres.new_database()
    role, as_role = new_role(url)
    assert_refused(as_role, f"GRANT CREATE ON SCHEMA public TO {role}")
    migrate(url)
    assert_refused(as_role, "permission denied")
    run_sql(url, f"GRANT SELECT ON ALL TABLES IN SCHEMA public TO {role}")
    assert_refused(as_role, "lacks INSERT on the table", also_migrating=False)
    run_sql(url, f"GRANT INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO {role}")
    assert_refused(as_role, "lacks USAGE on the sequence", also_migrating=False)
    run_sql(url, f"GRANT USAGE ON datasets_id_seq, jobs_id_seq TO {role}")
    assert_refused(as_role, "lacks USAGE on the sequence public.imports_serial_seq", also_migrating=False)
    run_sql(url, f"GRANT USAGE ON ALL SEQUENCES IN SCHEMA public TO {role}")
    api = serve(database_url=as_role)
    assert api.like("ann", "tea") == {"accepted": 1}
    run_sql(url, f"REVOKE INSERT ON interactions FROM {role}")
    assert "permission denied" in api.post("/interactions", [{"user_id": "a", "item_id": "b"}], status=503)["detail"]


def test_unknown_option_in_the_url_is_named(postgres):
    assert_refused(f"{postgres.url()}?schema=public", "schema")


def test_migration_deletes_the_rows_that_raced_with_a_deletion(postgres, serve):
    url = postgres.new_database()
    with closing(Database(url)) as db, db.write() as connection:
        schema.upgrade(connection, "0001")
    run_sql(
        url,
        """
        INSERT INTO datasets (id, name, uid, settings, revision, items_revision, erased_revision, events_written,
            last_version, created_at, changed_at, scheduled_events)
            VALUES (1, 'default', 'a', '{}', 1, 1, 0, 0, 0, 0, 0, 0);
        INSERT INTO users (dataset_id, user_id, features, revision) VALUES (1, 'ann', '{}', 1), (1, 'bob', '{}', 1);
        INSERT INTO items (dataset_id, item_id, hidden, features, deleted, revision)
            VALUES (1, 'tea', false, '{}', false, 1), (1, 'gone', false, '{}', true, 1);
        INSERT INTO interactions (dataset_id, user_id, item_id, type, timestamp, revision)
            VALUES (1, 'ann', 'tea', '', 0, 1), (1, 'erased', 'tea', '', 0, 1), (1, 'ann', 'gone', '', 0, 1),
                (2, 'ann', 'tea', '', 0, 1);
        INSERT INTO user_edges VALUES (1, 'ann', 'bob'), (1, 'ann', 'erased'), (1, 'ally', 'bob');
        INSERT INTO item_edges VALUES (1, 'gone', 'tea');
        """,
    )
    migrate(url)
    assert run_sql(url, "SELECT dataset_id, user_id, item_id FROM interactions") == [(1, "ann", "tea")]
    counts = serve(database_url=url).get()["counts"]
    assert counts == {"users": 2, "items": 1, "interactions": 1, "user_edges": 1, "item_edges": 0}


def test_old_sqlite_is_refused_by_name(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 34, 1))
    monkeypatch.setattr(sqlite3, "sqlite_version", "3.34.1")
    assert_refused(f"sqlite:///{tmp_path}/whyrec.db", r"SQLite 3\.34\.1 and whyrec needs 3\.35")


@pytest.mark.parametrize("name", ["what?", "a?b=c", "my%20data", "100% #1"])
def test_database_is_in_the_data_folder_whatever_its_name(tmp_path, serve, name):
    serve(data_dir=tmp_path / name).like("ann", "tea")
    assert list(tmp_path.iterdir()) == [tmp_path / name]
    assert (tmp_path / name / "whyrec.db").is_file()


@pytest.mark.parametrize(("name", "misplaced"), [("my%20data", "my data/whyrec.db"), ("what?", "what")])
def test_database_that_the_first_release_misplaced_moves_whole_once_nobody_uses_it(tmp_path, serve, name, misplaced):
    settings = Settings(data_dir=tmp_path / name)
    old = unpack(FIXTURES / "schema-0001-format-1", tmp_path / "my data").rename(tmp_path / misplaced)
    with closing(sqlite3.connect(old, isolation_level=None)) as old_server:
        old_server.execute("PRAGMA journal_mode = WAL")
        old_server.execute("UPDATE datasets SET name = 'default' WHERE name = 'likes'")
        [(events,)] = old_server.execute("SELECT count(*) FROM interactions")
        with pytest.raises(WhyrecError, match="Stop every process"):
            schema.open_database(settings)
        # The server is killed, and leaves its last write in the log.
        left_behind = {path: path.read_bytes() for path in (old, old.with_name(f"{old.name}-wal"))}
    for path, content in left_behind.items():
        path.write_bytes(content)
    api = serve(data_dir=settings.data_dir)
    assert api.recommend("u0")["model_version"]
    assert api.http.app.state.backend.db.lookup("SELECT count(*) FROM interactions", {}) == [(events,)]
    assert [path.exists() for path in (*left_behind, settings.sqlite_file)] == [False, False, True]


@pytest.mark.parametrize("is_database", [True, False])
def test_another_programs_file_where_a_database_might_be_misplaced_is_left_alone(tmp_path, is_database):
    theirs = tmp_path / "what"
    if is_database:
        with closing(sqlite3.connect(theirs)) as connection:
            connection.execute("CREATE TABLE notes (line text)")
    else:
        theirs.write_text("Some notes.")
    before = theirs.read_bytes()
    schema.open_database(Settings(data_dir=tmp_path / "what?")).close()
    assert theirs.read_bytes() == before
