"""Options for importing and exporting files. An option that is left out is detected from the file."""

import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import IO

from store.domain.kinds import Kind
from store.domain.limits import MAX_UNPACKED_BYTES


class DateOrder(StrEnum):
    """Whether the day or the month comes first in a date such as 01/02/2024."""

    DAY_FIRST = "dmy"
    MONTH_FIRST = "mdy"


class DecimalMark(StrEnum):
    """The sign between a number's whole part and its fraction."""

    POINT = "point"
    COMMA = "comma"


class ExportFormat(StrEnum):
    """The file formats that an export can have."""

    CSV = "csv"
    JSONL = "jsonl"
    PARQUET = "parquet"


@dataclass(frozen=True)
class ReadOptions:
    """The options of one import. A column is given by its name or by its position, counted from 1."""

    kind: Kind | None = None
    columns: Sequence[str] = ()
    """Each is `FIELD=NAME`. An empty NAME leaves the field unset, and `features.x=NAME` makes the feature x."""
    ignore: Sequence[str] = ()
    as_text: Sequence[str] = ()
    skip_bad_rows: bool = False
    exact_ids: bool = False
    header: bool | None = None
    separator: str | None = None
    encoding: str | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    part: str | None = None
    """The sheet of a workbook, the file in a zip or the list in a JSON document."""
    constants: Sequence[str] = ()
    """Each is `FIELD=VALUE`: one value for every row."""
    lists: Sequence[str] = ()
    """Each is `NAME` or `NAME=SEPARATOR`: a column whose cells hold lists."""
    as_date: Sequence[str] = ()
    lowercase: Sequence[str] = ()
    fill_down: Sequence[str] = ()
    guests: bool | None = None
    """Whether an order with no buyer gets a user of its own. By default it does."""
    join: Path | IO[bytes] | None = None
    """A second file, from which missing columns are taken."""
    replace: bool = False
    """Whether the files of items are the whole catalogue."""
    force: bool = False
    """Whether they may take away over half of it."""
    clear: Sequence[str] = ()
    """Features that `replace` clears even if the file no longer has a column for them."""
    most_unpacked_bytes: int = MAX_UNPACKED_BYTES
    filename: str | None = None
    """The name of an upload, as a hint."""
    among_several: bool = False
    """Whether other files share these options, so that one which names a column that this file lacks is no error."""
    in_query: bool = False
    """Whether messages spell options as query parameters rather than as flags."""

    def syntax(self, option: str, value: str | bool = True) -> str:
        """Write an option as this caller would type it."""
        if self.in_query:
            return f"{option}={str(value).lower() if isinstance(value, bool) else value}"
        flag = option.replace("_", "-")
        if isinstance(value, bool):
            return f"--{flag}" if value else f"--no-{flag}"
        if re.fullmatch(r"[\w=.,:/@+-]+", value):
            return f"--{flag} {value}"
        return f"--{flag} {shlex.quote(value)}" if re.search(r'[$`"\\!]', value) else f'--{flag} "{value}"'
