"""Cells that hold several values: `a|b`, and lists as JSON, Python, NumPy and PostgreSQL print them."""

import ast
import csv
import json
import re
import warnings
from typing import Any

import pyarrow.compute as pc

from ingest.formats.raw_table import count_values
from ingest.layouts.packed import PACKED, parse_records
from ingest.tables.cache import Column
from store.domain.limits import MAX_FILE_VALUES

MAYBE_LIST = r"(?s:\[.*\]|\{[^:]*\}|.*\|.*)"

_SAMPLE = 200
_NUMBER = re.compile(r"[-+]?(?:(?:0|[1-9][0-9]*)(?:[.,][0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|-?(?:nan|inf)", re.I)
_QUOTED = r"""(?:'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+")"""


def split_list(cell: str) -> list[Any] | None:
    """Return the members, or None if the cell is a single value. Only JSON gives members that are not text."""
    inner = cell[1:-1].strip()
    if cell[0] + cell[-1] == "[]":
        try:
            return json.loads(cell)
        except (ValueError, RecursionError):
            pass
        if re.fullmatch(rf"{_QUOTED}(?:[\s,]+{_QUOTED}){{0,{MAX_FILE_VALUES}}}+", inner):
            return _python_strings(re.findall(_QUOTED, inner))
        members = re.split(r"[\s,]+", inner, maxsplit=MAX_FILE_VALUES)
        if all(map(_NUMBER.fullmatch, members)):
            return members
    if "|" in cell:
        return [member for part in cell.split("|") if (member := part.strip())]
    if cell[0] + cell[-1] == "{}" and not re.search(r"[:\r\n]", cell) and not re.fullmatch(r"[0-9A-Fa-f-]{36}", inner):
        return next(csv.reader([inner], escapechar="\\", skipinitialspace=True), [])
    return None


def split_at(cell: str, separator: str) -> list[Any]:
    """Split at a separator that no backslash escapes. A cell that is written as a JSON list is taken as one."""
    if cell[0] + cell[-1] == "[]" and (members := split_list(cell)) is not None:
        return members
    # The rest of an endless list stays one member, which is too long for any field.
    pattern = r"\s+" if separator == " " else rf"(?<!\\){re.escape(separator)}"
    parts = re.split(pattern, cell, maxsplit=MAX_FILE_VALUES)
    return [member for part in parts if (member := part.strip().replace("\\" + separator, separator))]


def sample_records(column: Column) -> list[Any]:
    """Some of a column's cells that are records, or lists that are not empty, parsed."""
    if not any(value.startswith(("[", "{")) or PACKED.match(value) for value in column.head(5)):
        return []
    found: list[Any] = []
    values = 0
    for cells in column.chunks():
        texts = cells.filter(pc.match_substring_regex(cells, r"^\s*[\[{]\s*[^\s\]}]|^[A-Za-z].*:")).unique()
        # Spread over the chunk, since the first events of a day may all be of one type.
        spread = texts.to_pylist()[:: max(1, len(texts) // _SAMPLE)]
        for cell in spread:
            values += count_values(cell) + cell.count("|")
            found += filter(None, [parse_records(cell)])
            if values > MAX_FILE_VALUES // 4:
                return found
        if len(found) >= _SAMPLE:
            break
    return found


def as_numbers(members: list[Any]) -> list[float] | None:
    if all(type(member) is float for member in members):
        return members
    texts = list(map(str, members))
    return [float(text.replace(",", ".")) for text in texts] if all(map(_NUMBER.fullmatch, texts)) else None


def _python_strings(literals: list[str]) -> list[str] | None:
    try:
        with warnings.catch_warnings(action="ignore"):
            return [ast.literal_eval(literal) if "\\" in literal else literal[1:-1] for literal in literals]
    except (ValueError, SyntaxError):
        return None
