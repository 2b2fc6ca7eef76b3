"""Bringing a database to the schema that this release uses, and telling whether this release may use a later one."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.resources import files
from typing import TYPE_CHECKING, NamedTuple, Self

from sqlalchemy import Connection, exc, inspect, text

from store.domain.errors import ConflictError, UnavailableError
from store.domain.settings import Settings
from store.sql import suitability
from store.sql.database import Database, allow_slow, cause_of, transaction
from store.sql.locks import lock_migrations, try_lock_migrations
from store.sql.misplaced import move_misplaced_database

if TYPE_CHECKING:
    from alembic.config import Config

REVISION = "0012"
OLDEST_SERVED = "0007"
"""That of the oldest release whose processes can go on using a database of this one."""
LAST_WITH_DOWNTIME = "0007"
"""The migrations after this one are made of `store.sql.migration_steps`."""
_TURN_POLL_SECONDS = 0.2
_VERSIONS = "SELECT * FROM alembic_version"


class _Schema(NamedTuple):
    """What a database says of itself. Release 0.2.0 reads `version_num` alone, and works only if that is its own."""

    oldest_served: str
    """The column `version_num`."""
    revision: str
    """The column `migrated_to`, or until that is filled, `version_num`."""

    @classmethod
    def of(cls, row: Sequence[str]) -> Self:
        return cls(row[0], row[-1] or row[0])

    @property
    def is_usable(self) -> bool:
        return self.oldest_served <= REVISION <= self.revision

    @property
    def is_too_new(self) -> bool:
        return self.oldest_served > REVISION

    @property
    def refusal(self) -> str:
        if self.is_too_new:
            return f"The database has schema {max(self)}, from a later release than this. Upgrade whyrec."
        return f"The database has schema {self.revision} and this release needs {REVISION}. Run whyrec migrate."


class SchemaWatch:
    """What a running process last saw of the schema, so that it stops work on one that it could damage."""

    def __init__(self, db: Database) -> None:
        self._db = db
        self._fault: str | None = None

    def refresh(self) -> None:
        self._fault = schema_fault(self._db)

    def check(self) -> None:
        if self._fault:
            raise UnavailableError(self._fault)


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
        if found and not db.is_sqlite:
            raise ConflictError(found.refusal)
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
    if not (rows := db.lookup(_VERSIONS, {})):
        raise UnavailableError("The database names no schema, as while it is being restored.")
    found = _Schema.of(rows[0])
    return None if found.is_usable else found.refusal


def migrate(db: Database) -> str:
    """Bring a database to this release's schema, or leave it at a later one that may be used. Return which."""
    # Before anything is changed, as the file may be another application's.
    found = _read_schema(db)
    if db.is_sqlite:
        _use_write_ahead_log(db)
    with _refusing_on_errors():
        if found and not db.is_sqlite:
            with _turn_to_migrate(db), db.connect() as connection:
                _upgrade_under_traffic(connection)
        else:
            with db.write(slow=True) as connection:
                upgrade(connection)
    return max(found.revision, REVISION) if found else REVISION


def upgrade(connection: Connection, revision: str = "head") -> None:
    """Upgrade within the caller's transaction, which locks others out. Processes that start together take turns."""
    from alembic import command

    lock_migrations(connection)
    found = _schema(connection)
    if found is None:
        suitability.check_new(connection)
    elif not _is_due(found):
        return
    else:
        # Alembic goes by this column. No other transaction sees what it holds meanwhile.
        connection.execute(text("UPDATE alembic_version SET version_num = :revision"), {"revision": found.revision})
    command.upgrade(_alembic_config(connection), revision)
    if revision == "head":
        _stamp(connection, REVISION)


def _upgrade_under_traffic(connection: Connection) -> None:
    """Let each step commit by itself. The schema is named last, so a run that is cut short is repeated whole."""
    from alembic import command
    from alembic.migration import MigrationContext
    from alembic.operations import Operations
    from alembic.script import ScriptDirectory

    config = _alembic_config(connection)
    with transaction(connection, slow=True):
        found = _schema(connection)
        if not (found and _is_due(found)):
            return
        if found.revision < LAST_WITH_DOWNTIME:
            command.upgrade(config, LAST_WITH_DOWNTIME)
        elif found.revision > LAST_WITH_DOWNTIME:
            # The releases that the new schema shuts out must learn so before it changes.
            _stamp(connection, found.revision)
    due = ScriptDirectory.from_config(config).iterate_revisions("head", max(found.revision, LAST_WITH_DOWNTIME))
    with Operations.context(MigrationContext.configure(connection)):
        for script in reversed(list(due)):
            script.module.upgrade()
            assert not connection.in_transaction(), f"Migration {script.revision} must use store.sql.migration_steps."
    with transaction(connection):
        _stamp(connection, REVISION)


@contextmanager
def _turn_to_migrate(db: Database) -> Iterator[None]:
    """Keep other migrations out, by a lock in an idle transaction, since a pooler keeps no other kind.

    It polls, because the one whose turn it is could not build an index while a statement waited for the lock.
    """
    while True:
        with db.write() as connection:
            if try_lock_migrations(connection):
                allow_slow(connection)
                yield
                return
        time.sleep(_TURN_POLL_SECONDS)


def _is_due(found: _Schema) -> bool:
    """Say whether there is anything to migrate, or refuse a schema that shuts this release out."""
    if found.is_too_new:
        raise ConflictError(found.refusal)
    return not found.is_usable


def _stamp(connection: Connection, revision: str) -> None:
    stamp = text("UPDATE alembic_version SET migrated_to = :revision, version_num = :oldest")
    connection.execute(stamp, {"revision": revision, "oldest": OLDEST_SERVED})


def _alembic_config(connection: Connection) -> "Config":
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(files("migrations")).replace("%", "%%"))
    return config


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
