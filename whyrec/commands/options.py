"""The options that several commands take, and the database that they work on."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from store.domain.errors import InvalidError

if TYPE_CHECKING:
    from store.domain.settings import Settings
    from store.sql.database import Database

DEFAULT_DATASET = "default"
DatasetOption = Annotated[str, Option("--dataset", metavar="NAME", help="The dataset to work on.")]
OutputOption = Annotated[Path | None, Option("--output", "-o", help="A file, instead of standard output.")]
JsonOption = Annotated[bool, Option("--json", help="Print JSON instead of tables.")]


@contextmanager
def validating(label: str = "") -> Iterator[None]:
    """Refuse in one line what a request's rules refuse within the block. The field's name follows `label`."""
    from pydantic import ValidationError

    try:
        yield
    except ValidationError as error:
        first = error.errors()[0]
        raise InvalidError(f"{label}{'.'.join(map(str, first['loc']))}: {first['msg']}.") from None


def checked_id(text: str, label: str) -> str:
    from pydantic import TypeAdapter

    from store.domain.records import IdText

    with validating(label):
        return TypeAdapter(IdText).validate_python(text)


def command_settings() -> "Settings":
    """Read the settings, and keep routine log lines out of a command's output."""
    from store.domain.logs import configure_logs
    from store.domain.settings import read_settings

    settings = read_settings()
    configure_logs(settings.log_level if "log_level" in settings.model_fields_set else "warning")
    return settings


@contextmanager
def database() -> Iterator["Database"]:
    from store.sql.schema import open_database

    with closing(open_database(command_settings())) as db:
        yield db
