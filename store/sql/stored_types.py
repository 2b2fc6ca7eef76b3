"""The list of the event types that a dataset holds, which its row keeps so that no request has to scan for it."""

from collections import Counter
from collections.abc import Iterable, Sequence

import orjson
from sqlalchemy import Connection, func, select

from store.domain.event_types import meanings_of, type_key
from store.sql.database import Database
from store.sql.datasets import Dataset, dataset_by_id, record_change, set_columns
from store.sql.event_changes import log_everything, read_changes
from store.sql.tables import interactions

MAX_TYPES = 200


def with_types(known: Sequence[str], names: Iterable[str]) -> tuple[str, ...]:
    """Return the known types and as many of the names as there is room for, sorted."""
    kept = set(known)
    for name in names:
        if len(kept) < MAX_TYPES:
            kept.add(name)
    return tuple(sorted(kept))


def count_types(db: Database, dataset: Dataset) -> dict[str, int]:
    """Count the events of each type, the commonest first."""
    query = select(interactions.c.type, func.count()).where(interactions.c.dataset_id == dataset.id)
    query = query.group_by(interactions.c.type).order_by(func.count().desc(), interactions.c.type).limit(MAX_TYPES)
    with db.read(slow=True) as connection:
        return dict(connection.execute(query).all())


def spellings(dataset: Dataset, event_type: str) -> list[str]:
    """Return a type, and the other ways in which the dataset's events spell it."""
    return sorted({event_type, *(name for name in dataset.event_types if type_key(name) == type_key(event_type))})


def spelt_variously(dataset: Dataset, names: Iterable[str]) -> list[str]:
    """Return every spelling of the types that have several, among these names and the dataset's."""
    everything = {*dataset.event_types, *names}
    counts = Counter(map(type_key, everything))
    return sorted(name for name in everything if counts[type_key(name)] > 1)


def note_types(connection: Connection, dataset: Dataset, names: Iterable[str]) -> None:
    """Add the types of events that were just written, to a dataset that was read under its lock."""
    _set_types(connection, dataset, with_types(dataset.event_types, names))


def refresh_types(db: Database, before: Dataset) -> None:
    """Read the list again from the events. Deletions leave it too long, and servers of 0.2.0 too short."""
    found = with_types((), count_types(db, before))
    if found == before.event_types:
        return
    with db.write() as connection:
        dataset = dataset_by_id(connection, before.id, lock=True)
        changes = read_changes(db, dataset, before.revision)
        # Where the log does not tell what was written during the scan, any listed type may have been.
        since = [event.type for event in changes.events] if changes.is_whole else dataset.event_types
        _set_types(connection, dataset, with_types(found, (name for name in since if name is not None)))


def _set_types(connection: Connection, dataset: Dataset, types: tuple[str, ...]) -> None:
    if types == dataset.event_types:
        return
    set_columns(connection, dataset.id, event_types=orjson.dumps(types).decode())
    if meanings_of(dataset.stored_settings, types).definition != dataset.meanings.definition:
        # Events of other types now count otherwise, as a `checkout` does once there is a `purchase`.
        log_everything(connection, dataset.id, record_change(connection, dataset.id))
