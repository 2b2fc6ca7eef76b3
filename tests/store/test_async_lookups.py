"""Lookups that the event loop waits for, on a real PostgreSQL."""

import asyncio
from contextlib import closing

import psycopg
import pytest

from store.sql import async_lookups
from store.sql.database import Database

PROCESS = "SELECT pg_backend_pid()"


@pytest.fixture
def db(postgres):
    with closing(Database(postgres.url())) as db:
        yield db


@pytest.mark.parametrize("text", ["007", "商品", "it's :number $1 %s \\", " "])
def test_values_go_and_come_as_on_the_ordinary_path(db, text):
    sql = "SELECT CAST(:text AS text), CAST(:number AS bigint), CAST(:number AS bigint) / CAST(8 AS float8), NULL"
    params = {"number": -(2**62), "text": text}
    wanted = [(text, -(2**62), -(2.0**59), None)]
    assert asyncio.run(db.lookup_async(sql, params)) == db.lookup(sql, params) == wanted


def test_many_at_once_get_their_own_rows_over_a_few_connections(db, monkeypatch):
    monkeypatch.setattr(async_lookups, "TIMEOUT_SECONDS", 60)
    sql = "SELECT pg_backend_pid(), generate_series(1, CAST(:count AS int))"

    async def ask():
        return await asyncio.gather(*(db.lookup_async(sql, {"count": count}) for count in range(1, 5000, 100)))

    replies = asyncio.run(ask())
    assert [len(rows) for rows in replies] == list(range(1, 5000, 100))
    assert len({rows[0][0] for rows in replies}) == async_lookups.CONNECTIONS


def test_a_lost_connection_fails_no_lookup(db, postgres):
    [(before,)] = asyncio.run(db.lookup_async(PROCESS, {}))
    with psycopg.connect(postgres.url()) as other:
        other.execute("SELECT pg_terminate_backend(%s, 60000)", [before])
    for _ in range(2):
        assert asyncio.run(db.lookup_async(PROCESS, {})) != [(before,)]


def test_a_slow_statement_is_answered_and_no_later_one_gets_its_rows(db, monkeypatch):
    monkeypatch.setattr(async_lookups, "TIMEOUT_SECONDS", 0.02)
    for number in (1, 2):
        assert asyncio.run(db.lookup_async(f"SELECT {number} FROM pg_sleep(0.2)", {})) == [(number,)]


def test_a_cancelled_lookup_leaves_no_rows_for_the_next(db):
    async def ask():
        await db.lookup_async(PROCESS, {})
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(db.lookup_async("SELECT 1 FROM pg_sleep(0.5)", {}), 0.05)
        return await db.lookup_async("SELECT 2", {})

    assert asyncio.run(ask()) == [(2,)]


def test_a_statement_that_fails_gives_its_own_error(db):
    with pytest.raises(psycopg.errors.DivisionByZero):
        asyncio.run(db.lookup_async("SELECT 1 / CAST(:zero AS int)", {"zero": 0}))
