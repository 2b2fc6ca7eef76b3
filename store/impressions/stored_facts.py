"""The stored facts of a large experiment, and bringing them up to the present moment.

They are stored as parts. The first cover all users as of one moment, and each later one the users who have changed
since the one before. A reader takes the users who have changed since the last from the rows themselves, and each user
from the newest part that has them. So it sees what a reading of all the rows would. No write does any work for this:
the logs that say who has changed are kept anyway.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import BaseModel
from sqlalchemy import ColumnElement, Connection, func, select, union

from store.impressions.departures import departed_since
from store.impressions.fact_queries import FactReader, Users
from store.impressions.facts import USER, Facts, Part
from store.impressions.placements import Experiment
from store.sql.database import is_sqlite
from store.sql.datasets import Dataset
from store.sql.tables import event_changes, experiments, fact_parts, ignore_changes, impressions

MAX_CHANGED_USERS = 100_000
_BUFFER_MICROS = 60 * 10**6
"""How long after it was shown a list may be written. One that takes longer is noticed by the count of lists."""


class OutdatedError(Exception):
    """The stored facts cannot be brought up to date, as after a bulk import or a change of what a type means."""


class Mark(BaseModel):
    """How far a dataset's logs had come when facts were read."""

    time: int
    revision: int
    departures: int
    senses: dict[str, tuple[int, int]]
    """Each type's meaning and subject, on which refunds and payments rest."""

    @classmethod
    def of(cls, dataset: Dataset, time: int) -> Self:
        senses = {name: _sense(dataset, name) for name in dataset.event_types}
        return cls(time=time, revision=dataset.revision, departures=dataset.departures, senses=senses)


class StoredPart(NamedTuple):
    id: int
    users: int


class Contents(BaseModel):
    """What is stored of one experiment."""

    began: int
    """See `FactReader`."""
    built_at: int
    base: list[StoredPart]
    updates: list[StoredPart]
    """The oldest first."""
    mark: Mark
    is_wrong: bool = False
    """Whether a report has found that they lack some lists."""


def read_contents(connection: Connection, dataset: Dataset, experiment: Experiment) -> Contents | None:
    stored = connection.scalar(select(experiments.c.facts).where(experiment_row(dataset, experiment)))
    return Contents.model_validate_json(stored) if stored else None


def experiment_row(dataset: Dataset, experiment: Experiment) -> ColumnElement[bool]:
    return (experiments.c.dataset_id == dataset.id) & (experiments.c.id == experiment.id)


def current_parts(reader: FactReader, contents: Contents) -> Iterator[Part]:
    """Yield all the facts as they are now, but that they may still have lists from before `oldest_list`."""
    changes = read_changes(reader, contents)
    yield Part(changes, np.ones(len(changes.users), bool))
    newer = np.sort(changes.users["key"])
    for stored in (*reversed(contents.updates), *contents.base):
        facts = read_part(reader, stored)
        is_current = ~facts.is_among(newer)
        yield Part(facts, is_current)
        if stored in contents.updates:
            newer = np.sort(np.append(newer, facts.users["key"][is_current]))


def oldest_list(connection: Connection, dataset: Dataset) -> int:
    """Return the time before which all of a dataset's lists have expired."""
    return (
        connection.scalar(select(func.min(impressions.c.shown_at)).where(impressions.c.dataset_id == dataset.id)) or 0
    )


def read_changes(reader: FactReader, contents: Contents) -> Facts:
    """Return the present facts of the users who have changed, or raise OutdatedError."""
    connection, dataset, mark = reader.connection, reader.dataset, contents.mark
    has_other_senses = any(_sense(dataset, name) != sense for name, sense in mark.senses.items())
    if contents.is_wrong or has_other_senses or (dataset.changes_logged_after or 0) > mark.revision:
        raise OutdatedError
    departed, heirs = departed_since(connection, dataset, mark.departures)
    lists = impressions.c
    changed = union(
        select(lists.user_id).where(
            lists.dataset_id == dataset.id,
            lists.shown_at >= mark.time - _BUFFER_MICROS,
            lists.experiment == reader.experiment.id,
        ),
        *(
            select(log.c.user_id).where(log.c.dataset_id == dataset.id, log.c.revision > mark.revision)
            for log in (event_changes, ignore_changes)
        ),
    )
    user_ids = {*filter(None, connection.scalars(changed.limit(MAX_CHANGED_USERS + 2))), *heirs}
    if len(user_ids) >= MAX_CHANGED_USERS or len(departed) < dataset.departures - mark.departures:
        raise OutdatedError
    facts = reader.read(Users.with_ids(connection, sorted(user_ids)))
    gone = np.array([(key, 0) for key in np.setdiff1d(departed, facts.users["key"])], USER)
    return facts._replace(users=np.append(facts.users, gone))


def read_part(reader: FactReader, stored: StoredPart) -> Facts:
    connection = reader.connection
    key = {"dataset_id": reader.dataset.id, "experiment": reader.experiment.id, "id": stored.id}
    query = select(*fact_parts.c[Facts._fields]).filter_by(**key)
    if is_sqlite(connection):
        return Facts.from_bytes(connection.execute(query).one())
    # SQLAlchemy would fetch the bytes spelt in hexadecimal, which takes several times as long.
    driver: Any = connection.connection.driver_connection
    sql = str(query.compile(connection, compile_kwargs={"literal_binds": True}))
    return Facts.from_bytes(driver.execute(sql, binary=True).fetchone())


def _sense(dataset: Dataset, event_type: str) -> tuple[int, int]:
    sense = dataset.meanings.sense(event_type)
    return sense.meaning.value, sense.subject.value
