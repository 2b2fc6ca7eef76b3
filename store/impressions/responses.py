"""How often each item was lately shown, and how often that drew a response."""

import time
from collections import Counter
from dataclasses import dataclass
from itertools import chain

import numpy as np
import orjson
from sqlalchemy import Connection, func, select, text

from solver.meanings import INTEREST
from solver.numerics.arrays import Indices
from store.impressions.lists import MICROS_PER_DAY
from store.sql.database import Database
from store.sql.datasets import Dataset
from store.sql.tables import credits, impressions

RECENT_DAYS = 7
MOST_PLACES = 1_000_000
"""The latest lists are counted until their items add up to this."""
_LISTS_AT_ONCE = 1_000


@dataclass(frozen=True, eq=False)
class ItemResponses:
    """For each item that was lately shown, the number of its lists, and of those in which it drew interest."""

    item_ids: list[str]
    shown: Indices
    responded: Indices


NO_RESPONSES = ItemResponses([], np.zeros(0, np.int64), np.zeros(0, np.int64))


def read_item_responses(db: Database, dataset: Dataset) -> ItemResponses:
    """Count the recent lists of all of a dataset's placements."""
    with db.read() as connection:
        shown, since = _count_shown(connection, dataset)
        credited = (
            credits.c.dataset_id == dataset.id,
            credits.c.shown_at >= since,
            credits.c.type.not_in([name for name in dataset.event_types if dataset.meanings.of(name) not in INTEREST]),
            text(dataset.not_ignored("credits.user_id")),
        )
        responses = select(credits.c.item_id, credits.c.user_id, credits.c.shown_at).where(*credited).distinct()
        item_id = responses.subquery().c.item_id
        responded = dict(connection.execute(select(item_id, func.count()).group_by(item_id)).all())
    # A response may be to another size than the one that was shown.
    item_ids = list({**shown, **responded})
    lists = np.array([shown[name] for name in item_ids], np.int64)
    return ItemResponses(item_ids, lists, np.array([responded.get(name, 0) for name in item_ids], np.int64))


def _count_shown(connection: Connection, dataset: Dataset) -> tuple[Counter[str], int]:
    """Return each item's lists, and the time from which they were counted."""
    since = time.time_ns() // 1000 - RECENT_DAYS * MICROS_PER_DAY
    lists = impressions.c
    # A list with no user can draw no response, so it says nothing of its items.
    recent = (lists.shown_at >= since, lists.user_id.is_not(None), text(dataset.not_ignored("impressions.user_id")))
    query = select(lists.shown_at, lists.item_ids).where(lists.dataset_id == dataset.id, *recent)
    shown: Counter[str] = Counter()
    places = 0
    latest_first = query.order_by(lists.shown_at.desc()).execution_options(yield_per=_LISTS_AT_ONCE)
    with connection.execute(latest_first) as result:
        for rows in result.partitions():
            item_ids = list(chain.from_iterable(orjson.loads(row.item_ids) for row in rows))
            shown.update(item_ids)
            places += max(len(item_ids), len(rows))
            if places >= MOST_PLACES:
                return shown, rows[-1].shown_at
    return shown, since
