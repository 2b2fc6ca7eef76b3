"""The options that say how to read a file, for the commands that read one."""

from collections.abc import Callable
from functools import wraps
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any, TypeAlias

from typer import Option

from ingest.options import DateOrder, DecimalMark, ReadOptions
from store.domain.kinds import Kind

Command: TypeAlias = Callable[..., None]
_Texts: TypeAlias = list[str] | None

_OPTIONS: dict[str, Any] = {
    "kind": Annotated[
        Kind | None, Option("--kind", metavar="KIND", help=f"{', '.join(Kind)}. Told from the contents, if left out.")
    ],
    "columns": Annotated[_Texts, Option("--column", metavar="FIELD=NAME", help="Which column holds a field.")],
    "constants": Annotated[
        _Texts, Option("--set", metavar="FIELD=VALUE", help="One value for every row: a user, an event type.")
    ],
    "lists": Annotated[
        _Texts, Option("--list", metavar="NAME[=SEP]", help="That column holds lists, parted by commas or SEP.")
    ],
    "join": Annotated[Path | None, Option(metavar="FILE", help="Take missing columns from this file, by a shared id.")],
    "ignore": Annotated[_Texts, Option(metavar="NAME", help="Leave a column out.")],
    "as_text": Annotated[_Texts, Option(metavar="NAME", help="Keep a feature's cells as text.")],
    "as_date": Annotated[_Texts, Option(metavar="NAME", help="Read a feature's numbers as dates.")],
    "lowercase": Annotated[_Texts, Option(metavar="NAME", help="Put a column in lower case.")],
    "fill_down": Annotated[_Texts, Option(metavar="NAME", help="An empty cell repeats the one above.")],
    "guests": Annotated[
        bool | None, Option("--guests/--no-guests", help="Whether an order with no buyer is kept, as by default.")
    ],
    "skip_bad_rows": Annotated[bool | None, Option("--skip-bad-rows", help="Take the good rows and count the bad.")],
    "exact_ids": Annotated[bool | None, Option("--exact-ids", help="Take ids exactly as they are written.")],
    "header": Annotated[bool | None, Option("--header/--no-header", help="Whether the first row is names.")],
    "separator": Annotated[str | None, Option(metavar="S", help="Up to three characters, or tab or space.")],
    "encoding": Annotated[str | None, Option(metavar="NAME", help="Such as cp1250.")],
    "date_order": Annotated[DateOrder | None, Option(help="How to read 01/02/2024.")],
    "decimal": Annotated[DecimalMark | None, Option(help="How to read 1,234.")],
    "part": Annotated[str | None, Option(metavar="NAME", help="One sheet, file in a zip, or list in a JSON document.")],
    "replace": Annotated[
        bool | None, Option("--replace", help="The items are the whole catalogue: absent ones become unavailable.")
    ],
    "force": Annotated[bool | None, Option("--force", help="Replace even if that takes away over half of it.")],
}
"""By their fields in `ReadOptions`."""


def reads_files(*, without: tuple[str, ...] = ()) -> Callable[[Command], Command]:
    """A decorator that gives a command these options. It gets them together, as its first parameter."""
    names = [name for name in _OPTIONS if name not in without]

    def decorate(command: Command) -> Command:
        @wraps(command)
        def with_options(**given: Any) -> None:
            chosen = {name: value for name in names if (value := given.pop(name)) is not None}
            command(ReadOptions(**chosen), **given)

        _, *own = signature(command).parameters.values()
        added = [Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=_OPTIONS[name]) for name in names]
        with_options.__signature__ = Signature([*own, *added])  # type: ignore[attr-defined]
        return with_options

    return decorate
