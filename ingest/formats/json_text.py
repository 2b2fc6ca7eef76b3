"""Reading JSON text a value at a time, and keeping on disk the lists of an object that is too large to parse."""

import json
import os
import re
import tempfile
import weakref
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial, reduce
from itertools import pairwise
from typing import IO, Any, NamedTuple

from ingest.formats.raw_table import MOST_VALUES, TOO_MANY_VALUES, check_width, count_values
from ingest.report import FileError
from store.domain import limits

BLOCK_CHARACTERS = 2**19

_RUN_CHARACTERS = 2**14
_GAP = re.compile(r"[\s,]*")
_decode = json.JSONDecoder().raw_decode


class Value(NamedTuple):
    """A parsed value, or why it could not be parsed."""

    line: int
    text: str
    value: Any
    fault: str | None = None


@dataclass(frozen=True)
class Members:
    """The members of a list, or the values of an object, wherever they are kept. They may be read many times."""

    read: Callable[[], Iterator[Value]]
    length: int
    keys: int | None
    """None for a list. Objects for which it is the same have the same keys, and are read in the same order."""


class OversizedValueError(FileError):
    """A refusal because one value would take too much memory to parse."""


class Cursor:
    """A place in JSON text. It holds little more of the text than the value at that place."""

    def __init__(self, text: IO[str]) -> None:
        self.line = 1
        self._text = text
        self._buffer = ""
        self._index = 0
        self._has_more = True

    def peek(self) -> str:
        """Move past spaces and commas, and return the next character. At the end of the text there is none."""
        while True:
            start = _GAP.match(self._buffer, self._index).end()  # type: ignore[union-attr]
            self.line += self._buffer.count("\n", self._index, start)
            self._index = start
            if start < len(self._buffer) or not self._has_more:
                return self._buffer[start : start + 1]
            self._read_more()

    def accept(self, sign: str) -> bool:
        """Move past the next character, if it is this one."""
        is_next = self.peek() == sign
        self._index += is_next
        return is_next

    def members(self, closing: str) -> Iterator[Value]:
        """Yield the values up to a closing bracket, and move past that."""
        while not self.accept(closing):
            if self._index == len(self._buffer):
                what = "array" if closing == "]" else "object"
                raise FileError(f"line {self.line}: the JSON {what} is not closed, so the file may be cut short.")
            yield self.value()

    def runs(self, opening: str, closing: str) -> Iterator[Any]:
        """Yield the rest of a list or an object as short ones of the same type, and move past its closing bracket."""
        while not self.accept(closing):
            if run := self._parse_run(opening, closing):
                yield run
                continue
            size = 0
            for member in self.members(closing):
                size += len(member.text)
                if opening == "[":
                    yield [member.value]
                else:
                    self.after_key(member)
                    yield {member.value: self.value().value}
                if size > _RUN_CHARACTERS // 4:
                    break
            else:
                return

    def after_key(self, key: Value) -> None:
        """Move from an object's key to its value."""
        if not (isinstance(key.value, str) and self.accept(":") and self.peek()):
            raise FileError(f"line {self.line}: not valid JSON (Expecting a name, a colon and a value).")

    def value(self) -> Value:
        """Parse the value that `peek` has found, and move past it."""
        while True:
            # What looks whole or broken near the end of the buffer may only be cut off by it.
            safe_end = len(self._buffer) - 16
            try:
                value, end = _decode(self._buffer, self._index)
            except (ValueError, RecursionError) as error:
                at = getattr(error, "pos", self._index)
                if not (self._has_more and (at > safe_end or "Unterminated" in str(error))):
                    line = self.line + self._buffer.count("\n", self._index, at)
                    raise FileError(f"line {line}: {describe_fault(error)}.") from None
            else:
                if end <= safe_end or not self._has_more:
                    break
                del value
            self._check_size(self._buffer[self._index :])
            self._read_more()
        found = Value(self.line, self._buffer[self._index : end], value)
        if len(found.text) > MOST_VALUES:
            self._check_size(found.text)
        self.line += found.text.count("\n")
        self._index = end
        return found

    def _parse_run(self, opening: str, closing: str) -> Any:
        """Parse many members at once, up to a comma that is likely to lie between two. Return None if it does not."""
        ahead = self._buffer[self._index : self._index + _RUN_CHARACTERS]
        ending = {"{": "},", "[": "],"}.get(ahead[:1], ",")
        text = ahead[: ahead.rfind(ending) + len(ending) - 1] if ending in ahead else ""
        try:
            run = json.loads(opening + text + closing)
        except (ValueError, RecursionError):
            return None
        self.line += text.count("\n")
        self._index += len(text)
        return run

    def _check_size(self, text: str) -> None:
        if len(text) > limits.MAX_JSON_VALUE_LENGTH:
            cause = f"is longer than {limits.MAX_JSON_VALUE_LENGTH:,} characters"
        elif count_values(text) > MOST_VALUES:
            cause = TOO_MANY_VALUES
        else:
            return
        raise OversizedValueError(f"line {self.line}: one JSON record {cause}. Give each row a record of its own.")

    def _read_more(self) -> None:
        # The value is parsed from its start each time, so a long one needs longer blocks.
        block = self._text.read(max(BLOCK_CHARACTERS, (len(self._buffer) - self._index) // 8))
        self._buffer = self._buffer[self._index :] + block
        self._index = 0
        self._has_more = bool(block)


def read_document(text: IO[str]) -> Iterator[Value]:
    """The members of a top-level array, or else the top-level values."""
    cursor = Cursor(text)
    while cursor.peek():
        if cursor.accept("["):
            yield from cursor.members("]")
        else:
            yield cursor.value()


def read_lines(text: IO[str]) -> Iterator[Value]:
    """The values of JSON Lines. A line that cannot be parsed does not affect the others."""
    for number, line in enumerate(iter(lambda: text.readline(limits.MAX_LINE_LENGTH), ""), 1):
        if len(line) == limits.MAX_LINE_LENGTH:
            raise FileError(f"line {number} is longer than {limits.MAX_LINE_LENGTH:,} characters.")
        if len(line) > MOST_VALUES and count_values(line) > MOST_VALUES:
            yield Value(number, "", {}, f"the record {TOO_MANY_VALUES}")
        elif line := line.strip().removesuffix(","):
            try:
                yield Value(number, line, json.loads(line))
            except (ValueError, RecursionError) as error:
                yield Value(number, "", {}, describe_fault(error))


def describe_fault(error: Exception) -> str:
    if isinstance(error, json.JSONDecodeError):
        if error.doc[error.pos : error.pos + 1] == "\0":
            return "a NUL character, or bytes that are not in the file's encoding"
        return f"not valid JSON ({error.msg.removesuffix(' at')})"
    return "nested too deeply" if isinstance(error, RecursionError) else "a number is too long"


def members_by_field(document: dict[str, Any]) -> dict[str, Members | None]:
    """The members of the lists and objects in an object that is parsed already. Other fields are None."""
    orders: dict[frozenset[str], list[str]] = {}

    def members(field: Any) -> Members | None:
        keys = None
        if isinstance(field, dict):
            order = orders.setdefault(frozenset(field), list(field))
            keys = hash(tuple(order))
            field = [field[key] for key in order]
        if not isinstance(field, list):
            return None
        return Members(lambda: (Value(0, "", member) for member in field), len(field), keys)

    return {name: members(field) for name, field in document.items()}


def spool_object(text: IO[str]) -> dict[str, Members | None] | None:
    """Read a text that is one object, and keep on disk the members of its lists and objects. Other fields are None.

    Return None if the text is anything else.
    """
    cursor = Cursor(text)
    if not cursor.accept("{"):
        return None
    spool = _Spool()
    fields: dict[str, Members | None] = {}
    for key in cursor.members("}"):
        cursor.after_key(key)
        if cursor.accept("["):
            fields[key.value] = spool.add(cursor.runs("[", "]"), keys=None)
        elif cursor.accept("{"):
            fields[key.value] = spool.add(cursor.runs("{", "}"), keys=0)
        else:
            cursor.value()
            fields[key.value] = None
        check_width(len(fields))
    return None if cursor.peek() else fields


class _Spool:
    """The text of many values in a temporary file, in short runs, so that several lists can be read side by side."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def add(self, runs: Iterator[Any], keys: int | None) -> Members:
        """Store the runs of a list, for which `keys` is None, or the values in the runs of an object."""
        bounds = [self._file.tell()]
        length = 0
        for run in runs:
            length += len(run)
            if keys is not None:
                keys = reduce(lambda digest, key: hash((digest, key)), run, keys)
            text = json.dumps(run if keys is None else list(run.values()), separators=(",", ":"))
            self._file.write(f"{text[1:-1]},".encode())
            if self._file.tell() - bounds[-1] >= _RUN_CHARACTERS:
                bounds.append(self._file.tell())
        self._file.flush()
        return Members(partial(self._read, [*bounds, self._file.tell()]), length, keys)

    def _read(self, bounds: list[int]) -> Iterator[Value]:
        for start, end in pairwise(bounds):
            run = os.pread(self._file.fileno(), end - start, start).decode()
            index = 0
            while index < len(run):
                value, stop = _decode(run, index)
                yield Value(0, run[index:stop], value)
                index = stop + 1
