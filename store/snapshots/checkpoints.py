"""Storing and reading checkpoints. One is good for as long as the log of changes tells all that has happened since.

It is written and deleted a part at a time, so that no other writer waits for long.
"""

import secrets
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import ColumnElement, Connection, delete, exists, func, insert, select, update

from solver.numerics.arrays import Arrays
from store.snapshots.container import read_container, write_container
from store.sql.database import Database
from store.sql.datasets import Dataset, dataset_by_id, get_dataset
from store.sql.tables import checkpoints, datasets

PART_BYTES = 2 * 2**20
WRITING_SECONDS = 300
"""A checkpoint that is not whole after so long has been abandoned."""
STALE_SECONDS = 86_400
"""One that no server renews is deleted after so long, if the dataset has changed, so that the log can be pruned."""

_own = checkpoints.c
_IS_GOOD = (
    (_own.revision >= func.coalesce(datasets.c.changes_logged_after, 0))
    & (_own.revision >= datasets.c.erased_revision)
    & (_own.revision <= datasets.c.revision)
)
_WITH_DATASETS = checkpoints.join(datasets, datasets.c.id == _own.dataset_id)


class Head(NamedTuple):
    """What is known of a checkpoint without reading it."""

    token: str
    revision: int
    begun_at: float
    parts: int | None
    """None while it is being written."""


class Checkpoint(NamedTuple):
    """Named arrays and a JSON value, as of a revision of the dataset."""

    revision: int
    arrays: Arrays
    values: Any


def newest_head(db: Database, dataset: Dataset) -> Head | None:
    """Return that of the newest good checkpoint, which may still be being written."""
    with db.read() as connection:
        return next(iter(_heads(connection, dataset)), None)


def read_checkpoint(db: Database, dataset: Dataset) -> Checkpoint | None:
    """Return the newest one that is good and whole."""
    slices = defaultdict(list)
    values = None
    with db.read(slow=True) as connection:
        head = next((each for each in _heads(connection, dataset) if each.parts), None)
        if head is None:
            return None
        parts = select(_own.data).where(_of(dataset.id, head.token), _own.position > 0).order_by(_own.position)
        for data in connection.scalars(parts.execution_options(yield_per=4)):
            arrays, value = read_container(data)
            values = values or value
            for name, array in arrays.items():
                slices[name].append(array)
    # One that is being deleted loses its head first, so this one has all of its parts.
    return Checkpoint(head.revision, {name: np.concatenate(slices.pop(name)) for name in list(slices)}, values)


def write_checkpoint(db: Database, dataset: Dataset, checkpoint: Checkpoint, after: Head | None) -> bool:
    """Store a checkpoint, unless another has been begun `after` that head, or it goes bad meanwhile. Say which."""
    token = secrets.token_hex(8)
    row = {"dataset_id": dataset.id, "token": token, "revision": checkpoint.revision, "begun_at": time.time()}
    with db.write() as connection:
        present = dataset_by_id(connection, dataset.id, lock=True)
        is_too_old = checkpoint.revision < max(present.erased_revision, present.changes_logged_after or 0)
        if is_too_old or next(iter(_heads(connection, dataset)), None) != after:
            return False
        connection.execute(insert(checkpoints), row | {"position": 0})
    head = _of(dataset.id, token) & (_own.position == 0)
    position = 0
    for position, data in enumerate(_parts(checkpoint), 1):
        # After a restore, what this process holds is of a history that the database no longer has.
        if get_dataset(db, dataset.name).cache_key != dataset.cache_key:
            return False
        with db.write() as connection:
            connection.execute(insert(checkpoints), row | {"position": position, "data": data})
            # An erasure holds this lock. Either it has deleted the head, or it will find this part.
            dataset_by_id(connection, dataset.id, lock=True)
            if not connection.scalar(select(exists().where(head))):
                connection.execute(delete(checkpoints).where(_of(dataset.id, token), _own.position == position))
                return False
    with db.write() as connection:
        return bool(connection.execute(update(checkpoints).where(head).values(parts=position)).rowcount)


def sweep_checkpoints(db: Database) -> None:
    """Delete all but each dataset's newest good checkpoint, and one that is being written."""
    moment = time.time()
    is_fresh = (_own.begun_at > moment - STALE_SECONDS) | (_own.revision == datasets.c.revision)
    columns = _own.dataset_id, _own.token, _own.position, _own.parts, _own.begun_at
    query = select(*columns, (_IS_GOOD & is_fresh).label("is_good")).select_from(_WITH_DATASETS)
    with db.read() as connection:
        rows = connection.execute(query.order_by(_own.position, _own.begun_at)).all()
    heads = [row for row in rows if row.position == 0 and row.is_good]
    kept = {
        *{row.dataset_id: row.token for row in heads if row.parts}.values(),
        *(row.token for row in heads if not row.parts and row.begun_at > moment - WRITING_SECONDS),
    }
    for row in rows:
        if row.token not in kept:
            with db.write() as connection:
                this = _of(row.dataset_id, row.token) & (_own.position == row.position)
                connection.execute(delete(checkpoints).where(this))


def _heads(connection: Connection, dataset: Dataset) -> Iterable[Head]:
    query = select(_own.token, _own.revision, _own.begun_at, _own.parts).select_from(_WITH_DATASETS)
    good = query.where(_own.dataset_id == dataset.id, _own.position == 0, _IS_GOOD)
    return map(Head._make, connection.execute(good.order_by(_own.begun_at.desc())).all())


def _of(dataset_id: int, token: str) -> ColumnElement[bool]:
    return (_own.dataset_id == dataset_id) & (_own.token == token)


def _parts(checkpoint: Checkpoint) -> Iterator[bytes]:
    yield write_container({}, checkpoint.values)
    for name, array in checkpoint.arrays.items():
        rows = max(PART_BYTES * len(array) // max(array.nbytes, 1), 1)
        for first in range(0, max(len(array), 1), rows):
            yield write_container({name: array[first : first + rows]}, None)
