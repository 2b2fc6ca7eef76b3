"""JSON Lines, a JSON array of records, and a document that wraps such an array."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice
from typing import IO, Any, TypeAlias

import numpy as np
import pyarrow as pa

from ingest.formats.compression import choose_part
from ingest.formats.grid import CELLS_PER_CHUNK, Rows, grid_table
from ingest.formats.json_text import Value, describe_fault, read_document, read_lines, read_object
from ingest.formats.raw_table import Chunk, RawTable, check_width, count_values, sparse_columns, text_array
from ingest.names import header_score
from ingest.options import ReadOptions
from ingest.report import FileError
from store.domain.limits import MAX_FILE_VALUES

CHARACTERS_PER_CHUNK = 2**22

_MOST_NESTING = 32
_RECORDS_PER_CHUNK = 20_000
_SPARSE = 10
"""Records that fill less than one cell in this many are turned into columns field by field."""
_MONGO_WRAPPERS = {"$oid", "$date", "$uuid", "$numberInt", "$numberLong", "$numberDouble", "$numberDecimal"}

JsonObject: TypeAlias = dict[str, Any]


def is_json(head: str) -> bool:
    return bool(re.match(r'\s*(\{\s*["}]|\[\s*(\{|\[|\]\s*$)|\[ *["\d][^\n]*\]\s*(\n\[|$))', head))


def read_json(text: IO[str], head: str, options: ReadOptions) -> RawTable:
    first_lines = [line for line in re.split(r"[\r\n]+", head.strip())[:3] if line]
    by_line = _is_json_lines(first_lines)
    is_stream = by_line and len(first_lines) > 1
    beginning = text.tell()
    wrapped = None if is_stream else _wrapped_records(text, options)
    text.seek(beginning)
    values = wrapped or (read_lines(text) if is_stream else read_document(text))
    unit = "line" if len(first_lines) > 1 and not wrapped else "record"
    if unit == "record":
        values = (Value(number, value.text, value.value) for number, value in enumerate(values, 1))
    start = list(islice(values, 1))
    values = chain(start, values)
    if start and isinstance(start[0].value, list):
        return replace(grid_table("json", unit, map(_rows, _batched(values)), options, ragged=False), typed=True)
    names: list[str] = []
    return RawTable("jsonl" if by_line else "json", names, _chunks(values, names), unit, typed=True)


def _is_json_lines(lines: list[str]) -> bool:
    """Whether lines stand alone. The second line decides if the first is broken."""
    if lines[0].startswith("["):
        return bool(re.match(r'\[ *["\d]', lines[0]))
    if re.match(r'\{\s*"[^"]*":\s*\[', lines[0]) and lines[0].count("[") > lines[0].count("]"):
        # A wrapper whose array has its first record on the same line.
        return False
    return not lines[0].rstrip().endswith(("[", "{")) and any(re.fullmatch(r"\{.*\},?\s*", line) for line in lines[:2])


def _wrapped_records(text: IO[str], options: ReadOptions) -> Iterator[Value] | None:
    """The records in `{"data": [...]}` and in the shapes that pandas writes. None if no one object wraps them."""
    fields = read_object(text) or {}
    nested = {name: members for name, members in fields.items() if members}
    lists = {name: members for name, members in nested.items() if members.is_list}
    if "columns" in lists and "data" in lists:
        check_width(lists["columns"].length)
        return chain([Value(0, "", [name.value for name in lists["columns"]])], lists["data"])
    if fields and header_score(list(fields), options) > 2:
        if len(nested) < len(fields) or len({members.keys for members in nested.values()}) > 1:
            return None
        return (_as_record(list(fields), row) for row in zip(*nested.values(), strict=True))
    names = [name for name, members in lists.items() if members.length and type(next(iter(members)).value) is dict]
    return iter(lists[choose_part(names, "list of records", options)]) if names else None


def _as_record(names: list[str], cells: tuple[Value, ...]) -> Value:
    text = ",".join(cell.text for cell in cells)
    return Value(0, text, {name: cell.value for name, cell in zip(names, cells, strict=True)})


def _batched(values: Iterator[Value]) -> Iterator[list[Value]]:
    run = []
    size = inner_values = 0
    for value in values:
        run.append(value)
        size += len(value.text)
        inner_values += count_values(value.text)
        if len(run) == _RECORDS_PER_CHUNK or size > CHARACTERS_PER_CHUNK or inner_values > MAX_FILE_VALUES // 2:
            yield run
            run = []
            size = inner_values = 0
    if run:
        yield run


def _chunks(values: Iterator[Value], names: list[str]) -> Iterator[Chunk]:
    for run in _batched(values):
        records, faults = zip(*map(_record, run), strict=True)
        names[:] = dict.fromkeys(chain(names, *records))
        check_width(len(names))
        if not names and len(run) == _RECORDS_PER_CHUNK:
            raise FileError(f"none of the first {len(run):,} records is a JSON object with a field.")
        lines = np.array([value.line for value in run])
        for rows, columns in to_columns(records, names):
            yield Chunk(lines[rows], columns, pa.array(faults[rows], pa.string()))
        # The next run is parsed before the loop would let go of this one.
        del records, run[:]


def to_columns(records: Sequence[JsonObject], names: Collection[str]) -> Iterator[tuple[slice, list[pa.Array]]]:
    """Yield a column of text for each name, for as many of the records at a time as take little memory."""
    is_sparse = len(records) * len(names) > _SPARSE * sum(map(len, records))
    # An empty cell takes little memory, and each chunk of a wide table takes much time.
    step = CELLS_PER_CHUNK * (_SPARSE if is_sparse else 1) // max(1, len(names))
    for start in range(0, len(records), step):
        rows = slice(start, start + step)
        part = records[rows]
        if is_sparse:
            yield rows, sparse_columns(part, names)
        else:
            yield rows, [text_array([record.get(name) for record in part]) for name in names]


def _record(value: Value) -> tuple[JsonObject, str | None]:
    if not isinstance(value.value, dict):
        return {}, "not a JSON object"
    if dict not in map(type, value.value.values()):
        return value.value, value.fault
    try:
        return flatten(value.value), value.fault
    except RecursionError as error:
        return {}, describe_fault(error)


def flatten(record: JsonObject, prefix: str = "", depth: int = 0) -> JsonObject:
    """Name inner fields `outer.inner`. `features` stays whole, and MongoDB's `{"$oid": …}` stands for its value."""
    if depth > _MOST_NESTING:
        raise RecursionError
    flat: JsonObject = {}
    for key, value in record.items():
        name = prefix[:-1] if prefix and key in _MONGO_WRAPPERS else prefix + key
        if type(value) is dict and name != "features":
            flat |= flatten(value, name + ".", depth + 1)
        else:
            flat[name] = value
    return flat


def _rows(run: list[Value]) -> Rows:
    faults = {row: value.fault or "not a JSON array" for row, value in enumerate(run) if type(value.value) is not list}
    rows = [[faults[row]] if row in faults else value.value for row, value in enumerate(run)]
    cells = pa.ListArray.from_arrays(np.cumsum([0, *map(len, rows)]), text_array(chain(*rows)).fill_null(""))
    return Rows(np.array([value.line for value in run]), cells, faults)
