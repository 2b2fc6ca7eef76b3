"""Turning a log of properties (id, property, value, time) into a table with a column for each property."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ingest import names
from ingest.cells.text import NO_TEXT, case_warning, filled
from ingest.cells.times import time_parser
from ingest.columns.layout import is_row_index
from ingest.columns.matching import has_repeats, id_candidates, is_among, named, plain_name
from ingest.columns.overrides import find_column
from ingest.formats.raw_table import Chunk, check_width, sparse_columns
from ingest.options import ReadOptions
from ingest.report import FileError, RowTracker, counted, listed
from ingest.reshape.fills import edit_columns
from ingest.tables.cache import Column, ColumnCache, TextTable
from ingest.tables.keyed_values import Group, KeyedValues
from store.domain.kinds import Kind

_NOUNS = ["property", "attribute", "feature", "field", "meta", "prop", "attr", "parameter", "trait"]
_PROPERTIES = [
    noun + suffix for noun in _NOUNS for suffix in ("", "name", "key", "code", "id") if noun + suffix != "metaid"
]
_VAGUE_PROPERTIES = ["key", "name", "variable"]
_VALUES = ["value", *(noun + "value" for noun in _NOUNS), "val", "newvalue"]
_TIMES = [*names.FIELD_NAMES["timestamp"], "updatedat", "changedat", "modifiedat", "updated", "modified", "validfrom"]
_LOG_FIELDS = ("property", "value", "timestamp")
_MOST_OTHER_COLUMNS = 2
_CELLS_PER_CHUNK = 2**23
_MOST_ROWS_PER_CHUNK = 10_000


@dataclass(frozen=True)
class PropertyLog:
    """The columns of a log of properties."""

    kind: Kind
    ids: Column
    properties: Column
    values: Column
    times: Column | None


def find_log(table: TextTable, options: ReadOptions) -> PropertyLog | None:
    """Recognise a log by its columns' names, or by the options `property=NAME` and `value=NAME`."""
    headings = dict(choice.partition("=")[::2] for choice in options.columns)
    if options.kind not in (None, Kind.ITEMS, Kind.USERS) or headings.get("property") == "":
        return None
    given = {name: find_column(heading, table.columns, "column") for name, heading in headings.items() if heading}
    ignored = [find_column(name, table.columns, "ignore") for name in options.ignore]
    free = [
        column for column in table.columns if column not in (*given.values(), *ignored) and not is_row_index(column)
    ]

    def column_for(field: str, found: Sequence[Column]) -> Column | None:
        return given.get(field) if field in headings else next(iter(found), None)

    properties = column_for("property", named(free, [*_PROPERTIES, *_VAGUE_PROPERTIES]))
    values = column_for("value", named(free, _VALUES))
    if properties and values:
        free = [column for column in free if column not in (properties, values)]
        user, item = (column_for(name, id_candidates(name, free, names.RELIABLE_TIERS)) for name in names.ID_TIERS)
        kind = options.kind or (
            Kind.USERS if user else Kind.ITEMS if item else names.kind_in_file_name(table.file_name)
        )
        ids = (user if kind is Kind.USERS else item) or next(iter(named(free, ["id", "entityid"])), None)
        times = column_for("timestamp", named(free, _TIMES))
        others = [column for column in free if column not in (ids, times)]
        if ids and kind in (Kind.ITEMS, Kind.USERS):
            vague = is_among(properties, _VAGUE_PROPERTIES) or bool(others)
            is_other_file = (user and item) or named(others, [*names.EVENT_COLUMNS, "title"])
            fits = not is_other_file and len(others) <= _MOST_OTHER_COLUMNS and (has_repeats(ids) or not vague)
            if fits or "property" in headings:
                return PropertyLog(kind, ids, properties, values, times)
        elif not user and not item and ids and has_repeats(ids):
            either = f"{options.syntax('kind', Kind.ITEMS)} or {options.syntax('kind', Kind.USERS)}"
            raise FileError(f"this is a log of properties, which may be of items or of users. Give {either}.", "kind")
    if {"property", "value"} & {*headings} and not options.among_several:
        among = listed(column.name for column in table.columns)
        raise FileError(f"a log needs columns for an id, `property` and `value`. The file has {among}.", "column")
    return None


def without_log_options(options: ReadOptions) -> ReadOptions:
    kept = [choice for choice in options.columns if choice.partition("=")[0] not in ("property", "value")]
    return replace(options, columns=kept)


def pivot(table: TextTable, log: PropertyLog, options: ReadOptions) -> tuple[TextTable, ReadOptions]:
    """Return a table with a row for each id and its latest values, and the options by which to read that."""
    options = _with_edits_made(table, options)
    cache = ColumnCache()
    latest, properties = _read_log(table, log, cache, options)
    size = min(_MOST_ROWS_PER_CHUNK, _CELLS_PER_CHUNK // (len(properties) + 2))
    for run in latest.groups(size):
        cache.append(_wide_chunk(run, properties))
    # The first cached column has the rows' sizes, and is not shown.
    headings = [
        log.ids.name,
        *(f"{name}_" if plain_name(name) == plain_name(log.ids.name) else name for name in properties),
    ]
    columns = [Column(table.raw, cache, index, heading) for index, heading in enumerate(headings)]
    wide = replace(table, cache=cache, columns=columns, row_sizes=Column(table.raw, cache, len(headings), "rows"))
    which = f"the latest value by {log.times.name}" if log.times else "the last value"
    wide.warnings.append(
        f"The file is a log of properties of {counted(len(latest), log.kind[:-1])}. Each {log.properties.name} "
        f"became a feature, with {which}. {options.syntax('column', 'property=')} reads it as a plain table."
    )
    wide.warnings += filter(None, [case_warning(log.properties, [pa.array(properties, pa.string())], options)])
    id_field = "user_id" if log.kind is Kind.USERS else "item_id"
    kept = [choice for choice in options.columns if choice.partition("=")[0] not in (*_LOG_FIELDS, id_field)]
    ignore = [name for name in options.ignore if name in headings or not find_column(name, table.columns, "ignore")]
    return wide, replace(options, kind=log.kind, columns=[f"{id_field}={log.ids.name}", *kept], ignore=ignore)


def _with_edits_made(table: TextTable, options: ReadOptions) -> ReadOptions:
    """Make the edits that name the log's own columns, and return the options with those that name a property."""
    own = {name: find_column(name, table.columns, "column") for name in (*options.fill_down, *options.lowercase)}
    edit_columns(
        *([column for name in given if (column := own[name])] for given in (options.fill_down, options.lowercase))
    )
    return replace(
        options,
        fill_down=[name for name in options.fill_down if not own[name]],
        lowercase=[name for name in options.lowercase if not own[name]],
    )


def _read_log(
    table: TextTable, log: PropertyLog, bad_rows: ColumnCache, options: ReadOptions
) -> tuple[KeyedValues, list[str]]:
    """Gather the latest values and the names of the properties. Bad rows go to `bad_rows`, with their faults."""
    latest = KeyedValues()
    properties: dict[str, None] = {}
    time = log.times and time_parser(log.times, options)
    for chunk in range(len(table.cache)):
        lines = table.cache.lines(chunk)
        ids = pc.utf8_trim_whitespace(log.ids.cells(chunk))
        keys = filled(log.properties.cells(chunk))
        tracker = RowTracker.trial(len(lines))
        times = time.parse(log.times.cells(chunk), tracker) if time and log.times else None
        faults = pc.coalesce(
            table.cache.faults(chunk),
            pc.if_else(pc.equal(ids.fill_null(""), ""), f"no id in {log.ids.name}", NO_TEXT),
            pc.if_else(keys.is_null(), f"no property in {log.properties.name}", NO_TEXT),
            pc.if_else(pa.array(tracker.kept), NO_TEXT, f"{log.times and log.times.name} is not a date or a time"),
        )
        bad = faults.is_valid().to_numpy(zero_copy_only=False)
        bad_rows.append(Chunk(lines[bad], [], faults.drop_null(), table.cache.part(chunk)))
        keys = pc.if_else(faults.is_null(), keys, NO_TEXT)
        properties |= dict.fromkeys(keys.drop_null().unique().to_pylist())
        check_width(len(properties))
        latest.put(ids, log.values.cells(chunk).fill_null(""), keys, times, lines)
    return latest, list(properties)


def _wide_chunk(groups: Sequence[Group], properties: Sequence[str]) -> Chunk:
    """The id, a column for each property, and last the number of the log's rows that each row stands for."""
    columns = sparse_columns([group.values for group in groups], properties)
    ids = pa.array([group.key for group in groups], pa.string())
    sizes = pa.array([str(group.puts) for group in groups])
    return Chunk(np.array([group.line for group in groups]), [ids, *columns, sizes])
