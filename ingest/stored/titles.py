"""Keeping a column that only stands in for the title, such as `Description`, from replacing a real one."""

from collections.abc import Iterable, Iterator

import orjson
import pyarrow as pa
import pyarrow.compute as pc
from sqlalchemy import select

from store.sql.database import Database
from store.sql.datasets import find_dataset
from store.sql.tables import in_slices, items


def sparing_titles(
    db: Database, dataset_name: str, feature: str, batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    """Take the title off each item whose stored title did not come from this feature."""
    for batch in batches:
        is_spared = pc.is_in(batch["item_id"], pa.array(_titled(db, dataset_name, feature, batch), pa.string()))
        yield batch.set_column(batch.schema.names.index("title"), "title", pc.if_else(is_spared, None, batch["title"]))


def _titled(db: Database, dataset_name: str, feature: str, batch: pa.RecordBatch) -> list[str]:
    with db.read() as connection:
        if not (dataset := find_dataset(connection, dataset_name)):
            return []
        titled = select(items.c.item_id, items.c.title, items.c.features)
        titled = titled.where(items.c.dataset_id == dataset.id, items.c.title.is_not(None))
        return [
            item.item_id
            for part in in_slices(batch["item_id"].to_pylist())
            for item in connection.execute(titled.where(items.c.item_id.in_(part)))
            if item.title != orjson.loads(item.features).get(feature)
        ]
