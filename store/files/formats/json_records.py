"""JSON Lines, a JSON array of records, and a document that wraps such an array."""

import json
import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import IO, Any, NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa

from store.domain import limits
from store.files.formats.compression import choose_part
from store.files.formats.grid import HEAD_ROWS, Rows, find_header, to_chunks
from store.files.formats.raw_table import Chunk, RawTable, check_width, text_array
from store.files.names import header_score
from store.files.options import ReadOptions
from store.files.report import FileError

BLOCK_CHARACTERS = 2**20

_MOST_NESTING = 32
_RECORDS_PER_CHUNK = 20_000
_MONGO_WRAPPERS = {"$oid", "$date", "$uuid", "$numberInt", "$numberLong", "$numberDouble", "$numberDecimal"}
_GAP = re.compile(r"[\s,]*")
_decode = json.JSONDecoder().raw_decode

JsonObject: TypeAlias = dict[str, Any]


class _Value(NamedTuple):
    line: int
    size: int
    value: Any
    fault: str | None = None


def is_json(head: str) -> bool:
    return bool(re.match(r'\s*(\{\s*["}]|\[\s*(\{|\[|\]\s*$)|\[ *["\d][^\n]*\]\s*(\n\[|$))', head))


def read_json(text: IO[str], head: str, options: ReadOptions) -> RawTable:
    first_lines = [line for line in re.split(r"[\r\n]+", head.strip())[:3] if line]
    by_line = _is_json_lines(first_lines)
    values = _lines(text) if by_line and len(first_lines) > 1 else _document(text)
    unit = "line" if len(first_lines) > 1 else "record"
    start = list(islice(values, 2))
    if len(start) == 1 and (inner := _wrapped(start[0].value, options)) is not None:
        size = start[0].size // max(1, len(inner))
        start = [_Value(0, size, record) for record in inner]
        unit = "record"
    values = chain(start, values)
    if unit == "record":
        values = (value._replace(line=number) for number, value in enumerate(values, 1))
    if start and isinstance(start[0].value, list):
        return _read_rows(values, unit, options)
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


def _lines(text: IO[str]) -> Iterator[_Value]:
    for number, line in enumerate(iter(lambda: text.readline(limits.MAX_LINE_LENGTH), ""), 1):
        if len(line) == limits.MAX_LINE_LENGTH:
            raise FileError(f"line {number} is longer than {limits.MAX_LINE_LENGTH:,} characters.")
        if line := line.strip().removesuffix(","):
            try:
                yield _Value(number, len(line), json.loads(line))
            except (ValueError, RecursionError) as error:
                yield _Value(number, 0, {}, _fault(error))


def _document(text: IO[str]) -> Iterator[_Value]:
    """The members of a top-level array, or else the top-level values, without holding more than one."""
    buffer = ""
    index = 0
    line = 1
    in_array = False
    more = True
    while True:
        start = _GAP.match(buffer, index).end()  # type: ignore[union-attr]
        line += buffer.count("\n", index, start)
        index = start
        sign = buffer[index : index + 1]
        fault = None
        if sign == ("]" if in_array else "["):
            in_array = not in_array
            index = index + 1
            continue
        if sign:
            try:
                value, end = _decode(buffer, index)
            except (ValueError, RecursionError) as error:
                fault = error
            else:
                if end < len(buffer) or not more:
                    yield _Value(line, end - index, value)
                    line += buffer.count("\n", index, end)
                    index = end
                    continue
        # What looks broken near the end of the buffer may only be cut off by it.
        at = getattr(fault, "pos", index)
        cut_off = not fault or at > len(buffer) - 16 or "Unterminated" in str(fault)
        if fault and not (more and cut_off):
            raise FileError(f"line {line + buffer.count(chr(10), index, at)}: {_fault(fault)}.")
        if not more:
            if in_array:
                raise FileError(f"line {line}: the JSON array is not closed, so the file may be cut short.")
            return
        if len(buffer) - index > limits.MAX_JSON_VALUE_LENGTH:
            raise FileError(
                f"line {line}: one JSON value is longer than {limits.MAX_JSON_VALUE_LENGTH:,} characters. "
                "Save the records as a plain array or as JSON Lines."
            )
        block = text.read(max(BLOCK_CHARACTERS, len(buffer) - index))
        buffer = buffer[index:] + block
        index = 0
        more = bool(block)


def _fault(error: Exception) -> str:
    if isinstance(error, json.JSONDecodeError):
        if error.doc[error.pos : error.pos + 1] == "\0":
            return "a NUL character, or bytes that are not in the file's encoding"
        return f"not valid JSON ({error.msg.removesuffix(' at')})"
    return "nested too deeply" if isinstance(error, RecursionError) else "a number is too long"


def _wrapped(document: Any, options: ReadOptions) -> list[Any] | None:
    """The records in `{"data": [...]}` and in the shapes that pandas writes. None if the document is a record."""
    if not isinstance(document, dict) or not document:
        return None
    if isinstance(document.get("columns"), list) and isinstance(document.get("data"), list):
        return [document["columns"], *document["data"]]
    values = list(document.values())
    if header_score(list(document), options) > 2:
        if all(isinstance(value, list) and len(value) == len(values[0]) for value in values):
            return [dict(zip(document, row, strict=True)) for row in zip(*values, strict=True)]
        if all(isinstance(value, dict) and value.keys() == values[0].keys() for value in values):
            return [{name: column[row] for name, column in document.items()} for row in values[0]]
        return None
    lists = [name for name, value in document.items() if isinstance(value, list) and value and type(value[0]) is dict]
    return document[choose_part(lists, "list of records", options)] if lists else None


def _batched(values: Iterator[_Value]) -> Iterator[list[_Value]]:
    run = []
    size = 0
    for value in values:
        run.append(value)
        size += value.size
        if len(run) == _RECORDS_PER_CHUNK or size > 4 * BLOCK_CHARACTERS:
            yield run
            run = []
            size = 0
    if run:
        yield run


def _chunks(values: Iterator[_Value], names: list[str]) -> Iterator[Chunk]:
    for run in _batched(values):
        records, faults = zip(*map(_record, run), strict=True)
        names[:] = dict.fromkeys(chain(names, *records))
        check_width(len(names))
        columns = [text_array([record.get(name) for record in records]) for name in names]
        yield Chunk(np.array([value.line for value in run]), columns, pa.array(faults, pa.string()))


def _record(value: _Value) -> tuple[JsonObject, str | None]:
    if not isinstance(value.value, dict):
        return {}, "not a JSON object"
    if dict not in map(type, value.value.values()):
        return value.value, value.fault
    try:
        return flatten(value.value), value.fault
    except RecursionError as error:
        return {}, _fault(error)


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


def _read_rows(values: Iterator[_Value], unit: str, options: ReadOptions) -> RawTable:
    blocks = map(_rows, _batched(values))
    first = next(blocks)
    header = find_header(first.cells[:HEAD_ROWS].to_pylist(), options)
    chunks = to_chunks(chain([first], blocks), header, ragged=False)
    return RawTable("json", header.names, chunks, unit, header.has_header, True, warnings=header.warnings(options))


def _rows(run: list[_Value]) -> Rows:
    faults = {row: value.fault or "not a JSON array" for row, value in enumerate(run) if type(value.value) is not list}
    rows = [[faults[row]] if row in faults else value.value for row, value in enumerate(run)]
    cells = pa.ListArray.from_arrays(np.cumsum([0, *map(len, rows)]), text_array(chain(*rows)).fill_null(""))
    return Rows(np.array([value.line for value in run]), cells, faults)
