"""The output of every format's reader: named columns of text, in chunks."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, time
from json import dumps
from typing import Any

import numpy as np
import pyarrow as pa

from ingest.names import is_export
from ingest.report import FileError
from store.domain.limits import MAX_FILE_COLUMNS, MAX_FILE_VALUES

NOT_A_NUMBER = "NaN\0"
"""A typed NaN. The NUL tells it from the text `NaN`, which may be an id."""
LINE_FORMATS = ("csv", "jsonl")
"""Those that do not mark their own end."""
TOO_MANY_VALUES = f"holds more than {MAX_FILE_VALUES:,} values"

_SURROGATE = re.compile("[\ud800-\udfff]")


@dataclass(frozen=True)
class Chunk:
    """Consecutive rows of a table: their line numbers, and their cells by column."""

    lines: np.ndarray
    columns: list[pa.Array]
    faults: pa.Array | None = None
    """Why a row could not be split into cells, or null."""
    part: str = ""
    """The file that the rows come from, where a table has several."""


@dataclass
class RawTable:
    """A file's table before any cell is parsed: its format, column names and a stream of chunks."""

    format: str
    names: list[str]
    """Empty where a column has no name. JSON adds to these as its chunks are read."""
    chunks: Iterator[Chunk]
    unit: str = "line"
    has_header: bool = True
    typed: bool = False
    """Whether the format marks where text begins and ends, so that spaces and apostrophes are part of it."""
    separator: str | None = None
    encoding: str | None = None
    ends_line: bool = False
    """Whether the text ends with a line break."""
    cut_line: int | None = None
    """The last line, if the text seems to stop in the middle of it."""
    warnings: list[str] = field(default_factory=list)

    @property
    def is_export(self) -> bool:
        """Whether whyrec wrote the file. Then every row is complete, and an empty cell is meant."""
        return is_export(self.names)


def check_width(width: int) -> None:
    if width > MAX_FILE_COLUMNS:
        raise FileError(f"the file has more than {MAX_FILE_COLUMNS:,} columns.")


def count_values(text: str) -> int:
    """At most how many values JSON text holds within it, told without parsing it."""
    return text.count(",") + text.count("[") + text.count("{")


def as_text(value: Any) -> str | None:
    """Spell a typed value as a clean CSV file would."""
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, float):
        if math.isnan(value):
            return NOT_A_NUMBER
        # From 2**53 on digits have been lost, which the exponent makes plain to the reader of ids.
        return f"{value:.16e}" if abs(value) >= 2**53 else str(int(value)) if value.is_integer() else repr(value)
    if isinstance(value, list | dict):
        text = dumps(value, ensure_ascii=False, default=str)
        return dumps(value, default=str) if _SURROGATE.search(text) else text
    if isinstance(value, datetime) and value.tzinfo is None:
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return value.isoformat() if isinstance(value, date | time) else str(value)


def without_surrogates(text: str) -> str:
    """Arrow cannot hold a lone surrogate. It becomes NUL, which is refused later with its line number."""
    return _SURROGATE.sub("\0", text)


def text_array(values: Iterable[Any]) -> pa.Array:
    texts = [str(value) if type(value) in (str, int) else as_text(value) for value in values]
    try:
        return pa.array(texts, pa.string())
    except UnicodeEncodeError:
        return pa.array([text and without_surrogates(text) for text in texts], pa.string())


def sparse_columns(records: Sequence[Mapping[str, Any]], names: Iterable[str]) -> list[pa.Array]:
    """A column of text for each name, in a time that goes by the cells that the records fill."""
    cells: dict[str, dict[int, Any]] = {name: {} for name in names}
    for row, record in enumerate(records):
        for name, value in record.items():
            cells[name][row] = value
    return [_spread(by_row, len(records)) for by_row in cells.values()]


def _spread(by_row: dict[int, Any], length: int) -> pa.Array:
    places = np.full(length, -1)
    places[list(by_row)] = np.arange(len(by_row))
    return text_array(by_row.values()).take(pa.array(places, mask=places < 0))
