"""A generated month of one placement's lists and credited events.

They are written in SQL, in the order of their times, because serving ten million requests would take hours.
"""

import time
from contextlib import closing

import psycopg
from sqlalchemy import text

from benchmarks.serving.stores import DATASET
from store.domain.kinds import Kind
from store.domain.placements import PlacementDefinition, Variant
from store.domain.records import Interaction
from store.domain.settings import Settings
from store.impressions.lists import MICROS_PER_DAY
from store.impressions.placements import put_placement
from store.sql.schema import open_database
from store.sql.tables import credits, impressions, searches
from store.training.jobs import JobRequest
from store.writing.writes import write_records
from worker.foreground import train_here

PLACEMENT = "home"
DAYS = 30
LISTS_PER_USER = 10
ITEMS = 2_000
HALVES = PlacementDefinition(
    metric="revenue", variants=[Variant(name="control", share=0.5), Variant(name="whyrec", share=0.5)]
)

# The user is a quadratic hash of the list's number, and the variant is the user's parity.
_LISTS = """
    WITH RECURSIVE numbers (n) AS (SELECT CAST(0 AS BIGINT) UNION ALL SELECT n + 1 FROM numbers WHERE n + 1 < {lists})
    INSERT INTO impressions
    SELECT 1, {start} + n * {spacing}, n, 1, u % 2, 'user-' || u, '{item_ids}'
    FROM (SELECT n, (n * n % 2147483647 * 48271 + n) % 2147483647 % {users} AS u FROM numbers) AS drawn
"""
_CREDITS = """
    INSERT INTO credits
    SELECT dataset_id, user_id, 'item-0', '{type}', shown_at, experiment, variant, shown_at, 0, {revenue}
    FROM impressions WHERE nonce % {one_in} = 0
"""
_SEARCHES = """
    INSERT INTO searches
    SELECT dataset_id, shown_at, nonce, experiment, variant,
        'query ' || 100000 / (1 + nonce % 99991), true, nonce % 97 = 0
    FROM impressions WHERE nonce % 5 = 0
"""
_EVENTS = """
    INSERT INTO interactions (dataset_id, user_id, item_id, type, "timestamp", revenue, revision)
    SELECT dataset_id, user_id, item_id, type, "timestamp", revenue, 0 FROM credits
"""
_SUMMARIES = (
    "INSERT INTO exposures SELECT dataset_id, experiment, variant, user_id, min(shown_at), max(shown_at)"
    " FROM impressions GROUP BY dataset_id, user_id, experiment, variant",
    f"INSERT INTO daily_lists SELECT 1, 1, variant, shown_at / {MICROS_PER_DAY}, count(*), 0, 0"
    " FROM impressions GROUP BY 3, 4",
)


def user_id(number: int) -> str:
    return f"user-{number}"


def store_crowd(settings: Settings, lists: int) -> None:
    """Fill an empty database. One list in 5 is a search, one in 20 draws a click, and one in 100 a purchase too."""
    start = time.time_ns() // 1000 - DAYS * MICROS_PER_DAY
    spacing = DAYS * MICROS_PER_DAY // lists
    item_ids = "[" + ",".join(f'"item-{number}"' for number in range(1000, 1010)) + "]"
    statements = (
        f"UPDATE experiments SET started_at = {start / 1e6}",
        _LISTS.format(lists=lists, start=start, spacing=spacing, users=lists // LISTS_PER_USER, item_ids=item_ids),
        _CREDITS.format(type="click", revenue="NULL", one_in=20),
        _CREDITS.format(type="purchase", revenue=20, one_in=100),
        _EVENTS,
        _SEARCHES,
        """UPDATE datasets SET event_types = '["click", "purchase"]'""",
    )
    indexes = impressions.indexes | credits.indexes | searches.indexes
    with closing(open_database(settings)) as db:
        put_placement(db, DATASET, PLACEMENT, HALVES)
        with db.write(slow=True) as connection:
            for index in indexes:
                index.drop(connection)
            for statement in statements:
                connection.execute(text(statement))
            for index in indexes:
                index.create(connection)
            for statement in _SUMMARIES:
                connection.execute(text(statement))
        if not db.is_sqlite:
            # Autovacuum would have done this over the month, and would otherwise do it during the run.
            with psycopg.connect(settings.database.replace("+psycopg", ""), autocommit=True) as session:
                session.execute("VACUUM ANALYZE")
        events = (Interaction(user_id=user_id(n // 5), item_id=f"item-{n * 7919 % ITEMS}") for n in range(20_000))
        write_records(db, DATASET, Kind.INTERACTIONS, events)
    # The model is small, so that a request is as cheap as can be beside its logging.
    params = {"rank": 32, "iterations": 2, "measure": False, "use_time": False, "use_text": False}
    train_here(settings, DATASET, JobRequest("one-class", params, False), lambda *_: None)
