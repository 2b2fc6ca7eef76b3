"""Bringing a database to the schema that this release uses."""

import time
from importlib.resources import files

from sqlalchemy import Connection, exc, inspect, text

from store.domain.errors import ConflictError
from store.domain.settings import Settings
from store.sql.database import Database
from store.sql.locks import lock_migrations

REVISION = "0002"


def open_database(settings: Settings) -> Database:
    """Connect, and make sure of the schema.

    An empty database and a SQLite file are migrated here. An older PostgreSQL schema is left for `whyrec migrate`,
    because other processes may still be using it.
    """
    db = Database(settings.database, settings.database_timeout_seconds)
    found = schema_revision(db)
    if found != REVISION:
        if found is not None and found < REVISION and not db.is_sqlite:
            raise ConflictError(
                f"The database has schema {found} and this release needs {REVISION}. Run whyrec migrate."
            )
        migrate(db)
    elif db.is_sqlite:
        # A backup that has been restored may be in another mode, where readers and writers wait for each other.
        _use_write_ahead_log(db)
    return db


def schema_revision(db: Database) -> str | None:
    with db.read() as connection:
        return _revision(connection)


def migrate(db: Database) -> None:
    if db.is_sqlite:
        _use_write_ahead_log(db)
    with db.write(slow=True) as connection:
        upgrade(connection)


def upgrade(connection: Connection) -> None:
    """Upgrade within the caller's transaction. Processes that start together take turns."""
    from alembic import command
    from alembic.config import Config

    lock_migrations(connection)
    found = _revision(connection)
    if found is not None and found > REVISION:
        raise ConflictError(f"The database has schema {found}, from a later release than this. Upgrade whyrec.")
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(files("migrations")).replace("%", "%%"))
    command.upgrade(config, "head")


def _revision(connection: Connection) -> str | None:
    if not inspect(connection).has_table("alembic_version"):
        return None
    return connection.scalar(text("SELECT version_num FROM alembic_version"))


def _use_write_ahead_log(db: Database) -> None:
    # SQLite does not wait for the lock that this change needs, so the waiting is done here.
    for tries_left in reversed(range(100)):
        with db.connect() as connection:
            try:
                connection.exec_driver_sql("PRAGMA journal_mode = WAL")
                return
            except exc.OperationalError:
                if not tries_left:
                    raise
        time.sleep(0.05)
