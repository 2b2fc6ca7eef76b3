"""The parts of an import's report: how each column was read, the bad rows, and the error for a refused file."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeAlias

import numpy as np
import pyarrow as pa
from pydantic import BaseModel, Field

from store.domain.errors import InvalidError

MAX_LISTED_ERRORS = 100

Mask: TypeAlias = pa.Array | np.ndarray
Note: TypeAlias = str
"""The end of a warning that begins "In 3 rows, "."""


class ColumnReport(BaseModel):
    """How one column of a file was read."""

    position: int = Field(description="Counted from 1.")
    name: str
    field: str | None = Field(description="What `column=FIELD=NAME` takes, such as `user_id` or `features.year`.")
    is_part: bool = Field(
        False, description="Other columns make up the field with it, as a price and a discount do the revenue."
    )
    type: str = Field(description="id, text, number, time, boolean, list, embedding, object or ignored.")
    note: str | None = None
    samples: list[str] = Field(description="The first few values, as the file has them.")


class RowError(BaseModel):
    """A bad row, and what is wrong with it."""

    line: int = Field(description="The line of a text file, or else the row or record, counted from 1.")
    message: str


class FileError(InvalidError):
    """A refused file. `option` names the option that would settle the matter, if one would."""

    def __init__(self, message: str, option: str | None = None, errors: Sequence[RowError] = ()) -> None:
        super().__init__(message)
        self.option = option
        self.errors = list(errors)
        self.columns: list[ColumnReport] = []


class MissingIdError(FileError):
    """A refusal because no column was found for the id `field`."""

    def __init__(self, message: str, field: str) -> None:
        super().__init__(message, "column")
        self.field = field


def quoted(text: str) -> str:
    """Show a cell in a message: short, on one line and with no control characters."""
    return repr(text if len(text) <= 40 else text[:40] + "…")


def listed(names: Iterable[str], most: int = 20) -> str:
    shown = [name if name.isprintable() and 0 < len(name) <= 60 else quoted(name) for name in names]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most:,} more" if len(shown) > most else "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def as_mask(mask: Mask) -> np.ndarray:
    """Null is false."""
    return mask.fill_null(False).to_numpy(zero_copy_only=False) if isinstance(mask, pa.Array) else mask


class RowTracker:
    """Tracks which rows are kept during one pass over a file. A dropped row is counted once, under its first cause."""

    def __init__(self) -> None:
        self.rows = 0
        self.bad: Counter[str] = Counter()
        self.passed_over: Counter[str] = Counter()
        """Rows that are sound but hold no record, such as returns and page views, by cause."""
        self.notes: Counter[Note] = Counter()
        self.errors: list[RowError] = []
        self.kept = np.ones(0, dtype=bool)
        self._lines = np.zeros(0, dtype=np.int64)
        self._sizes: np.ndarray | None = None
        self._part = ""

    @classmethod
    def trial(cls, rows: int) -> "RowTracker":
        """A tracker for parsing a chunk without reporting on it."""
        tracker = cls()
        tracker.begin(np.zeros(rows, np.int64))
        return tracker

    @property
    def skipped(self) -> int:
        return self.bad.total() + self.passed_over.total()

    def begin(self, lines: np.ndarray, part: str = "", sizes: np.ndarray | None = None) -> None:
        """Move on to the next chunk. `part` names its file, and `sizes` says how many rows each one stands for."""
        self._lines = lines
        self._sizes = sizes
        self._part = part and f"in {part}, "
        self.kept = np.ones(len(lines), dtype=bool)
        self.rows += self._count(np.arange(len(lines)))

    @contextmanager
    def narrowed(self, rows: np.ndarray) -> Iterator[None]:
        """Act for a while as if the chunk had only these rows."""
        kept = self.kept
        lines = self._lines
        sizes = self._sizes
        self.kept = kept[rows]
        self._lines = lines[rows]
        self._sizes = None if sizes is None else sizes[rows]
        try:
            yield
        finally:
            kept[rows] = self.kept
            self.kept = kept
            self._lines = lines
            self._sizes = sizes

    def reject(self, mask: Mask, cause: str, describe: Callable[[int], str] | None = None) -> None:
        """Mark rows of the chunk as bad. `describe` gives the message for one row, which is otherwise `cause`."""
        rows = self._among_kept(mask)
        if len(rows):
            self.kept[rows] = False
            self.bad[cause] += self._count(rows)
            self.errors += [
                RowError(line=int(self._lines[row]), message=self._part + (describe(row) if describe else cause))
                for row in rows[:MAX_LISTED_ERRORS].tolist()
            ]
            self.errors = sorted(self.errors, key=lambda error: error.line)[:MAX_LISTED_ERRORS]

    def pass_over(self, mask: Mask, cause: str) -> None:
        """Leave out rows that are not at fault."""
        rows = self._among_kept(mask)
        if len(rows):
            self.kept[rows] = False
            self.passed_over[cause] += self._count(rows)

    def note(self, mask: Mask, note: Note) -> None:
        """Count rows that are kept, and of which the report has something to say."""
        if rows := len(self._among_kept(mask)):
            self.notes[note] += rows

    def warnings(self) -> list[str]:
        causes = [*self.bad.most_common(), *self.passed_over.most_common()]
        notes = [f"In {counted(rows, 'row')}, {note}" for note, rows in self.notes.items()]
        return notes + [f"Skipped {counted(rows, 'row')}: {cause}." for cause, rows in causes]

    def _among_kept(self, mask: Mask) -> np.ndarray:
        return np.flatnonzero(as_mask(mask) & self.kept)

    def _count(self, rows: np.ndarray) -> int:
        return len(rows) if self._sizes is None else int(self._sizes[rows].sum())
