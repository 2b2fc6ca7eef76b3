"""The items that changed, as columns in the dataset's numbering. A million rows as objects would take 300 MB more."""

from collections.abc import Iterable, Sequence
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from service.state.background import declare_bulk, paced
from service.state.numbering import Numbering
from solver.numerics.arrays import Indices, Mask, Matrix, Vector
from store.reading.live import ItemRow

BULK_ITEMS = 250
"""A change of more items takes longer than a request should wait."""


class ItemChanges(NamedTuple):
    """Each column has a value for each of the `items`. `Catalogue` says what the flags and the revisions mean."""

    titles: list[str | None]
    features: list[str]
    items: Indices
    parents: Indices
    """−1 for none."""
    seasons: Matrix
    """The start and the end in epoch seconds, each NaN if it is not given."""
    stored: Mask
    hidden: Mask
    withheld: Mask
    named: Mask
    has_text: Mask
    created: Vector
    revisions: Indices
    deleted_revisions: Indices

    @classmethod
    def read(cls, rows: Iterable[ItemRow], numbering: Numbering) -> "ItemChanges":
        unread = iter(rows)
        parts = [cls._of(list(islice(unread, BULK_ITEMS)), numbering)]
        for part in paced(iter(lambda: list(islice(unread, BULK_ITEMS)), [])):
            declare_bulk()
            parts.append(cls._of(part, numbering))
        titles, features, *arrays = zip(*parts, strict=True)
        return cls(list(chain(*titles)), list(chain(*features)), *map(np.concatenate, arrays))

    @classmethod
    def _of(cls, rows: Sequence[ItemRow], numbering: Numbering) -> "ItemChanges":
        parents = np.full(len(rows), -1)
        has_parent = np.array([row.parent_id is not None for row in rows], bool)
        items = numbering.number([row.item_id for row in rows])
        parents[has_parent] = numbering.number([row.parent_id for row in rows if row.parent_id is not None])
        seasons = np.array([(row.available_from, row.available_until) for row in rows], np.float64)
        return cls(
            titles=[row.title for row in rows],
            features=[row.features for row in rows],
            items=items,
            parents=parents,
            seasons=seasons.reshape(-1, 2) / 1e6,
            stored=np.array([not row.deleted for row in rows], bool),
            hidden=np.array([row.hidden for row in rows], bool),
            withheld=np.array([row.hidden or not row.available for row in rows], bool),
            named=np.array([row.described for row in rows], bool),
            has_text=np.array([row.title is not None or row.features != "{}" for row in rows], bool),
            created=np.array([row.created_at for row in rows], np.float64),
            revisions=np.array([row.revision for row in rows], np.int64),
            deleted_revisions=np.array([row.deleted_revision or 0 for row in rows], np.int64),
        )
