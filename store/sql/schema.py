"""Bringing a database to the schema that this release uses."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.resources import files
from typing import NamedTuple, Self

from sqlalchemy import Connection, exc, inspect, text

from store.domain.errors import ConflictError, UnavailableError
from store.domain.settings import Settings
from store.sql import checkpoint_tables, embedding_tables, import_tables, suitability  # noqa: F401 (all must be known)
from store.sql.database import Database, cause_of
from store.sql.locks import lock_migrations
from store.sql.misplaced import move_misplaced_database

REVISION = "0012"
OLDEST_SERVED = "0007"
"""That of the oldest release whose processes can go on using a database of this one."""
_VERSIONS = "SELECT * FROM alembic_version"


class _Schema(NamedTuple):
    """What a database says of itself. Release 0.2.0 reads `version_num` alone, and works only if that is its own."""

    oldest_served: str
    """The column `version_num`."""
    revision: str
    """The column `migrated_to`, or before there was one, `version_num`."""

    @classmethod
    def of(cls, row: Sequence[str]) -> Self:
        return cls(row[0], row[-1])

    @property
    def is_usable(self) -> bool:
        return self.oldest_served <= REVISION <= self.revision


def open_database(settings: Settings) -> Database:
    """Connect, and make sure of the schema and of the role's rights.

    An empty database and a SQLite file are migrated here. An older PostgreSQL schema is left for `whyrec migrate`,
    because other processes may still be using it.
    """
    move_misplaced_database(settings)
    db = Database(settings.database, settings.database_timeout_seconds)
    try:
        _prepare(db)
    except BaseException:
        db.close()
        raise
    return db


def _prepare(db: Database) -> None:
    found = _read_schema(db)
    if not (found and found.is_usable):
        if found and found.revision < REVISION and not db.is_sqlite:
            raise ConflictError(
                f"The database has schema {found.revision} and this release needs {REVISION}. Run whyrec migrate."
            )
        migrate(db)
    elif db.is_sqlite:
        # A backup that has been restored may be in another mode, where readers and writers wait for each other.
        _use_write_ahead_log(db)
    else:
        with db.read() as connection:
            suitability.check_in_use(connection)


def _read_schema(db: Database) -> _Schema | None:
    with _refusing_on_errors(), db.read() as connection:
        return _schema(connection)


def schema_fault(db: Database) -> str | None:
    """Say why a running process can no longer use its database, if it cannot."""
    rows = db.lookup(_VERSIONS, {})
    if len(rows) == 1 and _Schema.of(rows[0]).is_usable:
        return None
    return f"The database has schema {', '.join(map(max, rows))} and this release needs {REVISION}."


def migrate(db: Database) -> None:
    # Before anything is changed, as the file may be another application's.
    _read_schema(db)
    if db.is_sqlite:
        _use_write_ahead_log(db)
    with _refusing_on_errors(), db.write(slow=True) as connection:
        upgrade(connection)


def upgrade(connection: Connection, revision: str = "head") -> None:
    """Upgrade within the caller's transaction. Processes that start together take turns."""
    from alembic import command
    from alembic.config import Config

    lock_migrations(connection)
    found = _schema(connection)
    if found is None:
        suitability.check_new(connection)
    elif found.is_usable:
        return
    elif max(found) > REVISION:
        raise ConflictError(f"The database has schema {max(found)}, from a later release than this. Upgrade whyrec.")
    else:
        # Alembic goes by this column. No other transaction sees what it holds meanwhile.
        connection.execute(text("UPDATE alembic_version SET version_num = :revision"), {"revision": found.revision})
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(files("migrations")).replace("%", "%%"))
    try:
        command.upgrade(config, revision)
    except TimeoutError as error:
        raise UnavailableError(str(error)) from None
    if revision == "head":
        stamp = text("UPDATE alembic_version SET migrated_to = version_num, version_num = :oldest")
        connection.execute(stamp, {"oldest": OLDEST_SERVED})


def _schema(connection: Connection) -> _Schema | None:
    present = set(inspect(connection).get_table_names())
    suitability.check_owner(present)
    row = connection.execute(text(_VERSIONS)).first() if "alembic_version" in present else None
    return _Schema.of(row) if row else None


@contextmanager
def _refusing_on_errors() -> Iterator[None]:
    """Whatever the database refuses at the start, such as an option in its URL, is said in one line."""
    try:
        yield
    except exc.DBAPIError as error:
        raise UnavailableError(f"The database cannot be used: {cause_of(error)}") from None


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
