"""Moving the SQLite file that release 0.1.0 misplaced, because it read `?` and `%20` in a folder's path as in a URL."""

import sqlite3
from contextlib import closing
from pathlib import Path
from urllib.parse import unquote

import structlog

from store.domain.errors import ConflictError
from store.domain.settings import Settings

_IS_WHYRECS = "SELECT 1 FROM sqlite_master WHERE name = 'snapshot_chunks'"


def move_misplaced_database(settings: Settings) -> None:
    """Move it to the data folder, if that has no database. Refuse while any process has it open."""
    target = settings.sqlite_file
    source = Path(unquote(str(target).partition("?")[0]))
    if settings.database_url or source == target or target.exists() or not source.is_file():
        return
    try:
        with closing(sqlite3.connect(f"{source.absolute().as_uri()}?mode=rw", timeout=0, uri=True)) as connection:
            if not connection.execute(_IS_WHYRECS).fetchone():
                return
            # This empties the log into the file, which then is the whole database. It needs the only connection.
            connection.execute("PRAGMA journal_mode = DELETE")
            connection.execute("BEGIN EXCLUSIVE")
            target.parent.mkdir(parents=True, exist_ok=True)
            source.rename(target)
    except (OSError, sqlite3.OperationalError) as error:
        advice = "Stop every process that uses it and try again, or move it yourself."
        raise ConflictError(f"Cannot move the database from {source} to {target}: {error}. {advice}") from None
    except sqlite3.DatabaseError:
        # The file is no database.
        return
    structlog.get_logger().warning("database_moved", source=str(source), target=str(target))
