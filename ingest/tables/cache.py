"""A temporary file that holds a table's columns as text, so that a whole column can be scanned in little memory."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ingest.formats.raw_table import Chunk, RawTable
from ingest.formats.spool import Extent, Spool
from ingest.names import normalize_name

_BYTES_PER_RUN = 2**18
_TEXT = pa.schema([("cells", pa.string())])
_LINES = pa.schema([("cells", pa.int64())])


@dataclass(frozen=True)
class _ChunkExtents:
    rows: int
    lines: Extent
    faults: Extent | None
    columns: dict[int, Extent | None]
    part: str


class ColumnCache:
    """The chunks of one table, in a temporary file, readable one column at a time."""

    def __init__(self) -> None:
        self.spool = Spool()
        self._chunks: list[_ChunkExtents] = []
        self.rows = 0
        self.width = 0

    def __len__(self) -> int:
        return len(self._chunks)

    def append(self, chunk: Chunk) -> None:
        if len(chunk.lines):
            lines = self._write(pa.array(chunk.lines, pa.int64()))
            faults, *columns = (self._write_text(cells) for cells in (chunk.faults, *chunk.columns))
            self._chunks.append(_ChunkExtents(len(chunk.lines), lines, faults, dict(enumerate(columns)), chunk.part))
            self.width = max(self.width, len(columns))
            self.rows += len(chunk.lines)

    def store_columns(self, indices: Sequence[int], chunks: Iterable[Sequence[pa.Array]]) -> None:
        """Add or replace columns. `chunks` gives their cells for each chunk in turn, and may read the old ones."""
        self.width = max(self.width, max(indices, default=-1) + 1)
        for extents, columns in zip(self._chunks, chunks, strict=True):
            extents.columns.update(zip(indices, map(self._write_text, columns), strict=True))

    def length(self, chunk: int) -> int:
        return self._chunks[chunk].rows

    def part(self, chunk: int) -> str:
        return self._chunks[chunk].part

    def lines(self, chunk: int) -> np.ndarray:
        return self.spool.read_batch(self._chunks[chunk].lines, _LINES)[0].to_numpy()

    def faults(self, chunk: int) -> pa.Array:
        return self._text(chunk, self._chunks[chunk].faults)

    def cells(self, chunk: int, column: int) -> pa.Array:
        return self._text(chunk, self._chunks[chunk].columns.get(column))

    def _text(self, chunk: int, extent: Extent | None) -> pa.Array:
        return self.spool.read_batch(extent, _TEXT)[0] if extent else pa.nulls(self.length(chunk), pa.string())

    def _write_text(self, cells: pa.Array | None) -> Extent | None:
        return None if cells is None or cells.null_count == len(cells) else self._write(cells)

    def _write(self, cells: pa.Array) -> Extent:
        return self.spool.write(pa.record_batch({"cells": cells}).serialize())


@dataclass(frozen=True, eq=False)
class Column:
    """One column of a cached table."""

    raw: RawTable
    cache: ColumnCache
    index: int
    heading: str
    """Its name in the file, which may be empty."""
    within: tuple[str, ...] = ()
    """The nested lists that lead to it, outermost first."""
    joined_on: "Column | None" = None
    """The id column by which it was taken from another file."""
    from_path: bool = False
    """Whether its values come from folders named `key=value`."""
    sources: tuple["Column", ...] = ()
    """The file's columns from which it was computed, if it is not one of them."""

    @property
    def name(self) -> str:
        return self.heading or f"column_{self.index + 1}"

    @cached_property
    def plain_name(self) -> str:
        return normalize_name(self.name)

    def cells(self, chunk: int) -> pa.Array:
        return self.cache.cells(chunk, self.index)

    def map(self, compute: Callable[..., pa.Array], *others: "Column | Formula") -> "Formula":
        """`compute` is given a chunk of this column, and the same chunk of each of `others`."""
        return Formula(self, self.cells).map(compute, *others)

    def chunks(self) -> Iterator[pa.Array]:
        return map(self.cells, range(len(self.cache)))

    def values(self) -> Iterator[pa.Array]:
        """The cells that are not null. Sparse chunks are joined, since each call of a regular expression is costly."""
        run: list[pa.Array] = []
        size = 0
        for cells in self.chunks():
            run.append(cells.drop_null())
            size += run[-1].nbytes
            if size >= _BYTES_PER_RUN:
                yield pa.concat_arrays(run)
                run = []
                size = 0
        if run:
            yield pa.concat_arrays(run)

    def head(self, count: int) -> list[str]:
        """The first cells that are not blank."""
        for cells in self.chunks():
            trimmed = pc.utf8_trim_whitespace(cells.drop_null())
            if found := trimmed.filter(pc.not_equal(trimmed, ""))[:count].to_pylist():
                return found
        return []

    def rewrite(self, chunks: Iterable[pa.Array]) -> None:
        """Replace the cells. `chunks` may read the old ones."""
        self.cache.store_columns([self.index], ([cells] for cells in chunks))


@dataclass(frozen=True)
class Formula:
    """Values that are computed from a column whenever they are read, and so follow any change to it."""

    column: Column
    cells: Callable[[int], pa.Array]

    def chunks(self) -> Iterator[pa.Array]:
        return map(self.cells, range(len(self.column.cache)))

    def map(self, compute: Callable[..., pa.Array], *others: "Column | Formula") -> "Formula":
        return Formula(self.column, lambda chunk: compute(*(each.cells(chunk) for each in (self, *others))))

    def any(self) -> bool:
        return any(values.true_count for values in self.chunks())

    def all(self) -> bool:
        """Whether no value is false. Some may be null."""
        return not any(values.false_count for values in self.chunks())

    def stored(self, *sources: Column) -> Column:
        """The present values, in a new column of the same name. It is reported to come from `sources` too."""
        columns = (self.column, *sources)
        origins = tuple(origin for column in columns for origin in column.sources or [column])
        within = max((column.within for column in columns), key=len)
        stored = replace(self.column, index=self.column.cache.width, within=within, sources=origins)
        stored.rewrite(values.cast(pa.string()) for values in self.chunks())
        return stored


@dataclass
class TextTable:
    """A table whose cells are all text, and are kept in a temporary file."""

    raw: RawTable
    cache: ColumnCache
    columns: list[Column]
    file_name: str
    """The name that hints at the kind of record. For a packed file, that of the file inside."""
    size_limit: int
    """The most bytes that the cells may take, given the size of the file."""
    warnings: list[str] = field(default_factory=list)
    row_sizes: Column | None = None
    """How many of the file's rows each row stands for, where rows were combined."""
    join_matches: Column | None = None
    """Where a second file was joined: `true` in the rows for which it had a row."""

    def __post_init__(self) -> None:
        self.cache.width = max(self.cache.width, len(self.columns))

    def new_column(self, name: str) -> Column:
        """An empty column that is not listed among `columns`."""
        self.cache.width += 1
        return Column(self.raw, self.cache, self.cache.width - 1, name)

    def constant(self, name: str, value: str) -> Column:
        column = self.new_column(name)
        column.rewrite(pa.repeat(value, self.cache.length(chunk)) for chunk in range(len(self.cache)))
        return column
