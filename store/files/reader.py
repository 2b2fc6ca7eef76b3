"""Reading a file into batches of records.

The file is read once, into columns of text on disk. What each column holds is then decided from all of it, so
the result does not depend on the order of the rows, and memory does not depend on their number.
"""

import errno
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, TypeAlias

import pyarrow as pa
import pyarrow.compute as pc

from store.domain.batches import SCHEMAS
from store.domain.errors import TooLargeError, UnavailableError
from store.files.cells.features import join_features
from store.files.cells.text import ColumnParser, clean, reject_cells
from store.files.column_cache import Column, ColumnCache
from store.files.columns.layout import Layout, find_layout
from store.files.columns.parsers import choose_parsers
from store.files.formats.compression import check_unpacked, size_of, unpack, unpacked_limit
from store.files.formats.detection import open_raw_table
from store.files.formats.raw_table import RawTable, without_surrogates
from store.files.names import QUANTITIES, normalize_name
from store.files.options import ReadOptions
from store.files.report import ColumnReport, FileError, RowTracker, counted

Progress: TypeAlias = Callable[[str, float], None]
"""A callback that receives the current stage, and the share of it that is done."""

_ERRORS_IN_MESSAGE = 3


def no_progress(stage: str, done: float) -> None:
    pass


def open_table(path: Path | IO[bytes], options: ReadOptions, progress: Progress = no_progress) -> "Table":
    """Read a file through and work out what it holds. Its rows are checked later, by `Table.batches`."""
    label = path.name.encode(errors="replace").decode() if isinstance(path, Path) else ""
    with _naming_file_in_errors(label), ExitStack() as stack:
        packed = _open(path, stack) if isinstance(path, Path) else path
        file, name = unpack(packed, label, options, stack)
        raw = open_raw_table(file, options, stack)
        # Parquet can say "a billion more of the same" in a few bytes.
        limit = 4 * unpacked_limit(size_of(file))
        cache = ColumnCache()
        for chunk in raw.chunks:
            cache.append(chunk)
            check_unpacked(cache.size, limit)
            progress("Reading", file.tell() / size_of(file))
        return Table(label, name, raw, cache, options)


class Table:
    """A file that has been read and whose columns have been mapped to fields. It yields batches of records."""

    def __init__(self, label: str, name: str, raw: RawTable, cache: ColumnCache, options: ReadOptions) -> None:
        self.label = label
        self.raw = raw
        self.tracker = RowTracker()
        self._cache = cache
        self._options = options
        raw.names[:] = map(without_surrogates, raw.names)
        columns = [Column(raw, cache, index) for index in range(len(raw.names))]
        self.columns = _describe(columns, None, {})
        try:
            self._layout = find_layout(columns, name, options) if columns else self._no_columns()
            self.columns = _describe(columns, self._layout, {})
            self._parsers = choose_parsers(self._layout, columns, options)
        except FileError as error:
            error.columns = self.columns
            raise
        self.kind = self._layout.kind
        self.columns = _describe(columns, self._layout, self._parsers)

    def batches(self, progress: Progress = no_progress) -> Iterator[pa.RecordBatch]:
        """Yield the good records. Unless bad rows may be skipped, raise after the last one if there were any."""
        self.tracker = RowTracker()
        for chunk in range(len(self._cache)):
            batch = self._convert(chunk)
            progress("Checking", self.tracker.rows / self._cache.rows)
            if len(batch) and (self._options.skip_bad_rows or not self.tracker.bad):
                yield batch
        if self.tracker.bad and not self._options.skip_bad_rows:
            with _naming_file_in_errors(self.label):
                raise self._bad_rows()

    def warnings(self) -> list[str]:
        """What was guessed, mended or left out, once the batches have been read."""
        found = [*self.raw.warnings, *(parser.warning for parser in self._parsers.values() if parser.warning)]
        found += [f"Skipped {counted(rows, 'row')}: {cause}." for cause, rows in self.tracker.bad.most_common()]
        if self.tracker.returns:
            quantity = self._layout.fields["weight"].name
            found.append(f"Skipped {counted(self.tracker.returns, 'row')}: a negative {quantity} marks a return.")
        return found if self.tracker.rows else [*found, "The file has no rows."]

    def _no_columns(self) -> Layout:
        if self._cache.rows and (fault := self._cache.faults(0)[0].as_py()):
            raise FileError(f"{self.raw.unit} {self._cache.lines(0)[0]}: {fault}.")
        if self._cache.rows or self._options.kind is None:
            raise FileError("the file has no columns.")
        return Layout(self._options.kind, {})

    def _convert(self, chunk: int) -> pa.RecordBatch:
        tracker = self.tracker
        fields = self._layout.fields
        faults = self._cache.faults(chunk)
        tracker.begin(self._cache.lines(chunk))
        tracker.reject(faults.is_valid(), "the row is malformed", lambda row: faults[row].as_py())
        cells = {field: column.cells(chunk) for field, column in fields.items()}
        if self._layout.clock:
            dates = clean(cells["timestamp"], [""])
            clocks = self._layout.clock.cells(chunk).fill_null("")
            cells["timestamp"] = pc.binary_join_element_wise(dates, clocks, " ")
        schema = SCHEMAS[self.kind]
        order = sorted(fields, key=lambda field: schema.names.index(field.partition(".")[0]))
        values = {field: self._parsers[field].parse(cells[field], tracker) for field in order}

        if "source" in values:
            loops = pc.equal(values["source"], values["target"])
            reject_cells(tracker, loops, fields["source"], values["source"], "is joined to itself")
            if "weight" in values:
                reject_cells(
                    tracker, pc.less_equal(values["weight"], 0), fields["weight"], cells["weight"], "is not above 0"
                )
        elif "weight" in values and normalize_name(fields["weight"].name) in QUANTITIES:
            tracker.skip_returns(pc.less(values["weight"], 0))
        rows = len(tracker.kept)
        values["features"] = join_features([values[field] for field in order if field.startswith("features")], rows)
        arrays = [values[field.name] if field.name in values else pa.nulls(rows, field.type) for field in schema]
        batch = pa.record_batch(arrays, schema=schema)
        return batch if tracker.kept.all() else batch.filter(pa.array(tracker.kept))

    def _bad_rows(self) -> FileError:
        bad = self.tracker.bad.total()
        errors = self.tracker.errors
        first = "; ".join(f"{self.raw.unit} {error.line}: {error.message}" for error in errors[:_ERRORS_IN_MESSAGE])
        more = f"; and {bad - _ERRORS_IN_MESSAGE:,} more" if bad > _ERRORS_IN_MESSAGE else ""
        error = FileError(
            f"{first}{more}. Nothing was taken from the file, as it has {counted(bad, 'bad row')} "
            f"in {self.tracker.rows:,}. Mend that, or give {self._options.syntax('skip_bad_rows')}.",
            "skip_bad_rows",
            errors,
        )
        error.columns = self.columns
        return error


def _describe(columns: list[Column], layout: Layout | None, parsers: dict[str, ColumnParser]) -> list[ColumnReport]:
    fields = {column: field for field, column in layout.fields.items()} if layout else {}
    if layout and layout.clock:
        fields[layout.clock] = "timestamp"
    reports = []
    for column in columns:
        parser = parsers.get(fields.get(column, ""))
        reports.append(
            ColumnReport(
                position=column.index + 1,
                name=column.name,
                field=fields.get(column),
                type=parser.type if parser else "text" if column in fields else "ignored",
                note=parser.note if parser else None,
                samples=[cell[:100].replace("\0", "") for cell in column.head(3)],
            )
        )
    return reports


def _open(path: Path, stack: ExitStack) -> IO[bytes]:
    try:
        file = stack.enter_context(path.open("rb"))
    except OSError as error:
        raise FileError(f"cannot read {path}: {error.strerror}.") from None
    if file.seekable():
        return file
    copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    shutil.copyfileobj(file, copy)
    copy.flush()
    return copy


@contextmanager
def _naming_file_in_errors(label: str) -> Iterator[None]:
    """Begin each refusal with the file's name, where it has one."""
    try:
        yield
    except (FileError, TooLargeError) as error:
        message = str(error)
        message = (
            f"{label}: {message}" if label else message[0].upper() + message[1:] if message[:4] != "line" else message
        )
        error.args = (message.encode(errors="backslashreplace").decode(),)
        raise
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise UnavailableError(f"There is no room for the file in {tempfile.gettempdir()}: {error.strerror}.") from None
