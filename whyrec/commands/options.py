"""The options that all data commands take, and the database that they work on."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from store.settings import Settings
    from store.sql.database import Database

DEFAULT_DATASET = "default"
DatasetOption = Annotated[str, typer.Option("--dataset", help="The dataset to work on.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON instead of tables.")]


def command_settings() -> "Settings":
    """Read the settings, and keep routine log lines out of a command's output."""
    from store.logs import configure_logs
    from store.settings import read_settings

    settings = read_settings()
    configure_logs(settings.log_level if "log_level" in settings.model_fields_set else "warning")
    return settings


@contextmanager
def database() -> Iterator["Database"]:
    from store.sql.schema import open_database

    with closing(open_database(command_settings())) as db:
        yield db
