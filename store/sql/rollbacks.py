"""Noticing that the database has gone back in time, as after a restore or a failover to a replica that lagged.

Revisions and version numbers are then given out again, so nothing that a process holds of a dataset can be trusted. It
starts a new generation of the dataset, and caches are keyed by generation.

A fall may be over before this process looks, if others have written meanwhile. So on PostgreSQL a generation also ends
whenever the server was started anew or the tables were made anew, since a failover or a restore does one or the other.
"""

import time
from dataclasses import dataclass
from threading import Lock
from typing import NamedTuple

import structlog

log = structlog.get_logger()


class Position(NamedTuple):
    """How far a dataset's history has come, and in which copy of the database."""

    revision: int
    last_version: int
    changed_at: float
    table_id: int
    server_started_at: float

    @staticmethod
    def columns(table: str, *, is_sqlite: bool) -> str:
        """Return the SQL that selects these fields from the datasets table, which the query calls `table`."""
        copy = "0, 0" if is_sqlite else f"{table}.tableoid, date_part('epoch', pg_postmaster_start_time())"
        return f"{table}.revision, {table}.last_version, {table}.changed_at, {copy}"

    def follows(self, earlier: "Position") -> bool:
        """Whether the history that led to `earlier` can have gone on to here."""
        return (
            self.table_id == earlier.table_id
            and self.server_started_at == earlier.server_started_at
            and self.last_version >= earlier.last_version
            and self.revision >= earlier.revision
            and (self.revision > earlier.revision or self.changed_at == earlier.changed_at)
        )


@dataclass
class _Furthest:
    position: Position
    seen_at: float
    generation: int = 0


class RollbackWatch:
    """The furthest position at which this process has seen each dataset."""

    def __init__(self) -> None:
        self._furthest: dict[str, _Furthest] = {}
        self._lock = Lock()

    def generation(self, uid: str, name: str, position: Position, read_began_at: float) -> int:
        """Return the generation that a read of a dataset's row belongs to. Times are `time.monotonic`'s."""
        with self._lock:
            known = self._furthest.get(uid)
            if known is None:
                known = self._furthest[uid] = _Furthest(position, time.monotonic())
            if position == known.position:
                return known.generation
            if not position.follows(known.position):
                if read_began_at <= known.seen_at:
                    # Reads overtake each other, so this one may be merely late, or be from before the last rollback.
                    return known.generation if known.position.follows(position) else known.generation - 1
                known.generation += 1
                log.warning("dataset_reloaded", dataset=name, revision=position.revision, was=known.position.revision)
            known.position = position
            known.seen_at = time.monotonic()
            return known.generation
