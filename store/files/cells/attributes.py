"""Columns of features. Each is read into pieces of JSON, such as `,"year":1995`, which are then joined."""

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
from store.files.cells.text import ATTRIBUTE_GAPS, NO_TEXT, Reading, check_text, count, matches, refuse_cells, tidy
from store.files.cells.times import ORDER_NOTES, find_date_order, in_iso
from store.files.findings import Tally, counted, quoted
from store.files.formats.source import as_text
from store.files.options import DecimalMark, ReadOptions
from store.files.spool import Column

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
_FEATURES: TypeAdapter[dict[str, Any]] = TypeAdapter(FeatureChanges)


def join_features(pieces: Sequence[pa.Array], rows: int) -> pa.Array:
    if not pieces:
        return pa.nulls(rows, pa.string())
    members = pc.utf8_ltrim(pc.binary_join_element_wise(*pieces, "", null_handling="replace"), ",")
    return pc.binary_join_element_wise("{", members, "}", "")


def object_reading(column: Column) -> Reading:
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

    return Reading("object", lambda cells, tally: _each(column, tidy(cells, ATTRIBUTE_GAPS), tally, members))


def attribute_reading(
    column: Column, name: str, find_mark: numbers.MarkFinder, options: ReadOptions, *, only_text: bool
) -> Reading:
    seen, odd = _survey(column)
    # Among other two-letter codes, NA is Namibia or North America.
    gaps = {""} if only_text else ATTRIBUTE_GAPS - {"NA"} if seen["two capitals"] == seen["all"] > 0 else ATTRIBUTE_GAPS
    is_code = bool(seen["codes"] or _CODE_NAME.search(name))

    def by_cell(kind: str, convert: Callable[[str], Any], note: str | None = None) -> Reading:
        def read(cells: pa.Array, tally: Tally) -> pa.Array:
            cells = tidy(cells, gaps)
            check_text(tally, column, cells, limits.MAX_LINE_LENGTH)
            return _each(column, cells, tally, lambda cell: _piece(name, convert(cell)))

        return Reading(kind, read, note)

    if only_text or not seen["all"]:
        return by_cell("text", _composed, None if seen["all"] else "empty")
    if seen["lists"]:
        if _holds_embeddings(column, is_code):
            return by_cell("embedding", lambda cell: as_numbers(_split(cell)))
        return by_cell("list", _strings)
    if seen["booleans"] == seen["all"]:
        return by_cell("boolean", lambda cell: cell.lower() == "true")
    if seen["dates"] >= _MOSTLY * seen["all"] and not is_code:
        order = find_date_order(column, options)
        return by_cell("time", lambda cell: in_iso(cell, order), ORDER_NOTES[order])
    if seen["numbers"] < _MOSTLY * seen["all"]:
        return by_cell("text", _composed)
    if is_code:
        return by_cell("text", lambda cell: re.sub(r"^(\d+)\.0$", r"\1", cell), "codes, not amounts")
    mark = find_mark(column)
    stray = seen["all"] - seen["numbers"]
    warning = (
        odd and f"{column.name} holds numbers but for {counted(stray, 'cell')} kept as text, such as {quoted(odd)}."
    )
    return Reading("number", _number_pieces(column, name, mark), numbers.mark_note(mark), warning)


def _survey(column: Column) -> tuple[Counter[str], str | None]:
    """Count the cells of each sort, and find one that is not a number."""
    seen = Counter[str]()
    odd = None
    for chunk in column.chunks():
        cells = tidy(chunk, ATTRIBUTE_GAPS).drop_null()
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
        cells = tidy(chunk, ATTRIBUTE_GAPS).drop_null()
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


def _number_pieces(column: Column, name: str, mark: DecimalMark) -> Callable[[pa.Array, Tally], pa.Array]:
    key = f",{orjson.dumps(name).decode()}:"

    def read(cells: pa.Array, tally: Tally) -> pa.Array:
        cells = tidy(cells, ATTRIBUTE_GAPS)
        values = numbers.to_numbers(cells, mark)
        numbers.refuse_huge(tally, column, cells, values)
        whole = pc.equal(pc.floor(values), values)
        spelt = pc.if_else(whole, values.cast(pa.int64(), safe=False).cast(pa.string()), values.cast(pa.string()))
        pieces = pc.binary_join_element_wise(key, spelt, "")
        if values.null_count == cells.null_count:
            return pieces
        words = pc.if_else(values.is_null(), cells, NO_TEXT)
        refuse_cells(tally, matches(words, _INFINITE), column, words, "is not a finite number")
        return pc.coalesce(pieces, _each(column, words, tally, lambda cell: _piece(name, cell)))

    return read


def _each(column: Column, cells: pa.Array, tally: Tally, to_piece: Callable[[str], str | None]) -> pa.Array:
    """Convert each distinct cell once."""
    distinct = cells.dictionary_encode()
    pieces: list[str | None] = []
    faults = {}
    for cell in distinct.dictionary.to_pylist():
        try:
            pieces.append(to_piece(cell))
        except ValueError as error:
            faults[cell] = f"{column.name}: {error}"
            pieces.append(None)
    if faults:
        faulty = pc.is_in(cells, pa.array(list(faults)))
        tally.refuse(faulty, f"{column.name} is not a valid feature", lambda row: faults[cells[row].as_py()])
    return pa.array(pieces, pa.string()).take(distinct.indices)


def _piece(name: str, value: Any) -> str | None:
    return None if value == [] else _members({name: check_feature(value)})


def _members(features: dict[str, Any]) -> str | None:
    return f",{orjson.dumps(features).decode()[1:-1]}" if features else None


def _split(cell: str) -> list[Any]:
    members = split_list(cell)
    return [cell] if members is None else members


def _strings(cell: str) -> list[str]:
    # Of objects such as {"id": 16, "name": "Animation"}, the name is what people mean.
    members = (member.get("name", member) if isinstance(member, dict) else member for member in _split(cell))
    return [_composed(text) for member in members if (text := as_text(member))]


def _composed(text: str) -> str:
    """macOS writes é as two characters, which would make two categories of one."""
    return unicodedata.normalize("NFC", text)
