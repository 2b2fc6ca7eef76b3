"""Everything works through PgBouncer in transaction mode, and leaves nothing in its sessions."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import psycopg
import pytest

from store.domain.errors import UnavailableError
from store.sql.database import Database
from tests.support.servers import PgBouncer

LEFT_BEHIND = """
    SELECT name FROM pg_prepared_statements
    UNION ALL SELECT name FROM pg_settings WHERE source = 'session' AND name <> 'application_name'
    UNION ALL SELECT relname FROM pg_class WHERE relpersistence = 't'
    UNION ALL SELECT locktype FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid()
"""


@pytest.fixture(scope="module")
def pooler(postgres):
    with closing(PgBouncer(postgres)) as pooler:
        yield pooler


def in_every_session(url, sql):
    """Open every session of the pool, by holding them all at once, and return their rows."""
    with ExitStack() as stack:
        held = [stack.enter_context(psycopg.connect(url)) for _ in range(PgBouncer.SESSIONS)]
        return [row for connection in held for row in connection.execute(sql)]


def test_migrating_importing_training_serving_and_erasing_work(pooler, serve):
    url = pooler.new_database()
    assert len(set(in_every_session(url, "SELECT pg_backend_pid()"))) == PgBouncer.SESSIONS
    api = serve(database_url=f"{url}?pgbouncer=true").add_shop()
    for kind, file in (("interactions", "user_id,item_id\nzoë,i1\n"), ("items", "item_id,title\ni1,Thé\n")) * 2:
        reply = api.http.post(f"{api.root}/imports?kind={kind}", content=file)
        assert reply.is_success, reply.text
    api.train()

    def visit(number):
        api.like(f"guest-{number}", "i0")
        assert api.recommend(f"guest-{number}")["source"] == "model"
        api.delete(f"/users/guest-{number}")

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(visit, range(24)))
    assert "zoë" in api.http.get(f"{api.root}/exports/interactions").text
    assert api.get("/items/i1")["title"] == "Thé"
    api.delete()
    assert in_every_session(url, LEFT_BEHIND) == []


def test_time_limit_holds_in_whichever_session_a_transaction_gets(pooler):
    url = pooler.new_database()
    in_every_session(url, "SELECT 1")
    with closing(Database(url, timeout_seconds=0.2)) as db:
        for _ in range(2):
            with pytest.raises(UnavailableError, match="statement timeout"), db.write() as connection:
                connection.exec_driver_sql("SELECT pg_sleep(1)")
        with db.write(slow=True) as connection:
            connection.exec_driver_sql("SELECT pg_sleep(0.3)")
