"""The titles and prices that events give their items. As in an import, the latest count, and a catalogue's stay."""

from collections.abc import Mapping, Sequence
from typing import Any

import orjson
from sqlalchemy import Connection, select

from ingest.columns.overrides import FEATURE_PREFIX
from ingest.imports import Record
from ingest.webhooks.changes import ItemDetails
from store.sql.datasets import Dataset, dataset_by_id
from store.sql.source_states import State, read_states, write_states
from store.sql.tables import in_slices, is_described, items
from store.writing.entities import merge_entities

_FIELDS = "title", "parent_id"


def item_values(item: Mapping[Any, Any]) -> Record:
    """Return the fields and features that a row of items fills, as `ItemDetails` has them."""
    features = {FEATURE_PREFIX + name: value for name, value in orjson.loads(item["features"]).items()}
    return {name: item[name] for name in _FIELDS if item[name] is not None} | features


def describe_items(connection: Connection, dataset: Dataset, details: Sequence[ItemDetails]) -> None:
    """Store what is new. This takes the dataset's row."""
    for part in in_slices(details):
        dataset_by_id(connection, dataset.id, lock=True)
        these = items.c.dataset_id == dataset.id, items.c.item_id.in_({item.item_id for item in part})
        rows = connection.execute(select(items, is_described.label("in_catalogue")).where(*these)).all()
        described = {row.item_id for row in rows if row.in_catalogue}
        filled = {row.item_id: set(item_values(row._mapping)) for row in rows}
        states = read_states(connection, dataset.id, {_key(item) for item in part if item.item_id not in described})
        records = []
        for item in part:
            wanted = item.values.keys() - filled.setdefault(item.item_id, set())
            filled[item.item_id] |= wanted
            if item.item_id not in described:
                wanted |= _newer(states.setdefault(_key(item), State({})).data, item)
            records.append(_record(item, wanted) | {"described": item.item_id in described})
        merge_entities(connection, items, dataset.id, records)
        write_states(connection, dataset.id, states)


def _newer(latest: dict[str, list[int | str]], item: ItemDetails) -> set[str]:
    """Return the names of the values that are the latest so far, and note their times in `latest`."""
    versions: dict[str, list[int | str]] = {name: [item.time, str(value)] for name, value in item.values.items()}
    newer = {name: version for name, version in versions.items() if version > latest.get(name, [])}
    latest |= newer
    return set(newer)


def _record(item: ItemDetails, wanted: set[str]) -> Record:
    fields = {name: item.values[name] for name in wanted.intersection(_FIELDS)}
    features = {name.removeprefix(FEATURE_PREFIX): item.values[name] for name in wanted.difference(_FIELDS)}
    return {"item_id": item.item_id, **fields, "features": features}


def _key(item: ItemDetails) -> str:
    return f"details of {item.item_id}"
