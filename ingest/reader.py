"""Reading a file into batches of records.

The file is read once, into columns of text on disk. What each column holds is then decided from all of it, so
the result does not depend on the order of the rows, and memory does not depend on their number.
"""

import errno
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

import pyarrow as pa

from ingest.cells.text import filled
from ingest.columns.entities import complete_items, complete_users
from ingest.columns.layout import Layout
from ingest.columns.mapping import find_layout
from ingest.columns.matching import has_repeats
from ingest.columns.overrides import Overrides, read_overrides
from ingest.columns.warnings import layout_warnings
from ingest.formats.parts import Input
from ingest.layouts.known import system_of
from ingest.options import ReadOptions
from ingest.records.column_reports import describe_columns
from ingest.records.converter import GUEST_PREFIX, Converter
from ingest.records.partitions import by_user
from ingest.records.settling import settle
from ingest.report import FileError, RowTracker, counted
from ingest.reshape import properties
from ingest.reshape.fills import edit_columns, gather_lists
from ingest.reshape.joins import join_tables
from ingest.reshape.nested import add_computed, expand_nested
from ingest.reshape.orders import complete_orders
from ingest.reshape.variant_options import name_options
from ingest.reshape.variants import complete_variants
from ingest.tables.cache import TextTable
from ingest.tables.loading import Progress, label_of, load_table, no_progress
from store.domain.batches import EARLIER_KEYS, SCHEMAS
from store.domain.errors import TooLargeError, UnavailableError
from store.domain.kinds import Kind

_ERRORS_IN_MESSAGE = 3


def open_table(source: Input, options: ReadOptions, progress: Progress = no_progress) -> "Table":
    """Read a file through and work out what it holds. Its rows are checked later, by `Table.batches`."""
    label = label_of(source, options)
    with _naming_file_in_errors(label):
        return Table(source, label, load_table(source, options, progress), options)


class Table:
    """A file that has been read and whose columns have been mapped to fields. It yields batches of records."""

    def __init__(self, source: Input, label: str, text: TextTable, options: ReadOptions) -> None:
        self.source = source
        self.label = label
        self.raw = text.raw
        self.text = text
        self.unused_options: set[str] = set()
        """Among several files: the options that do not apply to this one."""
        self.is_log = False
        self.options = options
        layout = None
        try:
            self._reshape()
            self.layout = layout = self._find_layout() if self.text.columns else self._no_columns()
            self.converter = Converter(self.text, layout, self.options)
        except FileError as error:
            error.columns = describe_columns(self.text, layout, None)
            raise
        self.kind = layout.kind
        self.columns = describe_columns(self.text, layout, self.converter)

    @property
    def tracker(self) -> RowTracker:
        """The counts of the latest pass over the rows."""
        return self.converter.tracker

    def batches(self, progress: Progress = no_progress, *, earlier_keys: bool = False) -> Iterator[pa.RecordBatch]:
        """Yield the good records. Unless bad rows may be skipped, raise after the last one if there were any.

        With `earlier_keys`, a batch also has those of `EARLIER_KEYS` that the file gives.
        """
        self.converter.restart()
        wanted = [*SCHEMAS[self.kind].names, *(EARLIER_KEYS if earlier_keys else ())]
        with _naming_file_in_errors(self.label):
            batches = self._good_batches(progress)
            if self.layout.has_lines():
                batches = (settle(lines, self.tracker) for lines in by_user(batches, self.text.cache.rows))
            for batch in filter(len, batches):
                yield batch.select([name for name in wanted if name in batch.schema.names])
            if self.tracker.bad and not self.options.skip_bad_rows:
                raise self._bad_rows()

    def warnings(self) -> list[str]:
        """What was guessed, mended or left out, once the batches have been read."""
        converter = self.converter
        parsers = [*converter.parsers.values(), *converter.detail_parsers.values(), *converter.money_parsers.values()]
        found = [*self.text.warnings, *self.layout.warnings]
        found += [warning for parser in parsers for warning in parser.warnings if warning]
        if guests := len(converter.guests):
            found.append(
                f"Kept {counted(guests, 'guest order')} with no buyer, each as a user of its own, named "
                f"{GUEST_PREFIX}ORDER. {self.options.syntax('guests', False)} makes them bad rows."
            )
        found += self.tracker.warnings()
        return list(dict.fromkeys(found)) if self.tracker.rows else [*found, "The file has no rows."]

    def _reshape(self) -> None:
        """Make the table one in which each row is one record."""
        options = self.options
        self.text = expand_nested(self.text, options)
        if options.join is not None:
            shared = ReadOptions(encoding=options.encoding, in_query=options.in_query)
            with _naming_file_in_errors(label_of(options.join, shared) or "The second file"):
                other = load_table(options.join, shared)
            if not join_tables(self.text, other, options):
                self.unused_options.add("--join")
        if log := properties.find_log(self.text, options):
            self.text, self.options = properties.pivot(self.text, log, options)
            self.is_log = True
        else:
            self.options = properties.without_log_options(options)

    def _find_layout(self) -> Layout:
        options = self.options
        system = system_of({column.plain_name for column in self.text.columns})
        for computed in system.computed:
            add_computed(self.text, computed)
        overrides = read_overrides(self.text, options)
        edit_columns(overrides.fill_down, overrides.lowercase)
        layout = find_layout(self.text, overrides, system, options)
        self.unused_options |= overrides.unused
        if layout.kind is Kind.INTERACTIONS:
            complete_orders(layout, options)
        elif layout.kind is Kind.ITEMS:
            complete_variants(layout, options)
        if layout.kind in (Kind.USERS, Kind.ITEMS) and has_repeats(ids := layout.fields[SCHEMAS[layout.kind].names[0]]):
            for column, separator in overrides.separators.items():
                gather_lists(column, ids, separator)
        layout.warnings += layout_warnings(layout, options)
        if layout.kind is Kind.ITEMS:
            complete_items(layout, options)
            name_options(layout)
        elif layout.kind is Kind.USERS:
            complete_users(layout, options)
        return layout

    def _no_columns(self) -> Layout:
        cache = self.text.cache
        if cache.rows and (fault := cache.faults(0)[0].as_py()):
            raise FileError(f"{self.raw.unit} {cache.lines(0)[0]}: {fault}.")
        if cache.rows or self.options.kind is None:
            raise FileError("the file has no columns.")
        return Layout(self.options.kind, Overrides())

    def _good_batches(self, progress: Progress) -> Iterator[pa.RecordBatch]:
        chunks = len(self.text.cache)
        for chunk in range(chunks):
            batch = self.converter.convert(chunk)
            progress("Checking", (chunk + 1) / chunks)
            if len(batch) and (self.options.skip_bad_rows or not self.tracker.bad):
                yield batch

    def _bad_rows(self) -> FileError:
        options = self.options
        bad = self.tracker.bad.total()
        errors = self.tracker.errors
        first = "; ".join(f"{self.raw.unit} {error.line}: {error.message}" for error in errors[:_ERRORS_IN_MESSAGE])
        more = f"; and {bad - _ERRORS_IN_MESSAGE:,} more" if bad > _ERRORS_IN_MESSAGE else ""
        skip = options.syntax("skip_bad_rows")
        user = self.layout.fields.get("user_id")
        lacks_users = user and self.kind is Kind.INTERACTIONS and self.tracker.bad[f"no user in {user.name}"] > 1
        if user and lacks_users and not (self.raw.typed or user.joined_on) and filled(user.cells(0))[0].is_valid:
            skip += f". If an empty cell means the same as the one above, give {options.syntax('fill_down', user.name)}"
        error = FileError(
            f"{first}{more}. Nothing was taken from the file, as it has {counted(bad, 'bad row')} "
            f"in {self.tracker.rows:,}. Mend that, or give {skip}.",
            "skip_bad_rows",
            errors,
        )
        error.columns = self.columns
        return error


@contextmanager
def _naming_file_in_errors(label: str) -> Iterator[None]:
    """Begin each refusal with the file's name, where it has one."""
    try:
        yield
    except (FileError, TooLargeError) as error:
        message = str(error)
        if label:
            message = f"{label}: {message}"
        elif not message.startswith("line"):
            message = message[0].upper() + message[1:]
        error.args = (message.encode(errors="backslashreplace").decode(),)
        raise
    except (OSError, sqlite3.OperationalError) as error:
        if isinstance(error, OSError) and error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        cause = getattr(error, "strerror", error)
        raise UnavailableError(f"There is no room for the file in {tempfile.gettempdir()}: {cause}.") from None
