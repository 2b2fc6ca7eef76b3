"""Copying a whole SQLite deployment: to a backup file, or to PostgreSQL."""

import os
import sqlite3
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, Table, exists, func, select, text

from store.domain.errors import ConflictError, InvalidError, NotFoundError
from store.domain.settings import Settings
from store.sql.database import Database
from store.sql.schema import open_database, upgrade
from store.sql.tables import datasets, imports, jobs, metadata

_ROWS_BETWEEN_REPORTS = 20_000


def back_up(settings: Settings, target: Path) -> None:
    """Write the SQLite database, as it is at one moment, to a new file. Servers may go on meanwhile.

    The database is not migrated, so a backup before an upgrade still opens in the release before.
    """
    source = _sqlite_file(settings, "This backs up SQLite. For PostgreSQL, use pg_dump.")
    if target.exists():
        raise ConflictError(f"{target} exists already. Name a new file.")
    try:
        with (
            tempfile.TemporaryDirectory(dir=target.parent) as folder,
            closing(sqlite3.connect(source, settings.database_timeout_seconds)) as connection,
        ):
            partial = Path(folder, "backup.db")
            connection.execute("VACUUM INTO ?", [str(partial.absolute())])
            with partial.open("rb") as written:
                os.fsync(written.fileno())
            partial.rename(target)
    except (OSError, sqlite3.Error) as error:
        raise InvalidError(f"Cannot write a backup to {target}: {getattr(error, 'strerror', error)}.") from None


def copy_database(settings: Settings, target_url: str, progress: Callable[[str, float], None]) -> dict[str, int]:
    """Copy the settings' database into one that holds no datasets, all or nothing; return each table's rows."""
    _sqlite_file(settings, "The database to copy from must be SQLite. Unset WHYREC_DATABASE_URL.")
    if not target_url.startswith("postgres"):
        raise InvalidError("The database to copy to must be PostgreSQL: postgresql://user:password@host/database.")
    with (
        closing(Database(target_url, settings.database_timeout_seconds)) as target,
        closing(open_database(settings)) as source,
        # The write lock keeps a server that is still running from accepting writes that the copy would miss.
        source.write() as old,
        target.write(slow=True) as new,
    ):
        upgrade(new)
        new.exec_driver_sql(f"LOCK TABLE {', '.join(metadata.tables)} IN EXCLUSIVE MODE")
        if any(new.scalar(select(exists().select_from(table))) for table in metadata.tables.values()):
            raise ConflictError("The PostgreSQL database already holds datasets. Copy into an empty one.")
        counts = {name: _count(old, table) for name, table in metadata.tables.items()}
        done = 0
        total = max(sum(counts.values()), 1)
        for name, table in metadata.tables.items():
            for rows in _copy_table(old, new, table):
                progress(f"Copying {name}", (done + rows) / total)
            if _count(new, table) != counts[name]:
                raise ConflictError(f"The copy of {name} has another number of rows than the original.")
            done += counts[name]
        for table in (datasets, jobs, imports):
            _continue_ids(old, new, table)
        new.exec_driver_sql(f"ANALYZE {', '.join(metadata.tables)}")
    return counts


def _sqlite_file(settings: Settings, refusal: str) -> Path:
    with closing(Database(settings.database)) as named:
        if not named.is_sqlite:
            raise InvalidError(refusal)
        path = Path(str(named.url.database))
    if not path.is_file():
        raise NotFoundError(f"There is no database at {path}. Set WHYREC_DATA_DIR to its folder.")
    return path


def _count(connection: Connection, table: Table) -> int:
    return connection.scalar(select(func.count()).select_from(table)) or 0


def _copy_table(old: Connection, new: Connection, table: Table) -> Iterator[int]:
    """Yield, now and then, how many rows have gone."""
    driver: Any = new.connection.driver_connection
    names = ", ".join(f'"{column.name}"' for column in table.c)
    with driver.cursor().copy(f"COPY {table.name} ({names}) FROM STDIN") as copy:
        for position, row in enumerate(old.execute(select(table))):
            if position % _ROWS_BETWEEN_REPORTS == 0:
                yield position
            copy.write_row(row)


def _continue_ids(old: Connection, new: Connection, table: Table) -> None:
    """Go on from the last id ever given, which may be that of a row since deleted."""
    named = {"table": table.name, "key": table.primary_key.columns[0].name}
    if last := old.scalar(text("SELECT seq FROM sqlite_sequence WHERE name = :table"), named):
        new.execute(text("SELECT setval(pg_get_serial_sequence(:table, :key), :last)"), named | {"last": last})
