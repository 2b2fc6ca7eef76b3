"""Taking staged items as the whole catalogue: what they lack is cleared, and those that are absent go off sale."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from sqlalchemy import JSON, ColumnElement, Connection, Table, cast, exists, false, func, select, update

from store.domain.batches import CLEARING
from store.sql.database import is_sqlite
from store.sql.datasets import dataset_by_id, record_change, set_columns
from store.sql.tables import is_described, items, temporary_table


class Absence(NamedTuple):
    """Of the `available` items that the catalogue describes, how many are `absent` from the new one."""

    absent: int = 0
    available: int = 0


@dataclass(frozen=True)
class Replacement:
    """What a load of items speaks for. Where one of its records has no value for these, the item loses its own."""

    fields: frozenset[str]
    """Among `CLEARING`."""
    features: frozenset[str] | None
    """None is all of them."""
    approve: Callable[[Absence], None]
    """Raises to refuse the load, before anything is written."""

    @property
    def defaults(self) -> dict[str, Any]:
        """The values of the fields that a record leaves empty."""
        return {"available": True} | {field: CLEARING[field] for field in self.fields}

    def completed(self, record: dict[str, Any], stored_features: dict[str, Any]) -> dict[str, Any]:
        """Return the record with all that it clears spelt out."""
        cleared = stored_features.keys() if self.features is None else stored_features.keys() & self.features
        defaults = {field: value for field, value in self.defaults.items() if record[field] is None}
        return record | defaults | {"features": dict.fromkeys(cleared) | record["features"]}

    def has_other_features(self, connection: Connection, stored: ColumnElement[str]) -> ColumnElement[bool]:
        """Return the condition that a stored object has features from elsewhere, which are to be kept."""
        if self.features is None:
            return false()
        members = func.json_each(stored if is_sqlite(connection) else cast(stored, JSON)).table_valued("key")
        return exists().select_from(members).where(members.c.key.not_in(sorted(self.features)))


def find_absent(connection: Connection, dataset_id: int, staged: Table, replacement: Replacement) -> Table:
    """Return a table of the ids of the available items that the staged rows lack, if that is approved.

    A product is there if its children are, unless it is a child of itself and so for sale like them.
    """
    available = (items.c.dataset_id == dataset_id, items.c.available, ~items.c.deleted)
    # Unlike NOT IN and NOT EXISTS, EXCEPT is quick on both databases with no index on the staged rows.
    lacking = select(items.c.item_id).where(*available).except_(select(staged.c.item_id)).subquery()
    own_parents = select(items.c.item_id).where(*available, items.c.parent_id == items.c.item_id)
    products = select(staged.c.parent_id).except_(own_parents).subquery()
    ids = select(lacking).except_(select(products)).subquery()
    absent = temporary_table(connection, f"{staged.name}_absent", select(ids))
    count = select(func.count()).where(*available, is_described)
    counts = (count.where(items.c.item_id.in_(select(absent))), count)
    replacement.approve(Absence(*(connection.execute(query).scalar_one() for query in counts)))
    return absent


def withdraw_absent(connection: Connection, dataset_id: int, staged: Table, replacement: Replacement) -> None:
    """Make those items unavailable. A product that has only its children's rows is available, or none of them is."""
    dataset_by_id(connection, dataset_id, lock=True)
    absent = find_absent(connection, dataset_id, staged, replacement)
    unlisted_parents = select(staged.c.parent_id).except_(select(staged.c.item_id))
    is_product = items.c.item_id.in_(unlisted_parents) & items.c.parent_id.is_distinct_from(items.c.item_id)
    for available, chosen in ((False, items.c.item_id.in_(select(absent))), (True, is_product)):
        changing = (items.c.dataset_id == dataset_id, items.c.available != available, ~items.c.deleted, chosen)
        if connection.scalar(select(exists().where(*changing))):
            revision = record_change(connection, dataset_id)
            connection.execute(update(items).where(*changing).values(available=available, revision=revision))
            set_columns(connection, dataset_id, items_revision=revision)
