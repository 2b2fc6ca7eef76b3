"""The titles and prices that events give their items. As in an import, the latest count, and a catalogue's stay."""

from collections.abc import Sequence

import orjson
from sqlalchemy import Connection, select

from ingest.imports import Record
from ingest.webhooks.changes import ItemDetails
from store.sql.datasets import Dataset, dataset_by_id
from store.sql.source_states import State, read_states, write_states
from store.sql.tables import in_slices, is_described, items
from store.writing.entities import merge_entities

_TITLE = ""
"""Stands for the title among the features, none of which has this name."""


def describe_items(connection: Connection, dataset: Dataset, details: Sequence[ItemDetails]) -> None:
    """Store what is new. This takes the dataset's row."""
    for part in in_slices(details):
        dataset_by_id(connection, dataset.id, lock=True)
        these = items.c.dataset_id == dataset.id, items.c.item_id.in_({item.item_id for item in part})
        rows = connection.execute(select(items, is_described.label("in_catalogue")).where(*these)).all()
        described = {row.item_id for row in rows if row.in_catalogue}
        filled = {row.item_id: {*orjson.loads(row.features), *([_TITLE] if row.title else [])} for row in rows}
        states = read_states(connection, dataset.id, {_key(item) for item in part if item.item_id not in described})
        records = []
        for item in part:
            values = {**item.features, **({_TITLE: item.title} if item.title else {})}
            wanted = values.keys() - filled.setdefault(item.item_id, set())
            filled[item.item_id] |= wanted
            if item.item_id not in described:
                wanted |= _newer(states.setdefault(_key(item), State({})).data, values, item.time)
            records.append(_record(item, wanted) | {"described": item.item_id in described})
        merge_entities(connection, items, dataset.id, records)
        write_states(connection, dataset.id, states)


def _newer(latest: dict[str, list[int | str]], values: Record, time: int) -> set[str]:
    """Return the names of the values that are the latest so far, and note their times in `latest`."""
    versions: dict[str, list[int | str]] = {name: [time, str(value)] for name, value in values.items()}
    newer = {name: version for name, version in versions.items() if version > latest.get(name, [])}
    latest |= newer
    return set(newer)


def _record(item: ItemDetails, wanted: set[str]) -> Record:
    features = {name: value for name, value in item.features.items() if name in wanted}
    return {"item_id": item.item_id, "title": item.title if _TITLE in wanted else None, "features": features}


def _key(item: ItemDetails) -> str:
    return f"details of {item.item_id}"
