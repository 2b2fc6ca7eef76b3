"""Checks at the start that a database can serve whyrec. Each refusal is one sentence that says what to do."""

from collections.abc import Set

import structlog
from sqlalchemy import Connection, text

from store.domain.errors import ConflictError
from store.sql.database import is_sqlite
from store.sql.tables import datasets, metadata, snapshot_chunks

OLDEST_POSTGRESQL = 12
_UNICODE_ENCODINGS = ("UTF8", "SQL_ASCII")
"""SQL_ASCII stores the bytes that it is given, which are UTF-8."""
_MISSING_RIGHTS = """
    SELECT privilege || ' on the table ' || name
    FROM unnest(CAST(:tables AS text[])) name, unnest(ARRAY['SELECT', 'INSERT', 'UPDATE', 'DELETE']) privilege
    WHERE NOT has_table_privilege(name, privilege)
    UNION ALL
    SELECT 'USAGE on the sequence ' || sequence
    FROM unnest(CAST(:numbered AS text[]), CAST(:numbers AS text[])) numbered(name, number),
    pg_get_serial_sequence(name, number) sequence
    WHERE NOT has_sequence_privilege(sequence, 'USAGE, UPDATE')
"""

log = structlog.get_logger()


def check_owner(present: Set[str]) -> None:
    """Refuse a database in which another application has tables of whyrec's names, Alembic's among them."""
    if {"alembic_version", datasets.name, snapshot_chunks.name} <= present:
        return
    if taken := sorted(present & {"alembic_version", *metadata.tables}):
        raise ConflictError(foreign_table(taken[0]))


def foreign_table(name: str) -> str:
    return (
        f"The table {name} belongs to another application, so give whyrec a database of its own, or on"
        " PostgreSQL a schema of its own with ?options=-csearch_path=SCHEMA in the URL."
    )


def check_new(connection: Connection) -> None:
    """Refuse a PostgreSQL database in which whyrec's tables should not, or cannot, be made."""
    if is_sqlite(connection):
        return
    version = connection.dialect.server_version_info or ()
    if version < (OLDEST_POSTGRESQL,):
        raise ConflictError(f"This is PostgreSQL {version[0]}, and whyrec needs {OLDEST_POSTGRESQL} or later.")
    if encoding := _narrow_encoding(connection):
        raise ConflictError(
            f"The database's encoding is {encoding}, which cannot hold every id, so make one with"
            " CREATE DATABASE whyrec ENCODING 'UTF8' TEMPLATE template0."
        )
    role, schema, may_create = connection.exec_driver_sql(
        "SELECT current_user, current_schema(), has_schema_privilege(current_schema(), 'CREATE')"
    ).one()
    if schema is None:
        raise ConflictError(f"The role {role} may use no schema in its search_path, so create one or grant it USAGE.")
    if not may_create:
        raise ConflictError(
            f"The role {role} may not create tables, so have the owner run GRANT CREATE ON SCHEMA {schema} TO {role}."
        )


def check_in_use(connection: Connection) -> None:
    """Refuse a role that cannot use whyrec's tables on PostgreSQL, and warn of what will work only in part."""
    role, may_stage = connection.exec_driver_sql(
        "SELECT current_user, has_database_privilege(current_database(), 'TEMPORARY')"
    ).one()
    columns = [column for table in metadata.tables.values() for column in table.primary_key]
    numbers = {column.table.name: column.name for column in columns if column is column.table.autoincrement_column}
    names = {"tables": list(metadata.tables), "numbered": list(numbers), "numbers": list(numbers.values())}
    if missing := connection.scalar(text(_MISSING_RIGHTS), names):
        raise ConflictError(
            f"The role {role} lacks {missing}, so grant it SELECT, INSERT, UPDATE and DELETE on whyrec's tables,"
            " and USAGE on their sequences."
        )
    if not may_stage:
        log.warning("imports_unavailable", cause=f"The role {role} lacks TEMPORARY on the database.")
    if encoding := _narrow_encoding(connection):
        log.warning("database_not_unicode", cause=f"Text that {encoding} cannot hold is refused. Move to UTF8.")


def _narrow_encoding(connection: Connection) -> str | None:
    encoding = connection.exec_driver_sql("SHOW server_encoding").scalar()
    return None if encoding in _UNICODE_ENCODINGS else encoding
