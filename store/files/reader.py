"""The one way in which a file becomes batches of records.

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
from store.files.cells.attributes import join_features
from store.files.cells.fields import plan_readings
from store.files.cells.text import Reading, refuse_cells, tidy
from store.files.columns.layout import Layout, find_layout
from store.files.columns.names import QUANTITIES, plain
from store.files.findings import ColumnReport, FileError, Tally, counted
from store.files.formats.detection import open_source
from store.files.formats.packing import check_unpacked, size_of, unpack, unpacked_limit
from store.files.formats.source import Source, without_surrogates
from store.files.options import ReadOptions
from store.files.spool import Column, Spool

Progress: TypeAlias = Callable[[str, float], None]
"""Is told the stage, and the share of it that is done."""

_ERRORS_IN_MESSAGE = 3


def no_progress(stage: str, done: float) -> None:
    pass


def open_table(path: Path | IO[bytes], options: ReadOptions, progress: Progress = no_progress) -> "Table":
    """Read a file through and work out what it holds. Its rows are checked later, by `Table.batches`."""
    label = path.name.encode(errors="replace").decode() if isinstance(path, Path) else ""
    with _refusing(label), ExitStack() as stack:
        packed = _open(path, stack) if isinstance(path, Path) else path
        file, name = unpack(packed, label, options, stack)
        source = open_source(file, options, stack)
        # Parquet can say "a billion more of the same" in a few bytes.
        limit = 4 * unpacked_limit(size_of(file))
        spool = Spool()
        for chunk in source.chunks:
            spool.append(chunk)
            check_unpacked(spool.size, limit)
            progress("Reading", file.tell() / size_of(file))
        return Table(label, name, source, spool, options)


class Table:
    def __init__(self, label: str, name: str, source: Source, spool: Spool, options: ReadOptions) -> None:
        self.label = label
        self.source = source
        self.tally = Tally()
        self._spool = spool
        self._options = options
        source.names[:] = map(without_surrogates, source.names)
        columns = [Column(source, spool, place) for place in range(len(source.names))]
        self.columns = _describe(columns, None, {})
        try:
            self._layout = find_layout(columns, name, options) if columns else self._no_columns()
            self.columns = _describe(columns, self._layout, {})
            self._readings = plan_readings(self._layout, columns, options)
        except FileError as error:
            error.columns = self.columns
            raise
        self.kind = self._layout.kind
        self.columns = _describe(columns, self._layout, self._readings)

    def batches(self, progress: Progress = no_progress) -> Iterator[pa.RecordBatch]:
        """Yield the good records. Unless bad rows may be skipped, raise after the last one if there were any."""
        self.tally = Tally()
        for chunk in range(len(self._spool)):
            batch = self._convert(chunk)
            progress("Checking", self.tally.rows / self._spool.rows)
            if len(batch) and (self._options.skip_bad_rows or not self.tally.bad):
                yield batch
        if self.tally.bad and not self._options.skip_bad_rows:
            with _refusing(self.label):
                raise self._bad_rows()

    def warnings(self) -> list[str]:
        """What was guessed, mended or left out, once the batches have been read."""
        found = [*self.source.warnings, *(reading.warning for reading in self._readings.values() if reading.warning)]
        found += [f"Skipped {counted(rows, 'row')}: {cause}." for cause, rows in self.tally.bad.most_common()]
        if self.tally.returns:
            quantity = self._layout.fields["weight"].name
            found.append(f"Skipped {counted(self.tally.returns, 'row')}: a negative {quantity} marks a return.")
        return found if self.tally.rows else [*found, "The file has no rows."]

    def _no_columns(self) -> Layout:
        if self._spool.rows and (fault := self._spool.faults(0)[0].as_py()):
            raise FileError(f"{self.source.unit} {self._spool.lines(0)[0]}: {fault}.")
        if self._spool.rows or self._options.kind is None:
            raise FileError("the file has no columns.")
        return Layout(self._options.kind, {})

    def _convert(self, chunk: int) -> pa.RecordBatch:
        tally = self.tally
        fields = self._layout.fields
        faults = self._spool.faults(chunk)
        tally.begin(self._spool.lines(chunk))
        tally.refuse(faults.is_valid(), "the row is malformed", lambda row: faults[row].as_py())
        cells = {field: column.cells(chunk) for field, column in fields.items()}
        if self._layout.clock:
            dates = tidy(cells["timestamp"], [""])
            clocks = self._layout.clock.cells(chunk).fill_null("")
            cells["timestamp"] = pc.binary_join_element_wise(dates, clocks, " ")
        schema = SCHEMAS[self.kind]
        order = sorted(fields, key=lambda field: schema.names.index(field.partition(".")[0]))
        values = {field: self._readings[field].read(cells[field], tally) for field in order}

        if "source" in values:
            loops = pc.equal(values["source"], values["target"])
            refuse_cells(tally, loops, fields["source"], values["source"], "is joined to itself")
            if "weight" in values:
                refuse_cells(
                    tally, pc.less_equal(values["weight"], 0), fields["weight"], cells["weight"], "is not above 0"
                )
        elif "weight" in values and plain(fields["weight"].name) in QUANTITIES:
            tally.leave_out_returns(pc.less(values["weight"], 0))
        rows = len(tally.kept)
        values["features"] = join_features([values[field] for field in order if field.startswith("features")], rows)
        arrays = [values[field.name] if field.name in values else pa.nulls(rows, field.type) for field in schema]
        batch = pa.record_batch(arrays, schema=schema)
        return batch if tally.kept.all() else batch.filter(pa.array(tally.kept))

    def _bad_rows(self) -> FileError:
        bad = self.tally.bad.total()
        errors = self.tally.errors
        first = "; ".join(f"{self.source.unit} {error.line}: {error.message}" for error in errors[:_ERRORS_IN_MESSAGE])
        more = f"; and {bad - _ERRORS_IN_MESSAGE:,} more" if bad > _ERRORS_IN_MESSAGE else ""
        error = FileError(
            f"{first}{more}. Nothing was taken from the file, as it has {counted(bad, 'bad row')} "
            f"in {self.tally.rows:,}. Mend that, or give {self._options.spell('skip_bad_rows')}.",
            "skip_bad_rows",
            errors,
        )
        error.columns = self.columns
        return error


def _describe(columns: list[Column], layout: Layout | None, readings: dict[str, Reading]) -> list[ColumnReport]:
    fields = {column: field for field, column in layout.fields.items()} if layout else {}
    if layout and layout.clock:
        fields[layout.clock] = "timestamp"
    reports = []
    for column in columns:
        reading = readings.get(fields.get(column, ""))
        reports.append(
            ColumnReport(
                position=column.place + 1,
                name=column.name,
                field=fields.get(column),
                type=reading.type if reading else "text" if column in fields else "ignored",
                note=reading.note if reading else None,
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
def _refusing(label: str) -> Iterator[None]:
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
