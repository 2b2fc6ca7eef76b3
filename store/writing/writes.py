"""Writing the records of one request, all or nothing."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import datetime
from typing import Any, cast

import orjson
from sqlalchemy import Table

from store.domain.batches import CLEARING
from store.domain.kinds import Kind
from store.domain.records import Edge, Interaction, Item, User, to_micros
from store.sql.database import Database
from store.sql.datasets import ensure_dataset
from store.sql.locks import Intent
from store.sql.merged_ids import forwards
from store.sql.tables import table_of, users
from store.writing.deliveries import Delivery, InMemory
from store.writing.entities import merge_entities
from store.writing.interactions import OvertakenError, write_events
from store.writing.links import EdgeRow, write_edges
from store.writing.voices import Voiced

_ENTITY_BYTES_AT_ONCE = 2**18


def write_records(db: Database, name: str, kind: Kind, records: Iterable[Interaction | User | Item | Edge]) -> int:
    """Store records of one kind, creating the dataset if need be, and return how many were accepted.

    They are iterated once, before anything is locked, and kept in a form that takes little memory.
    """
    if kind is Kind.INTERACTIONS:
        delivery = Delivery.from_server(cast(Iterable[Interaction], records))
        write_deliveries(db, name, [delivery])
        return delivery.records
    if kind in (Kind.USERS, Kind.ITEMS):
        return _write_entities(db, name, table_of(kind), cast(Iterable[User | Item], records))
    edges = [EdgeRow(edge.source, edge.target, edge.weight) for edge in cast(Iterable[Edge], records)]
    with db.write() as connection:
        write_edges(connection, ensure_dataset(connection, name, Intent.ADD_LINKS), table_of(kind), edges)
    return len(edges)


def write_deliveries(db: Database, name: str, deliveries: Sequence[Delivery]) -> Voiced:
    """Store the events of several requests in one transaction, as if one followed another."""
    while True:
        with suppress(OvertakenError), db.write() as connection:
            return write_events(connection, ensure_dataset(connection, name, Intent.ADD_LINKS), InMemory(deliveries))


def _write_entities(db: Database, name: str, table: Table, records: Iterable[User | Item]) -> int:
    count = 0
    parts = [bytearray()]
    for record in records:
        count += 1
        if len(parts[-1]) > _ENTITY_BYTES_AT_ONCE:
            parts.append(bytearray())
        parts[-1] += orjson.dumps(_entity_fields(record), option=orjson.OPT_APPEND_NEWLINE)
    with db.write() as connection:
        dataset = ensure_dataset(connection, name)
        for lines in filter(None, parts):
            fields = [orjson.loads(line) for line in lines.splitlines()]
            if table is users:
                merged = forwards(connection, dataset.id, {user["user_id"] for user in fields})
                fields = [user | {"user_id": merged.get(user["user_id"], user["user_id"])} for user in fields]
            merge_entities(connection, table, dataset.id, fields)
    return count


def _entity_fields(record: User | Item) -> dict[str, Any]:
    fields = {name: to_micros(value) if isinstance(value, datetime) else value for name, value in record}
    cleared = [name for name in CLEARING if name in record.model_fields_set and fields[name] is None]
    return fields | {name: CLEARING[name] for name in cleared}
