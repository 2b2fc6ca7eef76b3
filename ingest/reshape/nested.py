"""Expanding nested records: a list of products within an event becomes a row for each product."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import islice, repeat
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ingest import names
from ingest.cells.lists import sample_records, split_at
from ingest.cells.text import filled, has_blanks, is_empty
from ingest.columns.matching import id_candidates, is_among, is_in_product_list, leaf_name, named, plain_name
from ingest.columns.overrides import find_column, split_list_option
from ingest.formats.compression import check_unpacked
from ingest.formats.json_records import JsonObject, flatten, to_columns
from ingest.formats.raw_table import Chunk, check_width, text_array, without_surrogates
from ingest.layouts.packed import parse_records
from ingest.layouts.system import Computed
from ingest.options import ReadOptions
from ingest.tables.cache import Column, ColumnCache, TextTable
from store.domain.kinds import Kind

_MOST_DEPTH = 4
_ROWS_PER_CHUNK = 20_000
_BYTES_PER_CHUNK = 2**23
_ITEM_KEYS = frozenset(name for tier in names.ID_TIERS["item_id"][:2] for name in tier)
_NUMBERED = re.compile(r"(?P<list>\D+?)[ _.\[/]*(?P<number>\d{1,3})[\] _./:]*(?P<field>(?<![\d])\D.*)?")


def expand_nested(table: TextTable, options: ReadOptions) -> TextTable:
    """Expand the lists and JSON cells that the options' paths lead through, or else those that hold the items."""
    paths = [choice.partition("=")[2] for choice in options.columns]
    for path in filter(None, paths):
        for _ in range(_MOST_DEPTH):
            outer = [
                column for column in table.columns if path.startswith(f"{column.name}.") and sample_records(column)
            ]
            if not outer or find_column(path, table.columns, "column"):
                break
            table = _expand(table, outer[-1], parse_records)
    if options.kind not in (None, Kind.INTERACTIONS) or not _may_hold_events(table, options):
        return table
    given = dict(choice.partition("=")[::2] for choice in options.columns).get("item_id")
    item = find_column(given, table.columns, "column") if given else None
    for choice in options.lists:
        heading, separator = split_list_option(choice, table.columns)
        column = find_column(heading, table.columns, "list")
        if column and (column is item or (not item and is_among(column, {*_ITEM_KEYS, *names.ITEM_LISTS}))):
            return _expand(table, column, partial(split_at, separator=separator))
    if item:
        return _expand(table, item, parse_records) if _is_list_of_ids(item) else table
    _gather_numbered(table)
    for _ in range(_MOST_DEPTH):
        if not (column := _column_with_items(table, options)):
            break
        table = _expand(table, column, parse_records)
    return table


def add_computed(table: TextTable, computed: Computed) -> None:
    """Bring out a column that the file's system keeps inside other cells."""
    sources = [column for name in computed.sources.split() for column in named(table.columns, [name])[:1]]
    if len(sources) < len(computed.sources.split()):
        return
    column = replace(table.new_column(computed.name), within=sources[0].within)
    chunks = ([cells.to_pylist() for cells in chunk] for chunk in zip(*map(Column.chunks, sources), strict=True))
    column.rewrite(text_array(map(_spelt, map(computed.compute, *chunk))) for chunk in chunks)
    if not is_empty(column):
        table.columns.append(column)


def _spelt(value: str | float | None) -> str | None:
    """A number gets more digits than a group of thousands has, so that its point is plainly a decimal one."""
    return f"{value:.6f}" if isinstance(value, int | float) else value


def _may_hold_events(table: TextTable, options: ReadOptions) -> bool:
    """A catalogue's lists, such as its variants or related products, are features and stay whole."""
    columns = table.columns
    said = [choice.partition("=")[0] for choice in (*options.columns, *options.constants)]
    if options.kind or "user_id" in said or named(columns, names.EVENT_COLUMNS):
        return True
    if names.kind_in_file_name(table.file_name) in (Kind.USERS, Kind.ITEMS):
        return bool(named(columns, ["lineitems", "orderitems", "orderlines"]))
    return bool(id_candidates("user_id", columns))


def _column_with_items(table: TextTable, options: ReadOptions) -> Column | None:
    """The list or JSON object in which the items are, unless every row already has one."""
    ignored = [find_column(name, table.columns, "ignore") for name in options.ignore]
    free = [column for column in table.columns if column not in ignored]
    nested = {column: sample for column in free if (sample := sample_records(column))}
    if not nested:
        return None
    own = [column for column in id_candidates("item_id", free, 2) if column not in nested]
    if any(is_in_product_list(column) or not has_blanks(column) for column in own):
        return None
    product_lists = [column for column in nested if leaf_name(column) in names.ITEM_LISTS]
    holding = [column for column, sample in nested.items() if _names_items(sample)]
    if named_lists := [
        column for column in product_lists if column in holding or _lists_products(nested[column], column)
    ]:
        return min(named_lists, key=lambda column: names.ITEM_LISTS.index(leaf_name(column)))
    # With no list of products, the ids may be among a tracker's parameters. A user's own lists are features.
    is_log = options.kind or named(free, [*names.EVENT_COLUMNS, *names.VISIT_IDS]) or named(free, ["events", "actions"])
    inner_events = [column for column in holding if _has_key(nested[column], {"timestamp", "rating", "event", "type"})]
    return next(iter(holding if is_log else inner_events), None)


def _has_key(value: Any, known: frozenset[str] | set[str], depth: int = 2 * _MOST_DEPTH) -> bool:
    """Whether a nested value has a key with one of these names."""
    if depth and isinstance(value, list):
        return any(_has_key(member, known, depth - 1) for member in value)
    if depth and isinstance(value, dict):
        return any(plain_name(key) in known or _has_key(inner, known, depth - 1) for key, inner in value.items())
    return False


def _names_items(sample: list[Any]) -> bool:
    return _has_key(sample, _ITEM_KEYS | {"items", "products"})


def _lists_products(sample: list[Any], column: Column) -> bool:
    """Whether a column that is named as a list of products holds ids, or objects that have an id or a name."""
    return _is_list_of_ids(column) or _has_key(sample, {"id", "name", "title"}, 3)


def _is_list_of_ids(column: Column) -> bool:
    sample = sample_records(column)
    return bool(sample) and all(isinstance(cell, list) and type(cell[0]) in (str, int) for cell in sample)


def _gather_numbered(table: TextTable) -> None:
    """Make one list of columns such as `Item 1 SKU` and `Item 2 SKU`, as flat exports of orders have them."""
    lists: dict[str, dict[int, dict[str, Column]]] = {}
    is_order = bool(named(table.columns, names.EVENT_COLUMNS))
    for column in table.columns:
        found = _NUMBERED.fullmatch(column.name.strip())
        if found and plain_name(found["list"]) in names.ITEM_LISTS and (found["field"] or is_order):
            fields = lists.setdefault(found["list"].strip(), {}).setdefault(int(found["number"]), {})
            fields[found["field"] or ""] = column
    if not lists:
        return
    # Where the lines are there twice, those with a column for each field are the plainer.
    name, members = max(lists.items(), key=lambda entry: sum(map(len, entry[1].values())))
    taken = [column for fields in members.values() for column in fields.values()]
    others = [column for column in table.columns if column not in taken]
    if id_candidates("item_id", others, 2):
        return

    def chunks() -> Iterator[pa.Array]:
        for chunk in range(len(table.cache)):
            by_number = [
                pa.record_batch({field: filled(column.cells(chunk)) for field, column in fields.items()}).to_pylist()
                for fields in members.values()
            ]
            rows = zip(*by_number, strict=True)
            yield text_array([_member(cells) for cells in row if any(cells.values())] for row in rows)

    gathered = table.new_column(name)
    gathered.rewrite(chunks())
    table.columns = [*others, gathered]


def _member(cells: JsonObject) -> Any:
    """A member's fields by name, or else its one cell, which is an id or a packed record."""
    whole = cells.pop("", None)
    if any(cells.values()):
        return cells
    record = parse_records(whole)
    return record[0] if record and isinstance(record, list) else record or whole


def _expand(table: TextTable, nested: Column, parse: Callable[[str], Any]) -> TextTable:
    """A table with a row for each member of `nested`, and a column for each of the members' fields.

    A row whose list is empty stays, with no member. A cell that is an object gives one row.
    """
    outer = [column for column in table.columns if column is not nested]
    inner: dict[str, None] = {}
    cache = ColumnCache()
    is_list = False

    def members_of(chunk: int, faults: list[str | None]) -> Iterator[tuple[int, JsonObject]]:
        nonlocal is_list
        for row, cell in enumerate(filled(nested.cells(chunk)).to_pylist()):
            value = parse(cell) if cell else []
            is_list = is_list or bool(cell and isinstance(value, list))
            try:
                yield from zip(repeat(row), _members(value, nested.name))
            except (ValueError, RecursionError):
                faults[row] = faults[row] or f"{nested.name} is not a list or a record, or is nested too deeply"
                yield row, {}

    for chunk in range(len(table.cache)):
        faults = table.cache.faults(chunk).to_pylist()
        repeated = [column.cells(chunk) for column in outer]
        sizes = sum((pc.binary_length(cells).fill_null(0).to_numpy() + 4 for cells in repeated), np.zeros(len(faults)))
        found = members_of(chunk, faults)
        # A row's other cells are copied for each of its members.
        while run := list(islice(found, int(np.clip(_BYTES_PER_CHUNK // (sizes.max() + 1), 1, _ROWS_PER_CHUNK)))):
            rows, members = zip(*run, strict=True)
            inner |= dict.fromkeys(name for member in members for name in member)
            check_width(len(outer) + len(inner))
            for part, added_cells in to_columns(members, inner):
                taken = np.array(rows[part])
                columns = [*(cells.take(taken) for cells in repeated), *added_cells]
                row_faults = pa.array([faults[row] for row in rows[part]], pa.string())
                cache.append(Chunk(table.cache.lines(chunk)[taken], columns, row_faults, table.cache.part(chunk)))
                check_unpacked(cache.spool.size, table.size_limit)
    within = (*nested.within, nested.name) if is_list else nested.within
    kept = [replace(column, cache=cache, index=index) for index, column in enumerate(outer)]
    added = [
        Column(table.raw, cache, index, without_surrogates(name), within)
        for index, name in enumerate(inner, len(outer))
    ]
    if is_list:
        table.warnings.append(f"Each member of {nested.name} was read as a row of its own.")
    return replace(table, cache=cache, columns=kept + added)


def _members(value: Any, name: str) -> Iterator[JsonObject]:
    """The members of a list as flat records, and at least one."""
    if value is None:
        raise ValueError("not nested")
    for member in (value or [{}]) if isinstance(value, list) else [value]:
        yield flatten(member, f"{name}.") if isinstance(member, dict) else {name: member}
