"""Warning when interactions and the catalogue name their items by different ids, and finding the column that fits."""

from collections import Counter
from collections.abc import Sequence

import orjson
import pyarrow as pa
import pyarrow.compute as pc
from sqlalchemy import Connection, select

from ingest.cells.text import clean_ids
from ingest.reader import Table
from ingest.report import quoted
from ingest.tables.cache import Column
from store.domain.kinds import Kind
from store.sql.database import Database
from store.sql.datasets import find_dataset
from store.sql.tables import interactions, items

_SAMPLE = 1_000
_ITEMS_SEARCHED = 5_000
_COLUMNS_SEARCHED = 60
_DESCRIBED = items.c.title.is_not(None) | (items.c.features != "{}")


def coverage_warnings(db: Database, dataset_name: str, tables: Sequence[Table]) -> dict[Table, list[str]]:
    """Compare a sample of the interactions' items with the catalogue, as both will be after this import."""
    with_items = [table for table in tables if "item_id" in table.layout.fields]
    events = [table for table in with_items if table.kind is Kind.INTERACTIONS]
    with db.read(slow=True) as connection:
        dataset = find_dataset(connection, dataset_name)
        catalogue = _Catalogue(
            connection, dataset.id if dataset else None, [table for table in with_items if table not in events]
        )
        found = {table: _check_events(table, catalogue) for table in events}
        if catalogue.files and not events:
            found[catalogue.files[0]] = _check_catalogue(catalogue)
    return {table: [warning] for table, warning in found.items() if warning}


class _Catalogue:
    """The stored items that have a title or features, and those in the files of items that are being imported."""

    def __init__(self, connection: Connection, dataset_id: int | None, files: Sequence[Table]) -> None:
        self.connection = connection
        self.dataset_id = dataset_id
        self.files = files
        self._stored = select(items.c.item_id).where(items.c.dataset_id == dataset_id, _DESCRIBED)

    def example(self) -> str | None:
        pending = (ids for table in self.files for ids in table.layout.fields["item_id"].head(1))
        return next(pending, None) or self.connection.scalar(self._stored.limit(1))

    def share(self, ids: Sequence[str]) -> float:
        """How many of these ids it has, from 0 to 1."""
        known = set(self.connection.scalars(self._stored.where(items.c.item_id.in_(ids))))
        for table in self.files:
            for column in (table.layout.fields["item_id"], *table.layout.fallbacks.get("item_id", [])):
                known |= _found_in(column, ids)
        return len(known) / max(1, len(ids))

    def column_with(self, ids: Sequence[str]) -> str | None:
        """The feature or column that holds these ids, if one holds more of them than the catalogue's own id does."""
        hits = Counter[str]()
        for table in self.files:
            for column in table.text.columns[:_COLUMNS_SEARCHED]:
                hits[column.name] += len(_found_in(column, ids))
        wanted = set(ids)
        stored = self._stored.with_only_columns(items.c.features).limit(_ITEMS_SEARCHED)
        for features in map(orjson.loads, self.connection.scalars(stored)):
            hits.update(name for name, value in features.items() if isinstance(value, str) and value in wanted)
        name, most = next(iter(hits.most_common(1)), ("", 0))
        return name if most > max(self.share(ids) * len(ids), min(len(ids) / 2, 20)) else None


def _check_events(table: Table, catalogue: _Catalogue) -> str | None:
    item = table.layout.fields["item_id"]
    if not (example := catalogue.example()) or not (ids := _sample(item)) or (share := catalogue.share(ids)) > 0.5:
        return None
    syntax = table.options.syntax
    others = [
        column for column in table.text.columns if column is not item and column is not table.layout.fields["user_id"]
    ]
    better = next((column for column in others[:_COLUMNS_SEARCHED] if catalogue.share(_sample(column)) > 0.5), None)
    if better:
        fix = f"Those in {better.name} do: give {syntax('column', f'item_id={better.name}')}."
    elif name := catalogue.column_with(ids):
        fix = f"They are the catalogue's {name}: import the catalogue with {syntax('column', f'item_id={name}')}."
    elif share == 0.5:
        return None
    else:
        fix = _general_fix(example, table)
    which = f"{1 - share:.0%} of the items in {item.name}, such as {_unknown(ids, catalogue)}"
    return f"{which}, match nothing in the catalogue. {fix}"


def _check_catalogue(catalogue: _Catalogue) -> str | None:
    table = catalogue.files[0]
    used = select(interactions.c.item_id).where(interactions.c.dataset_id == catalogue.dataset_id)
    ids = catalogue.connection.scalars(used.distinct().order_by(interactions.c.item_id).limit(_SAMPLE)).all()
    own = _sample(table.layout.fields["item_id"])
    if not ids or not own:
        return None
    # The file may only add to the catalogue, or update a part of it.
    known = select(items.c.item_id).where(items.c.dataset_id == catalogue.dataset_id, items.c.item_id.in_(own))
    if len(catalogue.connection.scalars(known).all()) > len(own) / 2:
        return None
    in_file = {column: len(_found_in(column, ids)) / len(ids) for column in table.text.columns[:_COLUMNS_SEARCHED]}
    better = max(in_file, key=in_file.__getitem__)
    if in_file[better] > 0.5 >= in_file.get(table.layout.fields["item_id"], 0):
        fix = table.options.syntax("column", f"item_id={better.name}")
        return f"The stored interactions name their items by this file's {better.name}, and not by its id. Give {fix}."
    if (share := catalogue.share(ids)) >= 0.5:
        return None
    return (
        f"{1 - share:.0%} of the items of the stored interactions, such as {_unknown(ids, catalogue)}, match nothing "
        f"in the catalogue. {_general_fix(own[0], table)}"
    )


def _general_fix(example: str, table: Table) -> str:
    naming = table.options.syntax("column", "item_id=NAME")
    return (
        f"It has ids such as {quoted(example)}. Import the missing items, or choose the same id in both with {naming}."
    )


def _unknown(ids: Sequence[str], catalogue: _Catalogue) -> str:
    return quoted(next((item for item in ids[:20] if not catalogue.share([item])), ids[-1]))


def _sample(column: Column) -> list[str]:
    """The first distinct ids."""
    for cells in column.chunks():
        if ids := clean_ids(cells).drop_null().unique()[:_SAMPLE].to_pylist():
            return [text for text in ids if "\0" not in text]
    return []


def _found_in(column: Column, ids: Sequence[str]) -> set[str]:
    wanted = pa.array(ids, pa.string())
    found: set[str] = set()
    for cells in column.chunks():
        found.update(wanted.filter(pc.is_in(wanted, clean_ids(cells))).to_pylist())
    return found
