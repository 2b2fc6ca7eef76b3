"""Staging a model: API processes load it before it is activated, so that no request has to wait for it.

Whoever activates it first announces it in `staged_models`. Each process that serves the dataset sees that within
`POLL_SECONDS`, and keeps a row in `staged_loads` while it loads. The activation waits until those rows are gone.
"""

import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from typing import NamedTuple

import orjson
from sqlalchemy import delete, exists, insert, select

from store.domain.errors import UnavailableError
from store.sql.database import Database, now
from store.sql.datasets import Dataset
from store.sql.tables import staged_loads, staged_models
from store.training.versions import StoredSnapshot, Version

POLL_SECONDS = 0.1
NOTICE_SECONDS = 2 * POLL_SECONDS
WAIT_SECONDS = 5
"""A process that takes longer answers from the version before until it is ready."""
KEEP_SECONDS = 60
"""An announcement that outlives this has lost its process."""
QUICK_BYTES = 2**20
QUICK_EVENTS = 20_000
"""A model that is smaller, of a dataset with fewer events, loads in less time than staging would take."""


class StagedModel(NamedTuple):
    """A version that is about to be activated. It has no record, and a new one has no row yet."""

    ticket: str
    version: Version


def is_worth_staging(dataset: Dataset, version: Version) -> bool:
    is_large = version.snapshot.size > QUICK_BYTES or dataset.events_written > QUICK_EVENTS
    return is_large and version.is_recommender and version.version != dataset.active_model


@contextmanager
def staged(db: Database, dataset: Dataset, version: Version) -> Iterator[None]:
    """Give the API processes time to load a version. The block should then activate it."""
    if not is_worth_staging(dataset, version):
        yield
        return
    ticket = secrets.token_hex(8)
    described = orjson.dumps(vars(version) | {"record": {}}).decode()
    with db.write() as connection:
        expires_at = now(connection) + KEEP_SECONDS
        row = {"dataset_id": dataset.id, "ticket": ticket, "version": described, "expires_at": expires_at}
        connection.execute(insert(staged_models).values(row))
    try:
        deadline = time.monotonic() + WAIT_SECONDS + NOTICE_SECONDS
        time.sleep(NOTICE_SECONDS)
        loading = "SELECT 1 FROM staged_loads WHERE dataset_id = :dataset AND ticket = :ticket LIMIT 1"
        while db.lookup(loading, {"dataset": dataset.id, "ticket": ticket}) and time.monotonic() < deadline:
            time.sleep(POLL_SECONDS / 4)
        yield
    finally:
        with suppress(UnavailableError):
            _withdraw(db, ticket)


def read_staged_models(db: Database) -> list[StagedModel]:
    found = []
    for ticket, described in db.lookup("SELECT ticket, version FROM staged_models", {}):
        fields = orjson.loads(described)
        fields["snapshot"] = StoredSnapshot(**fields["snapshot"])
        fields["created_at"] = datetime.fromisoformat(fields["created_at"])
        found.append(StagedModel(ticket, Version(**fields)))
    return found


@contextmanager
def delaying_activation(db: Database, model: StagedModel) -> Iterator[None]:
    """Make the activation of a staged model wait for the block."""
    row = {"dataset_id": model.version.snapshot.dataset_id, "ticket": model.ticket, "process": secrets.token_hex(8)}
    with db.write() as connection:
        connection.execute(insert(staged_loads), row)
    try:
        yield
    finally:
        with suppress(UnavailableError), db.write() as connection:
            connection.execute(delete(staged_loads).filter_by(**row))


def _withdraw(db: Database, ticket: str) -> None:
    """Delete an announcement, and whatever processes that died have left in both tables."""
    announced = staged_models.c
    with db.write() as connection:
        is_over = (announced.ticket == ticket) | (announced.expires_at < now(connection))
        connection.execute(delete(staged_models).where(is_over))
        is_wanted = exists(select(announced.ticket).where(announced.ticket == staged_loads.c.ticket))
        connection.execute(delete(staged_loads).where(~is_wanted))
