"""The options that several commands take, and the database that they work on."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from ingest.options import DateOrder, DecimalMark
from store.domain.errors import InvalidError

if TYPE_CHECKING:
    from store.domain.settings import Settings
    from store.sql.database import Database

DEFAULT_DATASET = "default"
DatasetOption = Annotated[str, Option("--dataset", metavar="NAME", help="The dataset to work on.")]
JsonOption = Annotated[bool, Option("--json", help="Print JSON instead of tables.")]

Columns = Annotated[list[str] | None, Option("--column", metavar="FIELD=NAME", help="Which column holds a field.")]
Constants = Annotated[
    list[str] | None, Option("--set", metavar="FIELD=VALUE", help="One value for every row: a user, an event type.")
]
Lists = Annotated[
    list[str] | None, Option("--list", metavar="NAME[=SEP]", help="That column holds lists, parted by commas or SEP.")
]
Join = Annotated[Path | None, Option(metavar="FILE", help="Take missing columns from this file, by a shared id.")]
FillDown = Annotated[list[str] | None, Option(metavar="NAME", help="An empty cell repeats the one above.")]
Guests = Annotated[
    bool | None, Option("--guests/--no-guests", help="Whether an order with no buyer is kept, as by default.")
]
Ignored = Annotated[list[str] | None, Option("--ignore", metavar="NAME", help="Leave a column out.")]
SkipBadRows = Annotated[bool, Option("--skip-bad-rows", help="Take the good rows and count the bad.")]
ExactIds = Annotated[bool, Option("--exact-ids", help="Take ids exactly as they are written.")]
Header = Annotated[bool | None, Option("--header/--no-header", help="Whether the first row is names.")]
Separator = Annotated[str | None, Option(metavar="S", help="Up to three characters, or tab or space.")]
Encoding = Annotated[str | None, Option(metavar="NAME", help="Such as cp1250.")]
Dates = Annotated[DateOrder | None, Option(help="How to read 01/02/2024.")]
Decimals = Annotated[DecimalMark | None, Option(help="How to read 1,234.")]
Part = Annotated[str | None, Option(metavar="NAME", help="One sheet, file in a zip, or list in a JSON document.")]


def checked_id(text: str, label: str) -> str:
    """Validate an argument by the same rules as an id in a request."""
    from pydantic import TypeAdapter, ValidationError

    from store.domain.records import IdText

    try:
        return TypeAdapter(IdText).validate_python(text)
    except ValidationError as error:
        raise InvalidError(f"{label}: {error.errors()[0]['msg']}.") from None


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
