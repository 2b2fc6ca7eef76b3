"""The locks that order the writes to one dataset on PostgreSQL. SQLite has one writer at a time, and needs none.

Requests and imports add interactions and edges side by side, and take the dataset's row only at their end. A deletion
would miss the rows that they have not committed, so it waits for them, and they for it. Every transaction takes its
locks in one order: the imports' lock, the requests' lock, the impressions' or the sources' lock, edges, users' locks,
voices, interactions and impressions, the dataset's row, and last the other rows.

Imports have a lock of their own so that a deletion that waits for a long one does not hold up the requests behind it.
The locks end with their transaction, as a pooler in transaction mode needs.
"""

import zlib
from collections.abc import Collection
from enum import Enum, auto

from sqlalchemy import Connection

from store.sql.database import is_sqlite

_MIGRATIONS = 0x77687901
_CLAIMS = 0x77687902
_IMPORTS = 0x77687903
_REQUESTS = 0x77687904
_IMPRESSIONS = 0x77687905
_USERS = 0x77687906
_ALL_USERS = 0x77687907
_SOURCES = 0x77687908
_MOST_USERS_LOCKED = 64
"""PostgreSQL by default has room for this many locks for each transaction."""


class Intent(Enum):
    """What a transaction is about to do to a dataset, which decides whom it waits for."""

    ADD_LINKS = auto()
    IMPORT_LINKS = auto()
    IMPORT_RETRIES = auto()
    """An import that looks its events up first, and so must not run beside another."""
    DELIVER = auto()
    """A webhook's changes, which rest on those of the one before."""
    ADD_IMPRESSIONS = auto()
    EXPIRE_IMPRESSIONS = auto()
    DELETE = auto()
    OTHER = auto()
    """It touches no interaction or edge, so the dataset's row is lock enough."""

    @property
    def locks_row_at_once(self) -> bool:
        return self in (Intent.DELETE, Intent.OTHER)


_LOCKS = {
    Intent.ADD_LINKS: [("pg_advisory_xact_lock_shared", _REQUESTS)],
    Intent.IMPORT_LINKS: [("pg_advisory_xact_lock_shared", _IMPORTS)],
    Intent.IMPORT_RETRIES: [("pg_advisory_xact_lock", _IMPORTS)],
    Intent.DELIVER: [("pg_advisory_xact_lock_shared", _REQUESTS), ("pg_advisory_xact_lock", _SOURCES)],
    Intent.ADD_IMPRESSIONS: [
        ("pg_advisory_xact_lock_shared", _REQUESTS),
        ("pg_advisory_xact_lock_shared", _IMPRESSIONS),
    ],
    Intent.EXPIRE_IMPRESSIONS: [("pg_advisory_xact_lock_shared", _REQUESTS), ("pg_advisory_xact_lock", _IMPRESSIONS)],
    Intent.DELETE: [("pg_advisory_xact_lock", _IMPORTS), ("pg_advisory_xact_lock", _REQUESTS)],
    Intent.OTHER: [],
}


def lock_links(connection: Connection, dataset_name: str, intent: Intent) -> None:
    """Wait for the transactions that conflict with `intent`. The dataset need not exist yet."""
    if not is_sqlite(connection):
        key = _key(dataset_name)
        for function, group in _LOCKS[intent]:
            connection.exec_driver_sql(f"SELECT {function}({group}, {key})")


def lock_users(connection: Connection, dataset_name: str, user_ids: Collection[str]) -> None:
    """Wait for the other transactions that lock one of these users. To lock many is to lock all of the dataset's."""
    if len(user_ids) > _MOST_USERS_LOCKED:
        lock_all_users(connection, dataset_name)
    elif not is_sqlite(connection):
        calls = [f"pg_advisory_xact_lock_shared({_ALL_USERS}, {_key(dataset_name)})"]
        calls += [f"pg_advisory_xact_lock({_USERS}, {key})" for key in sorted(map(_key, user_ids))]
        connection.exec_driver_sql("; ".join(f"SELECT {call}" for call in calls))


def lock_all_users(connection: Connection, dataset_name: str) -> None:
    if not is_sqlite(connection):
        connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_ALL_USERS}, {_key(dataset_name)})")


def lock_migrations(connection: Connection) -> None:
    _lock_database(connection, _MIGRATIONS)


def try_lock_migrations(connection: Connection) -> bool:
    """As `lock_migrations` on PostgreSQL, but return False at once if another transaction has the lock."""
    return bool(connection.exec_driver_sql(f"SELECT pg_try_advisory_xact_lock({_MIGRATIONS})").scalar())


def lock_claims(connection: Connection) -> None:
    _lock_database(connection, _CLAIMS)


def _lock_database(connection: Connection, key: int) -> None:
    if not is_sqlite(connection):
        connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({key})")


def _key(name: str) -> int:
    return zlib.crc32(name.encode()) >> 1
