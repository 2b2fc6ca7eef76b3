"""Taking missing columns from a second table, by the id column that both have."""

import re
from dataclasses import replace

import pyarrow.compute as pc

from ingest import names
from ingest.cells.text import clean_ids, count
from ingest.columns.layout import is_row_index
from ingest.columns.matching import has_repeats, is_among, named, plain_name
from ingest.formats.raw_table import check_width
from ingest.options import ReadOptions
from ingest.report import FileError, counted, listed, quoted
from ingest.tables.cache import Column, TextTable
from ingest.tables.keyed_values import KeyedValues

_ID_NAME = re.compile(r".+(id|no|nr|number|code|key)|(order|invoice|user|customer|item|product|sku|asin|isbn|email)")


def join_tables(table: TextTable, other: TextTable, options: ReadOptions) -> bool:
    """Add the other table's columns to `table`. Among several files, return False if the two share no id."""
    label = other.file_name or "the second file"
    pairs = _shared_ids(table, other)
    if not pairs:
        if options.among_several:
            return False
        among = listed(column.name for column in other.columns)
        raise FileError(
            f"{label} cannot be joined, since none of its columns ({among}) is an id that both have.", "join"
        )
    key, other_key = next((pair for pair in pairs if not has_repeats(pair[1])), pairs[0])
    present = {column.plain_name for column in table.columns}
    added = [
        column
        for column in other.columns
        if column is not other_key and column.plain_name not in present and not is_row_index(column)
    ]
    if not added:
        raise FileError(f"{label} has no column that this file lacks.", "join")
    check_width(len(table.columns) + len(added))
    rows = _index(other, other_key, added, label, options)
    columns = [replace(table.new_column(column.name), joined_on=key) for column in added]
    keys = key.map(clean_ids)
    table.cache.store_columns(
        [column.index for column in columns], (rows.get_rows(cells, len(added)) for cells in keys.chunks())
    )
    table.join_matches = keys.map(rows.get).map(pc.is_valid).stored()
    unmatched = sum(count(pc.equal(cells, "false")) for cells in table.join_matches.chunks())
    if unmatched == table.cache.rows > 0:
        raise FileError(f"no {key.name} of this file is among the values of {other_key.name} in {label}.", "join")
    table.columns += columns
    lacking = f" It lacks the {key.name} of {counted(unmatched, 'row')}." if unmatched else ""
    table.warnings.append(f"Took {listed(column.name for column in added)} from {label}, by {key.name}.{lacking}")
    return True


def _shared_ids(table: TextTable, other: TextTable) -> list[tuple[Column, Column]]:
    """The pairs of columns that name the same id in both tables, an order's first."""
    theirs = {column.plain_name: column for column in other.columns if column.heading}
    pairs = [
        (column, theirs[name])
        for column in table.columns
        if (name := column.plain_name) in theirs and _ID_NAME.fullmatch(name)
    ]
    # A table of orders calls its own id `id`, and its lines call that `order_id`.
    if own_id := theirs.get("id") or theirs.get("entityid"):
        noun = plain_name(other.file_name.partition(".")[0]).removesuffix("s")
        pairs += [(column, own_id) for column in named(table.columns, [noun + "id"] if noun else [])]
        pairs += [(column, own_id) for column in named(table.columns, names.ORDER_IDS) if not pairs]
        pairs += [(column, own_id) for column in named(table.columns, ["id"])]
    return sorted(pairs, key=lambda pair: not is_among(pair[0], names.ORDER_IDS))


def _index(other: TextTable, key: Column, columns: list[Column], label: str, options: ReadOptions) -> KeyedValues:
    rows = KeyedValues()
    for chunk, cells in enumerate(key.chunks()):
        faults = other.cache.faults(chunk)
        if count(faults.is_valid()) and not options.skip_bad_rows:
            row = pc.index(faults.is_valid(), True).as_py()
            where = f"in {label}, {other.raw.unit} {other.cache.lines(chunk)[row]}"
            raise FileError(
                f"{where}: {faults[row]}. Mend that, or give {options.syntax('skip_bad_rows')}.", "skip_bad_rows"
            )
        keys = pc.if_else(faults.is_null(), clean_ids(cells), None)
        rows.put_rows(keys, [column.cells(chunk) for column in columns])
    if repeated := rows.repeated_key():
        raise FileError(
            f"{label} has more than one row for {key.name} {quoted(repeated)}. "
            "Import the file that has several rows to an id, and join the one that has one.",
            "join",
        )
    return rows
