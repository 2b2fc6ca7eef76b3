"""Reading all the events of some pairs of user and item, from which their credits and their revenue follow."""

from collections.abc import Sequence
from operator import attrgetter
from typing import NamedTuple

import orjson
from sqlalchemy import Connection, Text, bindparam, text

from store.sql.datasets import Dataset
from store.sql.json_rows import select_rows
from store.sql.tables import EVENT_TIME, interactions

PAIR = ("user_id", "item_id")
OF_PAIR = "t.dataset_id = :dataset AND t.user_id = given.user_id AND t.item_id = given.item_id"
_EVENTS = f"""
    SELECT t.user_id, t.item_id, type, "timestamp", {EVENT_TIME},
        weight, basket_id, revenue, currency, recommendation_id, query
    FROM {{given}} CROSS JOIN interactions t WHERE {OF_PAIR} AND (revenue IS NOT NULL OR type NOT IN :passed_over)
"""


class PairEvent(NamedTuple):
    """One stored event."""

    user_id: str
    item_id: str
    type: str
    timestamp: int
    time: int
    """When it counts as having happened."""
    weight: float | None
    basket_id: str | None
    revenue: float | None
    currency: str | None
    recommendation_id: str | None
    query: str | None

    @property
    def key(self) -> tuple[str, str, str, int]:
        return self.user_id, self.item_id, self.type, self.timestamp


def read_pair_events(
    connection: Connection, dataset: Dataset, pairs: Sequence[tuple[str, str]], passed_over: Sequence[str] = ()
) -> list[PairEvent]:
    """Return the events of distinct pairs, by pair and then by time. Of `passed_over` types, those with revenue."""
    query = _EVENTS.format(given=f"({select_rows(connection, interactions, PAIR)}) AS given")
    statement = text(query).bindparams(bindparam("passed_over", passed_over, Text, expanding=True))
    rows = connection.execute(statement, {"dataset": dataset.id, "rows": orjson.dumps(pairs).decode()}).all()
    return sorted(map(PairEvent._make, rows), key=attrgetter(*PAIR, "time", "type"))
