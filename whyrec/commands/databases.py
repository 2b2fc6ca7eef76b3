"""`whyrec migrate`, `whyrec backup` and `whyrec copy-database`."""

from contextlib import closing
from pathlib import Path
from typing import Annotated

from typer import Argument

from whyrec.commands.options import JsonOption, command_settings
from whyrec.output.terminal import print_json, print_table, progress_bar, say


def migrate() -> None:
    """Bring the database to this release's schema.

    On PostgreSQL its role needs CREATE on the schema, and must own the tables. The role of servers and workers needs
    SELECT, INSERT, UPDATE and DELETE on the tables, USAGE on their sequences, and TEMPORARY on the database for
    imports. To use a schema, add ?options=-csearch_path=SCHEMA to the URL. Behind PgBouncer, set the role's search_path
    instead.
    """
    from store.sql import schema
    from store.sql.database import Database
    from store.sql.misplaced import move_misplaced_database

    settings = command_settings()
    move_misplaced_database(settings)
    with closing(Database(settings.database, settings.database_timeout_seconds)) as db:
        revision = schema.migrate(db)
    say(f"The database has schema {revision}.")


def backup(file: Annotated[Path, Argument(help="A file that does not exist yet.")]) -> None:
    """Back up the SQLite database, with its keys, jobs and models. The server may be running."""
    from store.sql import copying

    copying.back_up(command_settings(), file)
    say(f"Backed up to {file}. To restore it, copy it to whyrec.db in an empty data folder.")


def copy_database(
    url: Annotated[str, Argument(help="An empty PostgreSQL database: postgresql://user:password@host/database.")],
    as_json: JsonOption = False,
) -> None:
    """Copy the SQLite database to PostgreSQL, with its keys, jobs and models. Stop the server first.

    It copies all or nothing, and leaves the SQLite file in place.
    """
    from store.sql import copying

    with progress_bar() as progress:
        counts = copying.copy_database(command_settings(), url, progress)
    if as_json:
        print_json({"rows": counts})
    else:
        print_table(["Table", "Rows"], counts.items())
        say("Copied. Set WHYREC_DATABASE_URL to the new database, and start whyrec again.")
