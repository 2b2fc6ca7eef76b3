"""Parsing feature columns. Each becomes JSON fragments, such as `,"year":1995`, which are then joined by row."""

import json
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import orjson
import pyarrow as pa
import pyarrow.compute as pc
from pydantic import TypeAdapter, ValidationError

from store.domain import limits
from store.domain.records import FeatureChanges, check_feature
from store.files.cells import numbers
from store.files.cells.lists import MAYBE_LIST, as_numbers, split_list
from store.files.cells.text import (
    MISSING_VALUES,
    NO_TEXT,
    ColumnParser,
    check_text,
    clean,
    count,
    matches,
    reject_cells,
)
from store.files.cells.times import ORDER_NOTES, find_date_order, to_iso
from store.files.column_cache import Column
from store.files.formats.raw_table import as_text
from store.files.options import DecimalMark, ReadOptions
from store.files.report import RowTracker, counted, quoted

_MOSTLY = 0.9
# Names of things that are written in digits but are not amounts.
_CODE_NAME = re.compile(
    r"(?i:zip|post(al)?.?code|phone|isbn|barcode|(^|[^a-z])(ids?|code|plz|ean|upc|gtin|sku|tags)$)|[a-z](Ids?|IDs?|Code)$"
)
_CODE = r"0\d+|\+?\d{16,}"
# With the year in full, since 1.2.10 may be a version and 10/12/14 a range of sizes.
_YEAR = r"(?:1[89]|2[01])\d\d"
_DATE = rf"(?:{_YEAR}[-/.]\d\d?[-/.]\d\d?|(?:\d\d?[-/. ]+[\d\pL]+|\pL+\.? \d\d?)[-/., ]+{_YEAR})(?:[ ,T].*)?"
_INFINITE = r"(?i:[-+]?inf(?:inity)?)"
_FEATURES: TypeAdapter[FeatureChanges] = TypeAdapter(FeatureChanges)


def join_features(fragments: Sequence[pa.Array], rows: int) -> pa.Array:
    if not fragments:
        return pa.nulls(rows, pa.string())
    members = pc.utf8_ltrim(pc.binary_join_element_wise(*fragments, "", null_handling="replace"), ",")
    return pc.binary_join_element_wise("{", members, "}", "")


def object_parser(column: Column) -> ColumnParser:
    """A JSON object of features, which is taken exactly as a request's would be."""

    def members(cell: str) -> str | None:
        try:
            features = _FEATURES.validate_python(json.loads(cell))
        except ValidationError as error:
            first = error.errors()[0]
            where = "".join(f"{quoted(str(name))}: " for name in first["loc"][:1])
            raise ValueError(where + first["msg"].removeprefix("Value error, ")) from None
        except (ValueError, RecursionError):
            raise ValueError("not a JSON object") from None
        return _members(features)

    return ColumnParser(
        "object", lambda cells, tracker: _convert_distinct(column, clean(cells, MISSING_VALUES), tracker, members)
    )


def feature_parser(
    column: Column, name: str, find_mark: numbers.MarkFinder, options: ReadOptions, *, only_text: bool
) -> ColumnParser:
    seen, odd = _profile(column)
    # Among other two-letter codes, NA is Namibia or North America.
    missing = (
        {""} if only_text else MISSING_VALUES - {"NA"} if seen["two capitals"] == seen["all"] > 0 else MISSING_VALUES
    )
    is_code = bool(seen["codes"] or _CODE_NAME.search(name))

    def by_cell(kind: str, convert: Callable[[str], Any], note: str | None = None) -> ColumnParser:
        def parse(cells: pa.Array, tracker: RowTracker) -> pa.Array:
            cells = clean(cells, missing)
            check_text(tracker, column, cells, limits.MAX_LINE_LENGTH)
            return _convert_distinct(column, cells, tracker, lambda cell: _fragment(name, convert(cell)))

        return ColumnParser(kind, parse, note)

    if only_text or not seen["all"]:
        return by_cell("text", _to_nfc, None if seen["all"] else "empty")
    if seen["lists"]:
        if _holds_embeddings(column, is_code):
            return by_cell("embedding", lambda cell: as_numbers(_split(cell)))
        return by_cell("list", _strings)
    if seen["booleans"] == seen["all"]:
        return by_cell("boolean", lambda cell: cell.lower() == "true")
    if seen["dates"] >= _MOSTLY * seen["all"] and not is_code:
        order = find_date_order(column, options)
        return by_cell("time", lambda cell: to_iso(cell, order), ORDER_NOTES[order])
    if seen["numbers"] < _MOSTLY * seen["all"]:
        return by_cell("text", _to_nfc)
    if is_code:
        return by_cell("text", lambda cell: re.sub(r"^(\d+)\.0$", r"\1", cell), "codes, not amounts")
    mark = find_mark(column)
    stray = seen["all"] - seen["numbers"]
    warning = (
        odd and f"{column.name} holds numbers but for {counted(stray, 'cell')} kept as text, such as {quoted(odd)}."
    )
    return ColumnParser("number", _number_fragments(column, name, mark), numbers.mark_note(mark), warning)


def _profile(column: Column) -> tuple[Counter[str], str | None]:
    """Count the cells of each sort, and find one that is not a number."""
    seen = Counter[str]()
    odd = None
    for chunk in column.chunks():
        cells = clean(chunk, MISSING_VALUES).drop_null()
        numeric = pc.or_(numbers.is_number(cells), matches(cells, _INFINITE))
        words = cells.filter(pc.invert(numeric))
        seen.update(all=len(cells), numbers=count(numeric), codes=count(matches(cells, _CODE)))
        if len(words):
            odd = odd or words[0].as_py()
            seen["booleans"] += count(matches(words, "(?i:true|false)"))
            seen["dates"] += count(matches(words, _DATE))
            seen["two capitals"] += count(matches(words, "[A-Z]{2}"))
            if not seen["lists"]:
                maybe = words.filter(matches(words, MAYBE_LIST))
                seen["lists"] += any(split_list(cell.as_py()) is not None for cell in maybe)
    return seen, odd


def _holds_embeddings(column: Column, is_code: bool) -> bool:
    """Lists of numbers are embeddings, but whole numbers in lists of different lengths are ids of categories."""
    lengths = set()
    fractions = False
    for chunk in column.chunks():
        cells = clean(chunk, MISSING_VALUES).drop_null()
        if count(pc.match_substring_regex(cells, "['\"]")):
            return False
        for cell in cells.to_pylist():
            values = as_numbers(_split(cell))
            if values is None:
                return False
            lengths.add(len(values))
            fractions = fractions or not all(value.is_integer() for value in values)
    lengths.discard(0)
    return fractions or (len(lengths) == 1 and lengths != {1} and not is_code)


def _number_fragments(column: Column, name: str, mark: DecimalMark) -> Callable[[pa.Array, RowTracker], pa.Array]:
    key = f",{orjson.dumps(name).decode()}:"

    def parse(cells: pa.Array, tracker: RowTracker) -> pa.Array:
        cells = clean(cells, MISSING_VALUES)
        values = numbers.to_numbers(cells, mark)
        numbers.reject_huge(tracker, column, cells, values)
        whole = pc.equal(pc.floor(values), values)
        spelt = pc.if_else(whole, values.cast(pa.int64(), safe=False).cast(pa.string()), values.cast(pa.string()))
        fragments = pc.binary_join_element_wise(key, spelt, "")
        if values.null_count == cells.null_count:
            return fragments
        words = pc.if_else(values.is_null(), cells, NO_TEXT)
        reject_cells(tracker, matches(words, _INFINITE), column, words, "is not a finite number")
        return pc.coalesce(fragments, _convert_distinct(column, words, tracker, lambda cell: _fragment(name, cell)))

    return parse


def _convert_distinct(
    column: Column, cells: pa.Array, tracker: RowTracker, to_fragment: Callable[[str], str | None]
) -> pa.Array:
    """Convert each distinct cell once."""
    distinct = cells.dictionary_encode()
    fragments: list[str | None] = []
    faults = {}
    for cell in distinct.dictionary.to_pylist():
        try:
            fragments.append(to_fragment(cell))
        except ValueError as error:
            faults[cell] = f"{column.name}: {error}"
            fragments.append(None)
    if faults:
        faulty = pc.is_in(cells, pa.array(list(faults)))
        tracker.reject(faulty, f"{column.name} is not a valid feature", lambda row: faults[cells[row].as_py()])
    return pa.array(fragments, pa.string()).take(distinct.indices)


def _fragment(name: str, value: Any) -> str | None:
    return None if value == [] else _members({name: check_feature(value)})


def _members(features: FeatureChanges) -> str | None:
    return f",{orjson.dumps(features).decode()[1:-1]}" if features else None


def _split(cell: str) -> list[Any]:
    members = split_list(cell)
    return [cell] if members is None else members


def _strings(cell: str) -> list[str]:
    # Of objects such as {"id": 16, "name": "Animation"}, the name is what people mean.
    members = (member.get("name", member) if isinstance(member, dict) else member for member in _split(cell))
    return [_to_nfc(text) for member in members if (text := as_text(member))]


def _to_nfc(text: str) -> str:
    """macOS writes é as two characters, which would make two categories of one."""
    return unicodedata.normalize("NFC", text)
