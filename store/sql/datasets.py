"""Datasets: their row, settings and counts, and the revision that orders every change to one."""

import re
import secrets
import time
from collections.abc import Mapping, Sequence
from contextvars import ContextVar
from dataclasses import MISSING, dataclass, fields
from functools import cache, lru_cache
from typing import Any

import orjson
from sqlalchemy import BigInteger, Connection, Executable, bindparam, case, func, select, update

from store.domain.dataset_settings import DatasetSettings, parse_settings
from store.domain.errors import ForbiddenError, InvalidError, NotFoundError
from store.domain.event_types import Meanings, meanings_of
from store.domain.kinds import Kind
from store.domain.preconditions import UNCONDITIONAL, Precondition, tag_of
from store.sql import audit
from store.sql.database import DATASET, Database, built_once, now, upsert
from store.sql.locks import Intent, lock_links
from store.sql.rollbacks import Position
from store.sql.tables import datasets, items, table_of

NAME_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$"

expected_instance: ContextVar[str | None] = ContextVar("expected_instance", default=None)
"""The `instance` that this request's write is for, if it says. It then neither makes a dataset nor uses another."""


@dataclass(frozen=True, slots=True)
class Dataset:
    """A dataset's row, as it was when it was read."""

    id: int
    name: str
    uid: str
    stored_settings: str
    revision: int
    items_revision: int
    events_written: int
    active_model: int | None
    active_completion: int | None
    placements_revision: int
    """It is 0 until the first placement, and the dataset has no impressions until then."""
    departures: int
    stored_event_types: str
    ignored_revision: int
    """When a user's `ignored` last changed. It is 0 until the first is set."""
    catalogued_at: float | None
    """When its first file of items was imported."""
    rolled_back_from: int | None
    """While a rollback holds, the newest version that was active before it."""
    erased_revision: int
    changes_logged_after: int | None
    """The log of changed events is whole after this revision. None is zero."""
    fatigue_strength: float | None
    """None until a worker has learned it."""
    generation: int = 0
    """How often this process has seen the database go back in time. It is 0 in a row read within a transaction."""

    @property
    def cache_key(self) -> str:
        """Names what a process holds of the dataset."""
        return f"{self.uid}.{self.generation}"

    @property
    def instance(self) -> str:
        """Tells it from an earlier or a later dataset of its name. The uid itself is the key of some hashes."""
        return tag_of(self.uid).strip('"')

    def not_ignored(self, user_id: str) -> str:
        """Return an SQL condition that leaves out ignored users. `user_id` is a column, with its table's name."""
        flagged = f"SELECT 1 FROM ignore_changes g WHERE g.dataset_id = {self.id} AND g.user_id = {user_id}"
        return f"NOT EXISTS ({flagged} AND g.ignored)" if self.ignored_revision else "true"

    def counts_for_others(self, events: str = "interactions") -> str:
        """Return an SQL condition for the events on which other users' lists may rest. `events` names their table."""
        return f"{events}.own_only IS NOT TRUE AND {self.not_ignored(f'{events}.user_id')}"

    @property
    def settings(self) -> DatasetSettings:
        return parse_settings(self.stored_settings)

    @property
    def settings_tag(self) -> str:
        """Changes with the settings, and with nothing else."""
        return tag_of([self.uid, self.settings.model_dump(mode="json")])

    @property
    def event_types(self) -> tuple[str, ...]:
        """The distinct types of the stored events, sorted. Events with no type give the empty string."""
        return _parse_types(self.stored_event_types)

    @property
    def meanings(self) -> Meanings:
        return meanings_of(self.stored_settings, self.event_types)


@lru_cache(maxsize=1024)
def _parse_types(stored: str) -> tuple[str, ...]:
    return tuple(orjson.loads(stored))


COLUMNS = [datasets.c[field.name.removeprefix("stored_")] for field in fields(Dataset) if field.default is MISSING]


@cache
def watched_columns(is_sqlite: bool) -> str:
    """Return the SQL that selects what `watched_dataset` takes, from the datasets table under the name `d`."""
    return ", ".join([*(f"d.{column.name}" for column in COLUMNS), Position.columns("d", is_sqlite=is_sqlite)])


def watched_dataset(db: Database, row: Sequence[Any], read_began_at: float) -> Dataset:
    """Return a dataset with its generation, which is a new one if the row shows that the database has gone back."""
    _, name, uid, *_ = own = row[: len(COLUMNS)]
    generation = db.rollbacks.generation(uid, name, Position(*row[len(COLUMNS) :]), read_began_at)
    values: list[Any] = [*own, generation]
    return Dataset(*values)


@cache
def _by_name(is_sqlite: bool) -> str:
    return f"SELECT {watched_columns(is_sqlite)} FROM datasets d WHERE name = :name"


def no_such_dataset(name: str) -> NotFoundError:
    return NotFoundError(f"There is no dataset {name!r}. A dataset comes into being at its first write.")


def check_name(name: str) -> str:
    if not re.fullmatch(NAME_PATTERN, name):
        rule = "Use up to 64 letters, digits, '.', '_' or '-', with a letter or digit first."
        raise InvalidError(f"dataset: {name[:80]!r} is not a name. {rule}")
    return name


def find_dataset(connection: Connection, name: str, *, lock: bool = False) -> Dataset | None:
    row = connection.execute(_selecting(connection, "name", lock), {"sought": check_name(name)}).first()
    dataset = Dataset(*row) if row else None
    check_instance(name, dataset)
    return dataset


def check_instance(name: str, dataset: Dataset | None) -> None:
    expected = expected_instance.get()
    if expected is not None and not (dataset and dataset.instance == expected):
        since = ", and another has its name" if dataset else ""
        raise NotFoundError(
            f"The dataset {name!r} that this was meant for has been deleted{since}. Nothing was changed."
        )


@built_once
def _selecting(connection: Connection, by: str, lock: bool) -> Executable:
    query = select(*COLUMNS).where(datasets.c[by] == bindparam("sought"))
    return query.with_for_update() if lock else query


def get_dataset(db: Database, name: str) -> Dataset:
    began = time.monotonic()
    if not (rows := db.lookup(_by_name(db.is_sqlite), {"name": check_name(name)})):
        raise no_such_dataset(name)
    return watched_dataset(db, rows[0], began)


async def get_dataset_async(db: Database, name: str) -> Dataset:
    async def read() -> Dataset:
        began = time.monotonic()
        if not (rows := await db.lookup_async(_by_name(db.is_sqlite), {"name": name})):
            raise no_such_dataset(name)
        return watched_dataset(db, rows[0], began)

    return await db.shared_reads.run(("dataset", check_name(name)), read)


def dataset_by_id(connection: Connection, dataset_id: int, *, lock: bool = False) -> Dataset:
    """Read a dataset again. With `lock`, other writers to it wait until this transaction ends."""
    row = connection.execute(_selecting(connection, "id", lock), {"sought": dataset_id}).first()
    if row is None:
        raise NotFoundError("The dataset was deleted meanwhile.")
    return Dataset(*row)


def list_datasets(db: Database) -> list[Dataset]:
    began = time.monotonic()
    rows = db.lookup(f"SELECT {watched_columns(db.is_sqlite)} FROM datasets d ORDER BY name", {})
    return [watched_dataset(db, row, began) for row in rows]


def ensure_dataset(connection: Connection, name: str, intent: Intent = Intent.OTHER) -> Dataset:
    """Return a dataset, made if need be and locked for `intent`. It cannot be deleted until the transaction ends."""
    lock_links(connection, check_name(name), intent)
    while not (dataset := find_dataset(connection, name, lock=intent.locks_row_at_once)):
        _create_dataset(connection, name)
    return dataset


def _create_dataset(connection: Connection, name: str) -> None:
    counters = ("revision", "items_revision", "erased_revision", "events_written", "last_version", "scheduled_events")
    first_row = upsert(connection, datasets).values(
        name=name,
        uid=secrets.token_hex(8),
        settings="{}",
        created_at=now(connection),
        changed_at=now(connection),
        **dict.fromkeys(counters, 0),
    )
    connection.execute(first_row.on_conflict_do_nothing())


def record_change(connection: Connection, dataset_id: int, *, events: int = 0) -> int:
    """Return the dataset's next revision, and hold its lock until the transaction ends.

    Writers change interactions and edges before they call this, and users and items after. The lock is then held
    only briefly even by a long import. `store.sql.locks` gives the whole order.
    """
    return changed_dataset(connection, dataset_id, events=events).revision


def changed_dataset(connection: Connection, dataset_id: int, *, events: int = 0) -> Dataset:
    """As `record_change`, but return the whole dataset as it then is."""
    row = connection.execute(_changing(connection), {"dataset": dataset_id, "events": events}).first()
    if row is None:
        raise NotFoundError("The dataset was deleted meanwhile.")
    return Dataset(*row)


@built_once
def _changing(connection: Connection) -> Executable:
    own = datasets.c
    counters = {
        "revision": own.revision + 1,
        "events_written": own.events_written + bindparam("events", type_=BigInteger),
    }
    written_at = case((bindparam("events", type_=BigInteger) > 0, now(connection)), else_=own.event_written_at)
    times = {"changed_at": now(connection), "event_written_at": written_at}
    return update(datasets).where(own.id == DATASET).values(counters | times).returning(*COLUMNS)


def set_columns(connection: Connection, dataset_id: int, **values: Any) -> None:
    connection.execute(update(datasets).where(datasets.c.id == dataset_id).values(**values))


def change_settings(
    db: Database,
    name: str,
    changes: Mapping[str, Any],
    expected: Precondition = UNCONDITIONAL,
    *,
    may_shorten: bool = True,
) -> Dataset:
    """Replace the settings that are named, whole, and keep the others. `may_shorten` is the admin's right."""
    with db.write() as connection:
        found = find_dataset(connection, name, lock=True)
        expected.check("the dataset", found.settings_tag if found else None)
        before = found or ensure_dataset(connection, name)
        after = store_settings(connection, before, changes)
        if not may_shorten:
            _check_nothing_expires(before, after)
        return after


def store_settings(connection: Connection, before: Dataset, changes: Mapping[str, Any]) -> Dataset:
    """As `change_settings`, for a dataset that was read under its lock."""
    stored = orjson.dumps(orjson.loads(before.stored_settings) | dict(changes)).decode()
    set_columns(connection, before.id, settings=stored)
    if meanings_of(stored, before.event_types).definition != before.meanings.definition:
        # Every event may now count otherwise, which the log of changes does not tell.
        set_columns(connection, before.id, changes_logged_after=record_change(connection, before.id))
    for setting, value in parse_settings(stored):
        if value != getattr(before.settings, setting):
            audit.record(connection, before.id, "settings.change", setting)
    return dataset_by_id(connection, before.id)


def _check_nothing_expires(before: Dataset, after: Dataset) -> None:
    for name in after.settings.shortened_from(before.settings):
        kept = getattr(before.settings, name)
        if name != "keep_impressions_days":
            raise ForbiddenError(f"{name}: keeping data for less time deletes it, and needs the admin key.")
        if before.placements_revision:
            raise ForbiddenError(f"{name}: fewer than {kept} deletes from the reports, and needs the admin key.")


def count_records(db: Database, dataset: Dataset) -> dict[str, int]:
    """Return the number of records of each kind, by table name."""
    counts = {}
    with db.read(slow=True) as connection:
        for kind in Kind:
            table = table_of(kind)
            query = select(func.count()).where(table.c.dataset_id == dataset.id)
            counts[table.name] = connection.scalar(query.where(~items.c.deleted) if table is items else query) or 0
    return counts
