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
    "columns": Annotated[
        _Texts,
        Option(
            "--column",
            metavar="FIELD=NAME",
            help="Which column holds a field, by its name or its position from 1. `features.genres=3` names a feature,"
            " and `rating=` leaves a field unread. Among interactions, `title` and `features.NAME` describe the item.",
        ),
    ],
    "constants": Annotated[
        _Texts, Option("--set", metavar="FIELD=VALUE", help="One value for every row: a user, an event type.")
    ],
    "lists": Annotated[
        _Texts,
        Option(
            "--list",
            metavar="NAME[=SEP]",
            help="That column holds lists, parted by commas or SEP. A list of items gives a row for each.",
        ),
    ],
    "join": Annotated[
        Path | None, Option(metavar="FILE", help="Take missing columns from this file, which has one row for each id.")
    ],
    "ignore": Annotated[_Texts, Option(metavar="NAME", help="Leave a column out, or all the fields within it.")],
    "as_text": Annotated[_Texts, Option(metavar="NAME", help="Keep a feature's cells as text.")],
    "as_date": Annotated[_Texts, Option(metavar="NAME", help="Read a feature's numbers as dates.")],
    "lowercase": Annotated[_Texts, Option(metavar="NAME", help="Put a column in lower case.")],
    "fill_down": Annotated[
        _Texts, Option(metavar="NAME", help="An empty cell repeats the one above, as where a sheet had merged cells.")
    ],
    "guests": Annotated[
        bool | None,
        Option(
            "--guests/--no-guests",
            help="Whether an order with no buyer is a user of its own, as by default, or a bad row.",
        ),
    ],
    "skip_bad_rows": Annotated[bool | None, Option("--skip-bad-rows", help="Take the good rows and count the bad.")],
    "exact_ids": Annotated[
        bool | None,
        Option(
            "--exact-ids",
            help="Take ids as written. Otherwise spaces around them are dropped, a column of ids like 14850.0 loses"
            " the .0, NULL among numbers is a missing id, and 1.23457E+12 or a last row called Total is a bad row.",
        ),
    ],
    "header": Annotated[bool | None, Option("--header/--no-header", help="Whether the first row is names.")],
    "separator": Annotated[
        str | None, Option(metavar="S", help="Up to three characters, or tab, space, comma, semicolon or pipe.")
    ],
    "encoding": Annotated[
        str | None,
        Option(metavar="NAME", help="Such as cp1250. Otherwise it is Unicode, or is guessed with a warning."),
    ],
    "date_order": Annotated[
        DateOrder | None, Option(help="How to read 01/02/2024, where no other date in the column tells.")
    ],
    "decimal": Annotated[DecimalMark | None, Option(help="How to read 1,234 or 1.234, where no other number tells.")],
    "part": Annotated[str | None, Option(metavar="NAME", help="One sheet, file in a zip, or list in a JSON document.")],
    "replace": Annotated[
        bool | None,
        Option(
            "--replace",
            help="The items are the whole catalogue. Absent and skipped ones become unavailable, and an empty cell"
            " clears its feature. `hidden` stays, and so does a feature for which the file has no column.",
        ),
    ],
    "force": Annotated[
        bool | None,
        Option("--force", help="Replace even if the file stops within a row, or lacks over half of the catalogue."),
    ],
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
