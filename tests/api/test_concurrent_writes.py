"""Writes that overlap leave what one of their orders would, and a large deletion lets others through."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from itertools import product
from threading import Event

import pytest
from sqlalchemy import event, func, select

from store.domain.errors import NotFoundError, UnavailableError
from store.sql.datasets import get_dataset
from store.sql.tables import datasets, metadata
from store.writing import deletes, steps
from store.writing.impressions import Buffered, write_impressions
from tests.support.experiments import HALVES, shown_earlier

EVENTS = [{"user_id": user, "item_id": item} for user in ("ann", "bob") for item in ("tea", "jam")]
PURCHASE = EVENTS[0] | {"type": "buy", "event_id": "order-1"}
SHOWN_AT = 1_700_000_000_000_000
LIST_ID = f"r{SHOWN_AT:014x}{0:08x}"
LOG_LIST = "log a list"
"""The write that no route makes: a server empties its buffer of that list."""
WRITES = {
    "add interactions": ("POST", "/interactions", [EVENTS[0], PURCHASE]),
    "name a list": ("POST", "/interactions", [EVENTS[0] | {"type": "click", "recommendation_id": LIST_ID}]),
    "import interactions": (
        "POST",
        "/imports?kind=interactions",
        [EVENTS[0] | {"type": "view"}, PURCHASE | {"timestamp": "2024-03-01T12:00:00Z"}],
    ),
    "add users": ("POST", "/users", [{"user_id": "ann", "features": {"age": 30}}]),
    "add items": ("POST", "/items", [{"item_id": "tea", "title": "Tea"}]),
    "add user edges": ("POST", "/user-edges", [{"source": "ann", "target": "cy"}]),
    "add item edges": ("POST", "/item-edges", [{"source": "tea", "target": "urn"}]),
    "merge": ("POST", "/merges", {"source": "ann", "target": "bob"}),
    "merge back": ("POST", "/merges", {"source": "bob", "target": "ann"}),
    "delete user": ("DELETE", "/users/ann", None),
    "delete item": ("DELETE", "/items/tea", None),
    "delete interactions": ("DELETE", "/interactions?user_id=ann", None),
    "delete user edges": ("DELETE", "/user-edges?source=ann", None),
    "delete item edges": ("DELETE", "/item-edges?source=tea", None),
    "change settings": ("PATCH", "", {"min_rating": 3}),
    "put placement": ("PUT", "/placements/home", {"variants": HALVES}),
    "delete placement": ("DELETE", "/placements/home", None),
    "add key": ("POST", "/keys", {"role": "read"}),
    "add job": ("POST", "/jobs", {}),
    "delete dataset": ("DELETE", "", None),
}
"""Each concerns the user `ann` or the item `tea`, where it can."""
TABLES = {
    "datasets": "settings",
    "interactions": "user_id, item_id, type",
    "users": "user_id, features",
    "merged_users": "user_id, merged_into",
    "items": "item_id, title, deleted",
    "user_edges": "source, target",
    "item_edges": "source, target",
    "jobs": "status",
    "api_keys": "role",
    "placements": "name, definition",
    "experiments": "placement, variants, ended_at IS NULL",
    "impressions": "user_id, nonce",
    "exposures": "user_id",
    "daily_lists": "lists",
    "credits": "user_id, item_id, type",
}
"""The columns that are compared."""
LOGS = "event_changes", "departures"
"""Revisions are given out again after a reset, so these go back too."""
HAS_WRITTEN = "SELECT pg_current_xact_id_if_assigned() IS NOT NULL"
WAITING = "SELECT 1 FROM pg_locks WHERE NOT granted"


class Race:
    """Runs two writes from the same stored state, in turn or overlapping."""

    def __init__(self, api, other_server):
        self.api = api
        self.other_server = other_server
        self.db = api.http.app.state.backend.db
        api.post("/interactions", EVENTS)
        api.post("/user-edges", [{"source": "ann", "target": "bob"}])
        api.post("/item-edges", [{"source": "tea", "target": "jam"}])
        api.call("PUT", "/placements/home", {})
        dataset, shown = shown_earlier(api, 0, "ann", "tea")
        self._buffered = Buffered(dataset, shown._replace(shown_at=SHOWN_AT))
        stored = shown._replace(shown_at=SHOWN_AT, nonce=1)
        write_impressions(self.db, [Buffered(dataset, stored)])
        api.like("ann", "tea", type="rate", timestamp=shown.shown_at / 1e6, recommendation_id=stored.recommendation_id)
        first_id = get_dataset(self.db, api.name).id
        own = {table: f"{'id' if table == 'datasets' else 'dataset_id'} >= {first_id}" for table in (*TABLES, *LOGS)}
        self._own = own
        self._reset = self._save("start")
        # Each row comes with its dataset's name, or with NULL if it was left behind.
        self._state = " UNION ALL ".join(
            f"SELECT '{table}', (SELECT d.name FROM datasets d WHERE d.id = t.{own[table].split()[0]}),"
            f" ROW({columns})::text FROM {table} t WHERE {own[table]}"
            for table, columns in TABLES.items()
        )

    def _save(self, name):
        """Return a function that brings back the present state. A procedure keeps its statements' plans."""
        schema = f'"saved {name}"'
        steps = ""
        with self.db.write() as connection:
            connection.exec_driver_sql(f"CREATE SCHEMA {schema}")
            for table, own in self._own.items():
                connection.exec_driver_sql(f"CREATE TABLE {schema}.{table} AS SELECT * FROM {table} WHERE {own}")
                steps += f"DELETE FROM {table} WHERE {own}; INSERT INTO {table} TABLE {schema}.{table};"
            connection.exec_driver_sql(
                f"CREATE FUNCTION {schema}.restore() RETURNS void LANGUAGE plpgsql AS $$ BEGIN {steps} END $$"
            )
        return lambda: self.db.lookup(f"SELECT {schema}.restore()", {})

    def send(self, name, http=None):
        if name == LOG_LIST:
            with suppress(NotFoundError):
                write_impressions(self.db, [self._buffered])
            return
        method, path, body = WRITES[name]
        reply = (http or self.api.http).request(method, self.api.root + path, json=body)
        assert reply.is_success or reply.status_code == 404, (name, reply.text)

    def state(self):
        return sorted(self.db.lookup(self._state, {}), key=str)

    @cache  # noqa: B019
    def _saved_after(self, name):
        self._reset()
        self.send(name)
        return self._save(name)

    @cache  # noqa: B019
    def in_turn(self, first, second):
        self._saved_after(first)()
        self.send(second)
        return self.state()

    def overlapping(self, first, second):
        """Hold the first write at its commit until the second, on another server, has ended or waits for a lock."""
        self._reset()
        held = Event()
        released = Event()

        def hold(connection):
            if not held.is_set() and connection.exec_driver_sql(HAS_WRITTEN).scalar():
                held.set()
                released.wait(60)

        event.listen(self.db.engine, "commit", hold)
        with ThreadPoolExecutor(2) as pool:
            try:
                earlier = pool.submit(self.send, first)
                while not (held.wait(0.001) or earlier.done()):
                    pass
                later = pool.submit(self.send, second, self.other_server)
                while not (later.done() or self.db.lookup(WAITING, {})):
                    released.wait(0.002)
            finally:
                released.set()
        event.remove(self.db.engine, "commit", hold)
        earlier.result()
        later.result()
        return self.state()


@pytest.mark.parametrize("settings", ["postgresql"], indirect=True, scope="session")
def test_every_pair_of_overlapping_writes_leaves_what_one_order_would(api, settings, other_app):
    mixed = []
    with other_app() as other_server:
        race = Race(api, other_server)
        for first, second in product([*WRITES, LOG_LIST], repeat=2):
            # A list is in the buffer of one server only.
            if first == second == LOG_LIST:
                continue
            found = race.overlapping(first, second)
            # Most writes commute, so the same one of the two orders is tried first for both.
            if all(found != race.in_turn(*order) for order in sorted([(first, second), (second, first)])):
                mixed.append((first, second))
    assert mixed == []


@pytest.mark.parametrize("settings", ["postgresql"], indirect=True, scope="session")
@pytest.mark.parametrize("field", ["event_id", "basket_id"])
@pytest.mark.parametrize("held", ["import", "post"])
def test_post_that_overlaps_a_large_import_of_the_same_event_stores_it_once(api, monkeypatch, held, field):
    """One of the two has written its rows, and has yet to commit, while the other runs from start to end."""
    for module in ("sql.event_changes", "writing.staged_events"):
        monkeypatch.setattr(f"store.{module}.MAX_LOGGED_EVENTS", 2)
    shared = EVENTS[0] | {field: "order-1"}
    writes = {
        "import": lambda: api.post("/imports", [shared, *EVENTS[1:]], kind="interactions"),
        "post": lambda: api.post("/interactions", [shared]),
    }

    def let_the_other_pass(_connection, _cursor, statement, *_):
        if statement.startswith("INSERT INTO interactions") and writes:
            writes.popitem()[1]()

    api.configure()
    engine = api.http.app.state.backend.db.engine
    event.listen(engine, "after_cursor_execute", let_the_other_pass)
    writes.pop(held)()
    event.remove(engine, "after_cursor_execute", let_the_other_pass)
    assert (writes, owners(api)) == ({}, ["ann", "ann", "bob", "bob"])


def rows_of(db, dataset_id):
    with db.read() as connection:
        own = (table for table in metadata.tables.values() if table is not datasets)
        return sum(connection.scalar(select(func.count()).where(table.c.dataset_id == dataset_id)) for table in own)


@pytest.fixture
def between_steps(api, monkeypatch):
    """Makes deletions go ten rows at a time, and returns a list of things to do after their first step."""
    monkeypatch.setattr(steps, "ROWS_PER_STEP", 10)
    db = api.http.app.state.backend.db
    write = db.write
    actions = []
    begun = []

    def write_after_actions(**options):
        begun.append(bool(actions))
        while actions and sum(begun) > 1:
            actions.pop()()
        return write(**options)

    monkeypatch.setattr(db, "write", write_after_actions)
    return actions


def test_large_user_goes_in_steps_with_what_was_written_for_them_meanwhile(api, between_steps):
    api.like("bot", *map(str, range(25)))
    api.post("/user-edges", [{"source": "bot", "target": friend} for friend in "abcdefghijkl"])
    between_steps.append(lambda: (api.like("bot", "0", "new"), api.like("ann", "0")))
    api.delete("/users/bot")
    assert between_steps == []
    assert [event["user_id"] for event in api.get("/interactions")["interactions"]] == ["ann"]
    assert api.get("/user-edges")["edges"] == []
    api.get("/users/bot", status=404)


def test_large_item_and_large_merge_go_in_steps(api, between_steps):
    api.post("/interactions", [{"user_id": f"u{number}", "item_id": "tea"} for number in range(20)])
    api.like("bot", *map(str, range(20)))
    between_steps.append(lambda: api.like("ann", "tea"))
    api.delete("/items/tea")
    assert between_steps == []
    assert api.post("/merges", {"source": "bot", "target": "ann"}) == {"moved": 20}
    assert [event["user_id"] for event in api.get("/interactions")["interactions"]] == ["ann"] * 20


def test_large_dataset_is_gone_at_once_and_its_name_is_free_while_its_rows_go(api, between_steps, snapshots):
    api.like("bot", *map(str, range(25)))
    old = get_dataset(snapshots.db, api.name).id
    between_steps.append(lambda: (api.get(status=404), api.like("ann", "tea")))
    api.delete()
    assert api.get()["counts"]["interactions"] == 1
    assert rows_of(snapshots.db, old) == 0


def owners(api):
    return [event["user_id"] for event in api.get("/interactions")["interactions"]]


def test_merge_in_the_middle_of_a_large_erasure_comes_after_it(api, between_steps):
    api.like("bot", *map(str, range(25)))
    between_steps.append(lambda: api.post("/merges", {"source": "bot", "target": "ann"}))
    api.delete("/users/bot")
    assert (between_steps, owners(api)) == ([], [])


def test_erasure_in_the_middle_of_a_large_merge_comes_after_it(api, between_steps):
    api.like("bot", *map(str, range(25)))
    between_steps.append(lambda: (api.delete("/users/bot", status=404), api.like("bot", "later")))
    api.post("/merges", {"source": "bot", "target": "ann"})
    assert owners(api) == ["ann"] * 25 + ["bot"]


@pytest.mark.parametrize("path", ["/users/bot", ""])
def test_worker_finishes_a_deletion_that_was_cut_short(api, between_steps, snapshots, monkeypatch, path):
    def fail():
        raise UnavailableError("The database went away.")

    def events_left():
        api.work()
        return snapshots.db.lookup("SELECT count(*) FROM interactions WHERE dataset_id = :id", {"id": dataset_id})

    api.like("bot", *map(str, range(25)))
    dataset_id = get_dataset(snapshots.db, api.name).id
    between_steps.append(fail)
    api.delete(path, status=503)
    assert events_left() != [(0,)]
    monkeypatch.setattr(deletes, "ABANDONED_SECONDS", -1)
    assert events_left() == [(0,)]
    assert snapshots.db.lookup("SELECT * FROM unfinished_deletions", {}) == []
    api.get("/users/bot", status=404)
