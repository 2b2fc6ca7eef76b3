"""Impressions, that is lists that were shown, and the two tables that summarise them for reports."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from operator import attrgetter
from typing import Any, NamedTuple

import orjson
from sqlalchemy import Connection, Row, delete, select, text

from store.domain.dataset_settings import DAY
from store.sql.datasets import Dataset
from store.sql.json_rows import delete_rows, execute_with_rows
from store.sql.tables import daily_lists, exposures, impressions, searches

MICROS_PER_DAY = DAY * 10**6
NONCE_BITS = 31
_SECOND = 10**6
_ROWS_PER_FETCH = 1_000
_ID = re.compile(r"r([0-9a-f]{14})([0-7][0-9a-f]{7})")

# SQLite needs a WHERE to tell ON CONFLICT from the ON of a join.
_INSERT = """
    INSERT INTO impressions (dataset_id, shown_at, nonce, experiment, variant, user_id, item_ids)
    SELECT :dataset, given.* FROM {given}
"""
_INSERT_SEARCHES = """
    INSERT INTO searches (dataset_id, shown_at, nonce, experiment, variant, query, is_first_page, found_nothing)
    SELECT :dataset, given.* FROM {given}
"""
_EXTEND_EXPOSURES = """
    INSERT INTO exposures (dataset_id, experiment, variant, user_id, first_at, last_at)
    SELECT :dataset, given.* FROM {given} WHERE true
    ON CONFLICT (dataset_id, experiment, variant, user_id) DO UPDATE SET
        first_at = CASE WHEN excluded.first_at < exposures.first_at THEN excluded.first_at ELSE exposures.first_at END,
        last_at = CASE WHEN excluded.last_at > exposures.last_at THEN excluded.last_at ELSE exposures.last_at END
"""
_ADD_TO_DAYS = """
    INSERT INTO daily_lists (dataset_id, experiment, variant, day, lists, lists_without_user)
    SELECT :dataset, given.* FROM {given} WHERE true
    ON CONFLICT (dataset_id, experiment, variant, day) DO UPDATE SET
        lists = daily_lists.lists + excluded.lists,
        lists_without_user = daily_lists.lists_without_user + excluded.lists_without_user
"""
_OF_EXPOSURE = """
    FROM impressions i WHERE i.dataset_id = :dataset
    AND i.user_id = given.user_id AND i.experiment = given.experiment AND i.variant = given.variant
"""
_REMAINING_SPANS = f"""
    SELECT given.*, (SELECT min(shown_at) {_OF_EXPOSURE}) AS first_at, (SELECT max(shown_at) {_OF_EXPOSURE}) AS last_at
    FROM {{given}}
"""
_STORED = """
    SELECT i.shown_at, i.nonce, experiment, variant, user_id, item_ids FROM {given} CROSS JOIN impressions i
    WHERE i.dataset_id = :dataset AND i.shown_at = given.shown_at AND i.nonce = given.nonce
"""
_QUERIES = """
    SELECT s.shown_at, s.nonce, query FROM {given} CROSS JOIN searches s
    WHERE s.dataset_id = :dataset AND s.shown_at = given.shown_at AND s.nonce = given.nonce
"""
_KEY = ("shown_at", "nonce")
_OF_LIST = (*_KEY, "experiment", "variant")
_EXPOSURE = ("experiment", "variant", "user_id", "first_at", "last_at")
_DAY = ("experiment", "variant", "day", "lists", "lists_without_user")


class Search(NamedTuple):
    """What is logged of the query that asked for a list."""

    query: str
    """As it was typed."""
    is_first_page: bool
    found_nothing: bool


class Impression(NamedTuple):
    """One list that was shown."""

    shown_at: int
    """In epoch microseconds."""
    nonce: int
    """Tells apart the lists of one microsecond."""
    experiment: int
    variant: int
    user_id: str | None
    item_ids: Sequence[str]
    search: Search | None = None
    """Only on its way to be stored. `find_queries` reads it back."""

    @classmethod
    def of(cls, row: Row[Any]) -> "Impression":
        return cls(row.shown_at, row.nonce, row.experiment, row.variant, row.user_id, orjson.loads(row.item_ids))

    @property
    def recommendation_id(self) -> str:
        # The letter keeps a spreadsheet from taking it for a number.
        return f"r{self.shown_at:014x}{self.nonce:08x}"


def latest_meant(times: Any) -> Any:
    """Return the last moment that an event's time, or each of an array, may stand for.

    A time in whole seconds may have been rounded down from one that followed a list, or a click on one.
    """
    return times + (times % _SECOND == 0) * (_SECOND - 1)


def earliest_written(moment: int) -> int:
    """Return the lowest time whose `latest_meant` is not before a moment."""
    return moment - moment % _SECOND


def find_impressions(connection: Connection, dataset_id: int, recommendation_ids: set[str]) -> dict[str, Impression]:
    """Return the stored lists among these ids, which may be any text."""
    keys = [(int(found[1], 16), int(found[2], 16)) for found in map(_ID.fullmatch, recommendation_ids) if found]
    if not keys:
        return {}
    rows = execute_with_rows(connection, _STORED, impressions, _KEY, keys, dataset=dataset_id)
    return {shown.recommendation_id: shown for shown in map(Impression.of, rows)}


def find_queries(connection: Connection, dataset_id: int, lists: Iterable[Impression]) -> dict[str, str]:
    """Return the queries of those stored lists that have one, by recommendation id."""
    if not (ids := {(shown.shown_at, shown.nonce): shown.recommendation_id for shown in lists}):
        return {}
    rows = execute_with_rows(connection, _QUERIES, searches, _KEY, list(ids), dataset=dataset_id)
    return {ids[row.shown_at, row.nonce]: row.query for row in rows}


def newest_lists(connection: Connection, dataset: Dataset, since: float, most: int) -> Iterator[list[str]]:
    """Yield the item ids of each list that was shown after a time in epoch seconds, unless to an ignored user."""
    shown = impressions.c
    query = select(shown.item_ids).where(
        shown.dataset_id == dataset.id,
        shown.shown_at > int(since * _SECOND),
        text(dataset.not_ignored("impressions.user_id")),
    )
    query = query.order_by(shown.shown_at.desc()).limit(most).execution_options(yield_per=_ROWS_PER_FETCH)
    return map(orjson.loads, connection.scalars(query))


def forget_searches(connection: Connection, dataset_id: int, lists: Sequence[Impression]) -> None:
    if keys := [(shown.shown_at, shown.nonce) for shown in lists]:
        delete_rows(connection, searches, dataset_id, keys)


def insert_impressions(connection: Connection, dataset_id: int, lists: Sequence[Impression]) -> None:
    """Store lists that are not stored yet, and add them to the summaries."""
    if not lists:
        return
    in_order = sorted(lists, key=attrgetter(*_KEY))
    plain = [shown[:-1] for shown in in_order]
    execute_with_rows(connection, _INSERT, impressions, Impression._fields[:-1], plain, dataset=dataset_id)
    if asked := [(*shown[: len(_OF_LIST)], *shown.search) for shown in in_order if shown.search]:
        execute_with_rows(connection, _INSERT_SEARCHES, searches, _OF_LIST + Search._fields, asked, dataset=dataset_id)
    spans: dict[tuple[int, int, str], list[int]] = {}
    for shown_at, _, experiment, variant, user_id, _ in plain:
        if user_id is not None:
            spans.setdefault((experiment, variant, user_id), [shown_at, shown_at])[-1] = shown_at
    # In key order, so that two processes cannot each wait for a row that the other holds.
    rows = [(*key, *spans[key]) for key in sorted(spans)]
    execute_with_rows(connection, _EXTEND_EXPOSURES, exposures, _EXPOSURE, rows, dataset=dataset_id)
    _add_to_days(connection, dataset_id, lists, 1)


def uncount_impressions(connection: Connection, dataset_id: int, lists: Sequence[Impression]) -> None:
    """Take lists that have just been deleted out of the summaries. The caller must have locked out other writers."""
    keys = list({(shown.experiment, shown.variant, shown.user_id) for shown in lists if shown.user_id is not None})
    key_names = _EXPOSURE[:3]
    delete_rows(connection, exposures, dataset_id, keys)
    spans = execute_with_rows(connection, _REMAINING_SPANS, exposures, key_names, keys, dataset=dataset_id)
    remaining = [tuple(span) for span in spans if span.first_at is not None]
    execute_with_rows(connection, _EXTEND_EXPOSURES, exposures, _EXPOSURE, remaining, dataset=dataset_id)
    _add_to_days(connection, dataset_id, lists, -1)
    connection.execute(delete(daily_lists).where(daily_lists.c.dataset_id == dataset_id, daily_lists.c.lists == 0))


def _add_to_days(connection: Connection, dataset_id: int, lists: Sequence[Impression], sign: int) -> None:
    keys = [(shown.experiment, shown.variant, shown.shown_at // MICROS_PER_DAY) for shown in lists]
    totals = Counter(keys)
    without_user = Counter(key for key, shown in zip(keys, lists, strict=True) if shown.user_id is None)
    rows = [(*key, sign * totals[key], sign * without_user[key]) for key in sorted(totals)]
    execute_with_rows(connection, _ADD_TO_DAYS, daily_lists, _DAY, rows, dataset=dataset_id)
