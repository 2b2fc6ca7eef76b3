"""A Dask worker's own way into the database.

Whoever can reach Dask can run code on its workers, so their role must be unable to change anything. Its URL is in each
worker's environment and is never sent anywhere, which keeps the password out of Dask's tasks, logs and dashboard.
"""

from collections.abc import Callable
from contextlib import closing, suppress
from typing import NamedTuple, TypeVar

from sqlalchemy import Connection, exc, text

from store.domain.errors import InvalidError, UnavailableError
from store.domain.settings import read_settings
from store.reading.scans import export_moment, join_moment
from store.sql.database import Database, cause_of
from store.sql.tables import interactions, metadata
from worker.cluster.connection import ClusterError

Result = TypeVar("Result")

_SETTING = "WHYREC_DASK_DATABASE_URL"
_SAME_PLACE = f"{_SETTING} must lead to the same server, database and schema as WHYREC_DATABASE_URL, and to no replica."
# A member of a role can switch to it, even without inheriting its rights.
_EXCESS_RIGHTS = """
    WITH own AS (SELECT * FROM pg_roles WHERE pg_has_role(oid, 'MEMBER')),
    tables AS (SELECT * FROM pg_class WHERE relnamespace = :schema AND relname = ANY(CAST(:tables AS name[])))
    SELECT 1, 'is a superuser' FROM own WHERE rolsuper
    UNION ALL SELECT 2, 'may create roles' FROM own WHERE rolcreaterole
    UNION ALL SELECT 3, 'is a member of ' || rolname FROM own
        WHERE rolname IN ('pg_write_server_files', 'pg_execute_server_program')
    UNION ALL SELECT 4, 'owns the table ' || relname FROM own, tables WHERE relowner = own.oid
    UNION ALL SELECT 5, 'owns the schema ' || nspname FROM own, pg_namespace n
        WHERE n.oid = :schema AND nspowner = own.oid
    UNION ALL SELECT 6, 'has ' || privilege || ' on the table ' || relname
        FROM own, tables, unnest(ARRAY['INSERT', 'UPDATE', 'DELETE', 'TRUNCATE', 'TRIGGER']) privilege
        WHERE CASE WHEN privilege IN ('INSERT', 'UPDATE') THEN has_any_column_privilege(own.oid, tables.oid, privilege)
            ELSE has_table_privilege(own.oid, tables.oid, privilege) END
    ORDER BY 1, 2 LIMIT 1
"""
_READING_RIGHTS = """
    SELECT current_user, relnamespace, CAST(relnamespace AS regnamespace), has_schema_privilege(relnamespace, 'USAGE'),
        has_table_privilege(oid, 'SELECT'), row_security_active(oid), oid = to_regclass(relname)
    FROM pg_class WHERE oid = :table
"""


class Moment(NamedTuple):
    """The database as one open transaction sees it."""

    snapshot: str
    table: int
    """The oid of the table of events."""

    @classmethod
    def of(cls, connection: Connection) -> "Moment":
        table = connection.exec_driver_sql(f"SELECT CAST(to_regclass('{interactions.name}') AS oid)").scalar_one()
        return cls(export_moment(connection), table)


class _RefusalError(Exception):
    """Its message follows the name of the Dask worker."""


def read_at(moment: Moment, worker: str, read: Callable[[Database, Connection], Result]) -> Result:
    """Call `read` in a transaction that sees that moment, with a role that may read the events and change nothing.

    An outage after it has begun is raised as `ConnectionError`, so that it is tried again.
    """
    # Errors are raised anew outside their handlers. Dask would otherwise send on the driver's as their context.
    has_begun = False
    try:
        with closing(_open()) as db, db.read(slow=True) as connection:
            _join(connection, moment)
            _check_role(connection, moment.table)
            has_begun = True
            return read(db, connection)
    except _RefusalError as refusal:
        failure: Exception = ClusterError(f"The Dask worker at {worker} {refusal}")
    except UnavailableError as error:
        cause = str(error).removeprefix("The database is unavailable: ").rstrip(".")
        if has_begun:
            failure = ConnectionError(f"The worker at {worker} lost the database: {cause}.")
        else:
            failure = ClusterError(
                f"The Dask worker at {worker} cannot connect to the database: {cause}. Check its {_SETTING}, and that"
                " the network and pg_hba.conf let it in."
            )
    raise failure


def _open() -> Database:
    try:
        settings = read_settings()
    except InvalidError as error:
        raise _RefusalError(f"has a wrong setting. {error}") from None
    if not (url := settings.dask_database_url):
        raise _RefusalError(
            f"reads the events itself, and has no {_SETTING}. Make a role for it with CREATE ROLE whyrec_reader LOGIN"
            " PASSWORD '…'; GRANT SELECT ON interactions TO whyrec_reader; and start it with that role's URL."
        )
    # With an @ in the password, the rest of it would be taken for the host, and named in the driver's error.
    if url.startswith("postgres") and url.count("@") < 2:
        with suppress(InvalidError):
            return Database(url, settings.database_timeout_seconds)
    raise _RefusalError(
        f"has a {_SETTING} that cannot be used. Write postgresql://role:password@host/database, with %40 for an @ in"
        " the password."
    )


def _join(connection: Connection, moment: Moment) -> None:
    try:
        join_moment(connection, moment.snapshot)
    except exc.DBAPIError as error:
        if error.connection_invalidated:
            raise
        raise _RefusalError(f"cannot join the job's snapshot: {cause_of(error)}. {_SAME_PLACE}") from None


def _check_role(connection: Connection, table: int) -> None:
    if not (rights := connection.execute(text(_READING_RIGHTS), {"table": table}).first()):
        raise _RefusalError(f"finds no table of events. {_SAME_PLACE}")
    role, schema, schema_name, may_use_schema, may_select, is_filtered, is_on_path = rights
    has_role = f"has the database role {role}, which"
    if excess := connection.execute(text(_EXCESS_RIGHTS), {"schema": schema, "tables": list(metadata.tables)}).first():
        _, right = excess
        raise _RefusalError(
            f"{has_role} {right}. Whoever can reach Dask can use that role, so put one in {_SETTING} that has only"
            " SELECT on the table interactions."
        )
    if not may_use_schema:
        raise _RefusalError(
            f"{has_role} cannot see whyrec's tables. Run GRANT USAGE ON SCHEMA {schema_name} TO {role}."
        )
    if not is_on_path:
        raise _RefusalError(
            f"{has_role} looks for whyrec's tables in another schema."
            f" Run ALTER ROLE {role} SET search_path = {schema_name}."
        )
    if not may_select:
        raise _RefusalError(f"{has_role} may not read the events. Run GRANT SELECT ON interactions TO {role}.")
    if is_filtered:
        raise _RefusalError(f"{has_role} row security may keep from some events. Run ALTER ROLE {role} BYPASSRLS.")
