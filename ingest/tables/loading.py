"""Loading a file, or the parts of one table, into columns of text on disk."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import TypeAlias

import pyarrow as pa
import pyarrow.compute as pc

from ingest.formats import compression
from ingest.formats.compression import check_unpacked, size_of, unpacked_limit
from ingest.formats.detection import open_raw_table
from ingest.formats.parts import Input, Part, list_parts
from ingest.formats.raw_table import LINE_FORMATS, TOO_MANY_VALUES, Chunk, RawTable, check_width, without_surrogates
from ingest.options import ReadOptions
from ingest.report import FileError
from ingest.tables.cache import Column, ColumnCache, TextTable
from store.domain.limits import MAX_FILE_VALUES

Progress: TypeAlias = Callable[[str, float], None]
"""A callback that receives the current stage, and the share of it that is done."""


def no_progress(stage: str, done: float) -> None:
    pass


def label_of(source: Input, options: ReadOptions) -> str:
    """The name by which messages call the input. An upload may have none."""
    if isinstance(source, Sequence):
        return " and ".join(label_of(path, options) for path in source)
    name = source.absolute().name if isinstance(source, Path) else PurePosixPath(options.filename or "").name
    return name.encode(errors="replace").decode()


def load_table(source: Input, options: ReadOptions, progress: Progress = no_progress) -> TextTable:
    """Read the input through. The columns of several parts are matched by name."""
    cache = ColumnCache()
    headings: dict[tuple[str, int], int] = {}
    first: RawTable | None = None
    file_name = label_of(source, options)
    limit = 0
    with ExitStack() as outer:
        parts = list_parts(source, options, outer)
        for number, part in enumerate(parts):
            try:
                with ExitStack() as stack:
                    file, inner_name = compression.unpack(part.open(stack), file_name, options, stack)
                    if part.name and not size_of(file):
                        continue
                    raw = open_raw_table(file, options, stack)
                    first = _check_part(first or raw, raw, options)
                    file_name = file_name if part.name else inner_name
                    # Parquet can say "a billion more of the same" in a few bytes.
                    limit = 4 * unpacked_limit(size_of(file))
                    start = cache.spool.size
                    for chunk in _aligned(raw, headings):
                        cache.append(replace(_without_huge_lists(chunk), part=part.name))
                        check_unpacked(cache.spool.size - start, limit)
                        first.cut_line = _cut_line(raw, chunk)
                        progress("Reading", (number + file.tell() / size_of(file)) / len(parts))
            except FileError as error:
                raise FileError(f"in {part.name}, {error}", error.option) if part.name else error from None
    if first is None:
        raise FileError("every part is empty.")
    first.names = [without_surrogates(name) for name, _ in headings]
    columns = [Column(first, cache, index, name) for index, name in enumerate(first.names)]
    table = TextTable(first, cache, columns, file_name, limit + 4 * cache.spool.size, list(first.warnings))
    _add_partitions(table, parts)
    return table


def _check_part(first: RawTable, raw: RawTable, options: ReadOptions) -> RawTable:
    if raw.has_header != first.has_header:
        either = f"{options.syntax('header')} or {options.syntax('header', False)}"
        raise FileError(f"the first row is read in another way than in the first part. Give {either}.", "header")
    first.warnings += [warning for warning in raw.warnings if warning not in first.warnings]
    return first


def _aligned(raw: RawTable, headings: dict[tuple[str, int], int]) -> Iterator[Chunk]:
    """Put a part's columns in the places that `headings` has for them, by name and occurrence, adding new ones."""

    def places() -> list[int]:
        seen = Counter[str]()
        found = []
        for name in raw.names:
            found.append(headings.setdefault((name, seen[name]), len(headings)))
            seen[name] += 1
        check_width(len(headings))
        return found

    places()
    for chunk in raw.chunks:
        by_place = dict(zip(places(), chunk.columns, strict=False))
        yield replace(chunk, columns=[by_place.get(place) for place in range(len(headings))])


def _cut_line(raw: RawTable, chunk: Chunk) -> int | None:
    """The chunk's last line, if it is malformed or alone lacks its last cells, and the text ends in no line break."""
    if raw.ends_line or raw.format not in LINE_FORMATS or not len(chunk.lines):
        return None
    cells = chunk.columns[-1] if chunk.columns and raw.format == "csv" else pa.array([""])
    is_short = cells is None or (cells.null_count == 1 and not cells[-1].is_valid)
    return int(chunk.lines[-1]) if is_short or (chunk.faults is not None and chunk.faults[-1].is_valid) else None


def _without_huge_lists(chunk: Chunk) -> Chunk:
    """Make a bad row of each cell that would take too much memory as a list or a record."""
    columns = list(chunk.columns)
    faults = chunk.faults
    for index, cells in enumerate(columns):
        if cells is None or (pc.max(pc.binary_length(cells)).as_py() or 0) <= MAX_FILE_VALUES:
            continue
        marks = sum(pc.count_substring(cells, mark).fill_null(0).to_numpy() for mark in ",|[{")
        huge = pa.array(marks > MAX_FILE_VALUES)
        columns[index] = pc.if_else(huge, None, cells)
        found = pc.if_else(huge, f"the cell in column {index + 1} {TOO_MANY_VALUES}", None)
        faults = found if faults is None else pc.coalesce(faults, found)
    return replace(chunk, columns=columns, faults=faults)


def _add_partitions(table: TextTable, parts: Sequence[Part]) -> None:
    values = {part.name: part.partition() for part in parts}
    cache = table.cache
    for key in dict.fromkeys(key for partition in values.values() for key in partition):
        if key not in table.raw.names:
            column = replace(table.new_column(key), from_path=True)
            cells = (pa.scalar(values[cache.part(chunk)].get(key), pa.string()) for chunk in range(len(cache)))
            column.rewrite(pa.repeat(cell, cache.length(chunk)) for chunk, cell in enumerate(cells))
            table.columns.append(column)
