"""The Arrow schema of each kind of record. A batch in one of these holds valid records only.

A null is a field that the record does not name. Timestamps are microseconds since the epoch, UTC.
`features` is a JSON object, in which null removes a feature. `CLEARING` has the values that remove other fields.
"""

import pyarrow as pa

from store.domain.kinds import Kind
from store.domain.records import NO_TIMESTAMP

_EDGES = pa.schema([("source", pa.string()), ("target", pa.string()), ("weight", pa.float64())])

SCHEMAS: dict[Kind, pa.Schema] = {
    Kind.INTERACTIONS: pa.schema(
        [
            ("user_id", pa.string()),
            ("item_id", pa.string()),
            ("type", pa.string()),
            ("weight", pa.float64()),
            ("rating", pa.float64()),
            ("timestamp", pa.int64()),
            ("basket_id", pa.string()),
            ("revenue", pa.float64()),
            ("recommendation_id", pa.string()),
            ("event_id", pa.string()),
            ("currency", pa.string()),
            ("own_only", pa.bool_()),
            ("query", pa.string()),
        ]
    ),
    Kind.USERS: pa.schema([("user_id", pa.string()), ("features", pa.string()), ("ignored", pa.bool_())]),
    Kind.ITEMS: pa.schema(
        [
            ("item_id", pa.string()),
            ("title", pa.string()),
            ("hidden", pa.bool_()),
            ("features", pa.string()),
            ("available", pa.bool_()),
            ("parent_id", pa.string()),
            ("available_from", pa.int64()),
            ("available_until", pa.int64()),
            ("described", pa.bool_()),
        ]
    ),
    Kind.USER_EDGES: _EDGES,
    Kind.ITEM_EDGES: _EDGES,
}

TIMES = ("timestamp", "available_from", "available_until")

CLEARING = {"title": "", "parent_id": "", "available_from": NO_TIMESTAMP, "available_until": NO_TIMESTAMP}
"""For each field of an item that may have no value, the value that removes the stored one."""

OCCASIONAL = frozenset(
    {"basket_id", "revenue", "recommendation_id", "event_id", "currency", "own_only", "query", "ignored"}
    | {"available", "parent_id", "available_from", "available_until", "described"}
)
"""The columns that an export has only if the dataset has a use for them."""

EARLIER_KEYS = ("earlier_type", "earlier_timestamp")
"""Further columns that a file's interactions may have: how an earlier import of the same file may have stored them."""
