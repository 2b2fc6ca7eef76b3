"""Keeping the stored facts of large experiments recent, so that a report has few users to read from the rows.

Any process may do it. One claims an experiment for a turn, and writes only while nobody else has claimed it since.
"""

import secrets
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from threading import Event
from typing import NamedTuple

import structlog
from sqlalchemy import Connection, Select, delete, exists, func, insert, select, tuple_, update

from store.domain.errors import NotFoundError, UnavailableError
from store.impressions.fact_queries import FactReader, beginning_of
from store.impressions.facts import Facts
from store.impressions.lists import MICROS_PER_DAY
from store.impressions.placements import list_experiments
from store.impressions.stored_facts import (
    Contents,
    Mark,
    OutdatedError,
    StoredPart,
    read_changes,
    read_contents,
    read_part,
)
from store.sql.database import Database, now
from store.sql.datasets import dataset_by_id
from store.sql.tables import daily_lists, experiments, fact_parts

LARGE_LISTS = 50_000
"""A smaller experiment is quickly read from its rows."""
_LISTS_IN_PART = 500_000
_USERS_IN_UPDATE = 10_000
"""A smaller update is written again with the next, so that the parts stay few."""
_REBUILT_AFTER = MICROS_PER_DAY
"""This is how long the facts of an erased user, or of an expired list, outlast them. No report counts them."""
_REBUILD_REST = 5 * 60 * 10**6
_POLL_SECONDS = 10

log = structlog.get_logger()


class _LostClaimError(Exception):
    pass


class _Turn:
    """One process's claim on an experiment, which each write renews."""

    def __init__(self, db: Database, dataset_id: int, experiment_id: int, claimed_at: float | None) -> None:
        self._db = db
        self._row = experiments.c.dataset_id == dataset_id, experiments.c.id == experiment_id
        self._key = {"dataset_id": dataset_id, "experiment": experiment_id}
        self._claimed_at = claimed_at
        with self._writing():
            pass

    def add(self, facts: Facts) -> StoredPart:
        """Store a part, which no reader sees before `finish` names it."""
        stored = StoredPart(secrets.randbits(63), len(facts.users))
        packed = facts.to_bytes()
        with self._writing() as connection:
            connection.execute(insert(fact_parts).values(**self._key, id=stored.id, **packed))
        return stored

    def finish(self, contents: Contents) -> None:
        named = [stored.id for stored in (*contents.base, *contents.updates)]
        with self._writing() as connection:
            connection.execute(update(experiments).where(*self._row).values(facts=contents.model_dump_json()))
            connection.execute(delete(fact_parts).filter_by(**self._key).where(fact_parts.c.id.not_in(named)))

    @contextmanager
    def _writing(self) -> Iterator[Connection]:
        claim = experiments.c.facts_claimed_at
        with self._db.write() as connection:
            renewal = update(experiments).where(*self._row, claim.is_not_distinct_from(self._claimed_at))
            self._claimed_at = connection.scalar(renewal.values(facts_claimed_at=now(connection)).returning(claim))
            if self._claimed_at is None:
                raise _LostClaimError
            yield connection


class _Due(NamedTuple):
    dataset_id: int
    experiment_id: int
    claimed_at: float | None


def keep_facts_until(db: Database, rest_seconds: float, stop: Event) -> None:
    """Call `keep_facts` every few seconds. Reports are right without it, so no failure ends this."""
    while not stop.wait(_POLL_SECONDS):
        try:
            with suppress(UnavailableError):
                keep_facts(db, rest_seconds, stop)
        except Exception:
            log.exception("facts_not_kept")


def keep_facts(db: Database, rest_seconds: float, stop: Event) -> None:
    """Bring up to date each large experiment that nobody has claimed for so long, and drop the facts of all others."""
    for due in _due(db, rest_seconds):
        with suppress(_LostClaimError, NotFoundError):
            if not stop.is_set():
                _take_turn(db, due, stop)
    _drop_needless(db)


def _large() -> Select[int, int]:
    key = daily_lists.c.dataset_id, daily_lists.c.experiment
    return select(*key).group_by(*key).having(func.sum(daily_lists.c.lists) >= LARGE_LISTS)


def _due(db: Database, rest_seconds: float) -> Sequence[_Due]:
    rows = experiments.c
    with db.read() as connection:
        has_rested = func.coalesce(rows.facts_claimed_at, 0) <= now(connection) - rest_seconds
        query = select(rows.dataset_id, rows.id, rows.facts_claimed_at)
        found = connection.execute(query.where(has_rested, tuple_(rows.dataset_id, rows.id).in_(_large())))
        return list(map(_Due._make, found))


def _take_turn(db: Database, due: _Due, stop: Event) -> None:
    turn = _Turn(db, *due)
    moment = time.time_ns() // 1000
    with db.read(slow=True) as connection:
        dataset = dataset_by_id(connection, due.dataset_id)
        experiment = next(
            (each for each in list_experiments(connection, dataset) if each.id == due.experiment_id), None
        )
        if experiment is None:
            return
        mark = Mark.of(dataset, moment)
        if contents := read_contents(connection, dataset, experiment):
            may_rebuild = moment - contents.built_at >= _REBUILD_REST
            if not (may_rebuild and _is_worn(contents, moment)):
                with suppress(OutdatedError):
                    updates = _updates(turn, FactReader(connection, dataset, experiment, contents.began), contents)
                    turn.finish(contents.model_copy(update={"updates": updates, "mark": mark}))
                    return
            if not may_rebuild:
                return
        reader = FactReader(connection, dataset, experiment, beginning_of(connection, dataset, experiment))
        base = []
        for facts in reader.everyone(_LISTS_IN_PART):
            if stop.is_set():
                return
            base.append(turn.add(facts))
    turn.finish(Contents(began=reader.began, built_at=moment, base=base, updates=[], mark=mark))


def _is_worn(contents: Contents, moment: int) -> bool:
    in_base, in_updates = (sum(stored.users for stored in parts) for parts in (contents.base, contents.updates))
    return moment - contents.built_at >= _REBUILT_AFTER or in_updates > max(in_base / 4, _USERS_IN_UPDATE)


def _updates(turn: _Turn, reader: FactReader, contents: Contents) -> list[StoredPart]:
    changes = read_changes(reader, contents)
    updates = list(contents.updates)
    if not len(changes.users):
        return updates
    if updates and updates[-1].users < _USERS_IN_UPDATE:
        changes = read_part(reader, updates.pop()).updated(changes)
    return [*updates, turn.add(changes)]


def _drop_needless(db: Database) -> None:
    """Drop the facts of experiments that were deleted, or that have become small as their lists expired."""
    rows = experiments.c
    parts = fact_parts.c
    is_kept = exists().where(rows.dataset_id == parts.dataset_id, rows.id == parts.experiment)
    is_needless = ~is_kept | tuple_(parts.dataset_id, parts.experiment).not_in(_large())
    with db.read() as connection:
        needless = connection.execute(select(parts.dataset_id, parts.experiment).where(is_needless).distinct()).all()
    for dataset_id, experiment_id in needless:
        with db.write() as connection:
            row = update(experiments).filter_by(dataset_id=dataset_id, id=experiment_id)
            connection.execute(row.values(facts=None, facts_claimed_at=None))
            connection.execute(delete(fact_parts).filter_by(dataset_id=dataset_id, experiment=experiment_id))
