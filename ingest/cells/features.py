"""Parsing feature columns. Each becomes JSON fragments, such as `,"year":1995`, which are then joined by row.

A column has one type:

    number     nine cells in ten are numbers or prices; the others stay text, with a warning
    boolean    every cell is true or false; yes and no stay text
    time       nine cells in ten are dates with the year in full, which are stored as ISO 8601
    list       some cell is written a|b, ["a", "b"] or {a,b}; commas part a column of tags, categories or genres
    embedding  the lists hold only numbers, and have fractions or are all of one length
    text       anything else, and digits with a leading zero or under a name such as zip or brand_id

An empty cell, NULL, N/A, NaN, - and a spreadsheet's errors leave a stored feature as it is. An empty list removes it.
"""

import json
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.compute as pc
from pydantic import TypeAdapter, ValidationError

from ingest.cells import numbers
from ingest.cells.currencies import code_of, split_prices, written_currencies
from ingest.cells.dates import DAY
from ingest.cells.lists import MAYBE_LIST, as_numbers, split_at, split_list
from ingest.cells.text import (
    MISSING_VALUES,
    NO_TEXT,
    ColumnParser,
    case_warning,
    check_text,
    clean,
    count,
    is_in,
    matches,
    reject_cells,
)
from ingest.cells.times import ORDER_NOTES, SPREADSHEET_EPOCH, find_date_order, format_iso, time_parser, to_iso
from ingest.formats.raw_table import as_text, text_array
from ingest.options import DecimalMark, ReadOptions
from ingest.report import RowTracker, counted, listed, quoted
from ingest.tables.cache import Column
from store.domain import limits
from store.domain.records import FeatureChanges, check_feature

Splitter: TypeAlias = Callable[[str], list[Any]]

_MOSTLY = 0.9
_LIST_SAMPLE = 2_000
_PLURAL_NAME = re.compile(
    r"(tags|categories|genres|keywords|labels|collections|topics|subjects|shelves|kategorien|(tag|category).?(id|name)s)$",
    re.I,
)
_SINGULAR_NAME = re.compile(r"(tag|category|genre|keyword|collection)$", re.I)
_COUNT_NAME = re.compile(r"n_|(num|number|count|total)[\W_]", re.I)
_PROSE_NAME = re.compile(r"description|\bbody|html|summary|synopsis", re.I)
_DATE_NAME = re.compile(
    r"date|datum|time|added|created|updated|published|released|expir|since|born|birth|[_ ](at|on)$", re.I
)
_AMOUNT_NAME = re.compile(r"price|cost|amount|total|salary|income|revenue|count|views|sales|mile|weight|grams", re.I)
_MONEY_NAME = re.compile(r"price|cost|amount|total|value|fee|revenue|msrp|rrp|pre(is|cio|zzo|ço)|pri(x|js)", re.I)
# Names of things that are written in digits but are not amounts.
_CODE_NAME = re.compile(
    r"(?i:zip|post(al)?.?code|phone|isbn|barcode|(^|[^a-z])(ids?|code|plz|ean|upc|gtin|sku|tags)$)|[a-z](Ids?|IDs?|Code)$"
)
_CODE = r"0\d+|\+?\d{16,}"
# With the year in full, since 1.2.10 may be a version and 10/12/14 a range of sizes.
_YEAR = r"(?:1[89]|2[01])\d\d"
_DATE = rf"(?:{_YEAR}[-/.]\d\d?[-/.]\d\d?|(?:\d\d?[-/. ]+[\d\pL]+|[\pL]+\.? \d\d?)[-/., ]+{_YEAR})(?:[ ,T].*)?"
_INFINITE = r"(?i:[-+]?inf(?:inity)?)"
_FEATURES: TypeAdapter[FeatureChanges] = TypeAdapter(FeatureChanges)


class Fragments(NamedTuple):
    """One feature of some of a chunk's rows."""

    texts: pa.Array
    rows: np.ndarray | None
    """None if there is a text, or a null, for every row."""


def parse_feature(parser: ColumnParser, cells: pa.Array, tracker: RowTracker) -> Fragments:
    """Parse a chunk of a feature's column. In a wide table most cells are null, and those take no time."""
    if cells.null_count <= _MOSTLY * len(cells):
        return Fragments(parser.parse(cells, tracker), None)
    rows = np.flatnonzero(cells.is_valid().to_numpy(zero_copy_only=False))
    with tracker.narrowed(rows):
        given = cells.take(rows)
        return Fragments(parser.parse(given, tracker) if len(rows) else given, rows)


def join_features(features: Sequence[Fragments], length: int) -> pa.Array:
    """Make a JSON object of each row's fragments."""
    if not features:
        return pa.nulls(length, pa.string())
    columns = [feature.texts for feature in features if feature.rows is None]
    if len(columns) < len(features):
        rows = np.concatenate([feature.rows for feature in features if feature.rows is not None])
        texts = pa.concat_arrays([feature.texts for feature in features if feature.rows is not None]).fill_null("")
        offsets = np.append(0, np.cumsum(np.bincount(rows, minlength=length)))
        columns.append(pc.binary_join(pa.ListArray.from_arrays(offsets, texts.take(rows.argsort(kind="stable"))), ""))
    members = pc.utf8_ltrim(pc.binary_join_element_wise(*columns, "", null_handling="replace"), ",")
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


@dataclass(frozen=True)
class FeatureFormat:
    """What the options or a typed heading say about a feature's column. The rest is detected from its cells."""

    as_text: bool = False
    as_date: bool = False
    as_code: bool = False
    """Digits are categories, and not amounts."""
    separator: str | None = None
    """The cells hold lists that are parted by this."""


def feature_parser(
    column: Column, name: str, given: FeatureFormat, find_mark: numbers.MarkFinder, options: ReadOptions
) -> ColumnParser:
    """Detect the type of a feature's column, and return a parser that gives its JSON fragments."""
    if given == FeatureFormat() and _holds_prices(column, name):
        return _price_parser(column, name, find_mark(column))
    seen, odd = _profile(column)
    missing = MISSING_VALUES
    if given.as_text:
        missing = frozenset([""])
    elif seen["two capitals"] == seen["all"] > 0:
        # Among other two-letter codes, NA is Namibia or North America.
        missing = MISSING_VALUES - {"NA"}
    is_code = bool(given.as_code or seen["codes"] or _CODE_NAME.search(name))
    cut = (
        f"{column.name} has text longer than {limits.MAX_FEATURE_TEXT_LENGTH:,} characters, which was cut to that. "
        f"{options.syntax('ignore', column.name)} leaves the column out."
    )

    def by_cell(
        kind: str, convert: Callable[[str], Any], note: str | None = None, warning: str | None = None
    ) -> ColumnParser:
        def parse(cells: pa.Array, tracker: RowTracker) -> pa.Array:
            cells = clean(cells, missing)
            check_text(tracker, column, cells, limits.MAX_LINE_LENGTH)
            if kind != "embedding":
                tracker.note(_too_long(cells, convert), cut)
            return _convert_distinct(column, cells, tracker, lambda cell: _fragment(name, _shortened(convert(cell))))

        return ColumnParser(kind, parse, note, [warning])

    def as_text_column() -> ColumnParser:
        spellings = (clean(cells, missing) for cells in column.values())
        return by_cell("text", _to_nfc, warning=case_warning(column, spellings, options))

    if not seen["all"]:
        return by_cell("text", _to_nfc, "empty")
    if given.as_text and not given.separator:
        return as_text_column()
    if given.as_date:
        return _date_parser(column, name, options)
    separator = given.separator or (None if given.as_code else _detect_separator(column, name, seen))
    if separator or (seen["lists"] and (seen["brackets"] or not _PROSE_NAME.search(name))):
        split = partial(split_at, separator=separator) if separator else _split
        named_list = given.as_text or given.as_code or (separator and not given.separator)
        if not named_list and _holds_embeddings(column, split, is_code):
            return by_cell("embedding", lambda cell: as_numbers(split(cell)))
        warning = case_warning(column, _members_by_chunk(column, split), options)
        return by_cell("list", lambda cell: _strings(split(cell)), separator and f"parted by {separator!r}", warning)
    if seen["booleans"] == seen["all"]:
        return by_cell("boolean", lambda cell: cell.lower() == "true")
    if seen["dates"] >= _MOSTLY * seen["all"] and not is_code:
        order = find_date_order(column, options)
        return by_cell("time", lambda cell: to_iso(cell, order), ORDER_NOTES[order])
    if seen["numbers"] < _MOSTLY * seen["all"]:
        return as_text_column()
    if is_code:
        return by_cell("text", lambda cell: re.sub(r"^(\d+)\.0$", r"\1", cell), "codes, not amounts")
    mark = find_mark(column)
    stray = counted(seen["all"] - seen["numbers"], "cell")
    warnings = [
        odd and f"{column.name} holds numbers but for {stray} kept as text, such as {quoted(odd)}.",
        _day_number_warning(column, name, options),
    ]
    return ColumnParser("number", _number_fragments(column, name, mark), numbers.mark_note(mark), warnings)


def _holds_prices(column: Column, name: str) -> bool:
    """Whether the cells are amounts with a currency. `2 CUP` and `PHP 7` are not, unless the name speaks of money."""
    sample = clean(pa.array(column.head(_LIST_SAMPLE), pa.string()), MISSING_VALUES).drop_null()
    amounts, currencies = split_prices(sample)
    if currencies.null_count == len(sample) or count(numbers.is_number(amounts)) < _MOSTLY * len(sample):
        return False
    is_plain = pc.or_(pc.match_substring_regex(sample, r"\p{Sc}"), matches(amounts, r".*[.,]\d\d"))
    return bool(_MONEY_NAME.search(name)) or not is_plain.filter(currencies.is_valid()).false_count


def _price_parser(column: Column, name: str, mark: DecimalMark) -> ColumnParser:
    fragments = _number_fragments(column, name, mark)
    currencies = sorted({code_of(written) or written for written in written_currencies(column)})
    mixed = f"{column.name} has amounts in {listed(currencies)}. They are not converted, so filters mix them."

    def parse(cells: pa.Array, tracker: RowTracker) -> pa.Array:
        return fragments(split_prices(cells).amounts, tracker)

    return ColumnParser("number", parse, f"in {listed(currencies)}", [mixed if len(currencies) > 1 else None])


def _detect_separator(column: Column, name: str, seen: Counter[str]) -> str | None:
    """Commas part the lists in a column of tags or categories, unless its lists are written in another way."""
    if seen["commas"] <= seen["pipes"] or seen["brackets"] or _COUNT_NAME.match(name):
        return None
    if _PLURAL_NAME.search(name):
        return ","
    if not _SINGULAR_NAME.search(name) or seen["pipes"]:
        return None
    # "Food, Drink & Tobacco" is one category. In real lists, a member also turns up alone or in another position.
    cells = set(column.head(_LIST_SAMPLE))
    if not any("," in cell and re.search(r"&|>| and ", cell) for cell in cells):
        return ","
    lists = [split_at(cell, ",") for cell in cells]
    places = {
        (member, position if len(members) > 1 else None) for members in lists for position, member in enumerate(members)
    }
    return "," if len(places) > len({member for member, _ in places}) else None


def _members_by_chunk(column: Column, split: Splitter) -> Iterator[pa.Array]:
    """The members of the first distinct lists."""
    for cells in islice(column.chunks(), 4):
        lists = clean(cells, MISSING_VALUES).drop_null().unique()[:_LIST_SAMPLE].to_pylist()
        yield text_array(member for cell in lists for member in split(cell) if isinstance(member, str))


def _date_parser(column: Column, name: str, options: ReadOptions) -> ColumnParser:
    """Read a feature as a timestamp is read, which includes spreadsheet day numbers and epoch numbers."""
    times = time_parser(column, options)

    def parse(cells: pa.Array, tracker: RowTracker) -> pa.Array:
        micros = times.parse(cells, tracker)
        valid = pc.if_else(pa.array(tracker.kept), micros.cast(pa.string()), NO_TEXT)
        return _convert_distinct(column, valid, tracker, lambda cell: _fragment(name, format_iso(int(cell))))

    return replace(times, parse=parse)


def _day_number_warning(column: Column, name: str, options: ReadOptions) -> str | None:
    """Warn of a column whose numbers all fall among the days that a spreadsheet counts for recent years."""
    pattern = r"[2-6]\d{4}(?:[.,]\d+)?" if _DATE_NAME.search(name) else r"(?:3[6-9]|4\d)\d{3}(?:[.,]\d+)?"
    if _AMOUNT_NAME.search(name) and not _DATE_NAME.search(name):
        return None
    if not column.map(lambda cells: matches(clean(cells, MISSING_VALUES), pattern)).all():
        return None
    example = next(cell for cell in (*column.head(_LIST_SAMPLE), "45000") if re.fullmatch(pattern, cell))
    day = format_iso(SPREADSHEET_EPOCH + int(example[:5]) * DAY)
    return (
        f"The numbers in {column.name} look like spreadsheet dates: {example} would be {day}. "
        f"{options.syntax('as_date', column.name)} reads them so."
    )


def _too_long(cells: pa.Array, convert: Callable[[str], Any]) -> pa.Array:
    """Which cells hold a text, or a member of a list, that is longer than a feature may be."""
    long = cells.filter(pc.greater(pc.binary_length(cells), limits.MAX_FEATURE_TEXT_LENGTH)).unique().to_pylist()
    cut = [cell for cell in long if _shortened(value := convert(cell)) != value]
    return is_in(cells, cut)


def _shortened(value: Any) -> Any:
    if isinstance(value, list) and value and isinstance(value[0], str):
        return [member[: limits.MAX_FEATURE_TEXT_LENGTH] for member in value]
    return value[: limits.MAX_FEATURE_TEXT_LENGTH] if isinstance(value, str) else value


def _profile(column: Column) -> tuple[Counter[str], str | None]:
    """Count the cells of each sort, and find one that is not a number."""
    seen = Counter[str]()
    odd = None
    for chunk in column.values():
        cells = clean(chunk, MISSING_VALUES).drop_null()
        numeric = pc.or_(numbers.is_number(cells), matches(cells, _INFINITE))
        words = cells.filter(pc.invert(numeric))
        seen.update(all=len(cells), numbers=count(numeric), codes=count(matches(cells, _CODE)))
        seen["commas"] += count(pc.match_substring(cells, ","))
        if len(words):
            seen["pipes"] += count(pc.match_substring(words, "|"))
            odd = odd or words[0].as_py()
            seen["booleans"] += count(matches(words, "(?i:true|false)"))
            # The pattern of a date is slow to compile, and most columns have no year in them.
            if count(pc.match_substring_regex(words, rf"(?:^|[-/., ]){_YEAR}(?:$|[-/., T])")):
                seen["dates"] += count(matches(words, _DATE))
            seen["two capitals"] += count(matches(words, "[A-Z]{2}"))
            if not seen["lists"]:
                maybe = words.filter(matches(words, MAYBE_LIST))
                first = next((text for cell in maybe if split_list(text := cell.as_py()) is not None), "")
                seen.update(lists=bool(first), brackets=first.startswith(("[", "{")))
    return seen, odd


def _holds_embeddings(column: Column, split: Splitter, is_code: bool) -> bool:
    """Lists of numbers are embeddings, but whole numbers in lists of different lengths are ids of categories."""
    lengths = set()
    fractions = False
    for chunk in column.chunks():
        cells = clean(chunk, MISSING_VALUES).drop_null()
        if count(pc.match_substring_regex(cells, "['\"]")):
            return False
        for cell in cells.to_pylist():
            values = as_numbers(split(cell))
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
        cause = f"{column.name} is not a valid feature"
        tracker.reject(is_in(cells, faults), cause, lambda row: faults[cells[row].as_py()])
    return pa.array(fragments, pa.string()).take(distinct.indices)


def _fragment(name: str, value: Any) -> str | None:
    """An empty list removes the feature."""
    return _members({name: None if value == [] else check_feature(value)})


def _members(features: FeatureChanges) -> str | None:
    return f",{orjson.dumps(features).decode()[1:-1]}" if features else None


def _split(cell: str) -> list[Any]:
    members = split_list(cell)
    return [cell] if members is None else members


def _strings(values: list[Any]) -> list[str]:
    # Of objects such as {"id": 16, "name": "Animation"}, the name is what people mean.
    members = (member.get("name", member) if isinstance(member, dict) else member for member in values)
    return [_to_nfc(text) for member in members if (text := as_text(member))]


def _to_nfc(text: str) -> str:
    """macOS writes é as two characters, which would make two categories of one."""
    return unicodedata.normalize("NFC", text)
