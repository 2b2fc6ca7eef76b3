"""Reading JSON text a value at a time, with the standard library's decoder.

ijson would stream it too, but refuses the NaN that Python writes, turns a lone surrogate into `?`, and either refuses
an id beyond 64 bits or crashes the process on a very long one.
"""

import json
import re
from collections.abc import Iterator
from typing import IO, Any, NamedTuple

from ingest.formats.raw_table import TOO_MANY_VALUES, check_width, count_values
from ingest.formats.spool import Extent, Spool
from ingest.report import FileError
from store.domain import limits
from store.domain.limits import MAX_FILE_VALUES

BLOCK_CHARACTERS = 2**19

_RUN_CHARACTERS = 2**14
_GAP = re.compile(r"[\s,]*")
_PLAIN_KEY = re.compile(r'"(\w*)": ?(?=\S)')
_decode = json.JSONDecoder().raw_decode


class Value(NamedTuple):
    """A parsed value, or why it could not be parsed."""

    line: int
    text: str
    value: Any
    fault: str | None = None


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

    def members(self) -> Iterator[str | None]:
        """Stop at each member of the list or object that `peek` has found. Yield its key, which in a list is None."""
        what, closing = ("array", "]") if self.peek() == "[" else ("object", "}")
        self._index += 1
        while (following := self.peek()) != closing:
            if not following:
                raise FileError(f"line {self.line}: the JSON {what} is not closed, so the file may be cut short.")
            yield self._key() if what == "object" else None
        self._index += 1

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
        if len(found.text) > MAX_FILE_VALUES:
            self._check_size(found.text)
        self.line += found.text.count("\n")
        self._index = end
        return found

    def _key(self) -> str:
        # pandas writes a key before every cell.
        if plain := _PLAIN_KEY.match(self._buffer, self._index):
            self._index = plain.end()
            return plain[1]
        key = self.value().value
        if not isinstance(key, str) or self.peek() != ":":
            raise FileError(f"line {self.line}: not valid JSON (Expecting a name, a colon and a value).")
        self._index += 1
        self.peek()
        return key

    def _check_size(self, text: str) -> None:
        is_long = len(text) > limits.MAX_JSON_VALUE_LENGTH
        if is_long or count_values(text) > MAX_FILE_VALUES:
            cause = f"is longer than {limits.MAX_JSON_VALUE_LENGTH:,} characters" if is_long else TOO_MANY_VALUES
            raise FileError(f"line {self.line}: one JSON record {cause}. Give each row a record of its own.")

    def _read_more(self) -> None:
        # The value is parsed from its start each time, so a long one needs longer blocks.
        block = self._text.read(max(BLOCK_CHARACTERS, (len(self._buffer) - self._index) // 8))
        self._buffer = self._buffer[self._index :] + block
        self._index = 0
        self._has_more = bool(block)


class Members:
    """The members of the list or object at a cursor. They are kept on disk, and may be read many times."""

    def __init__(self, cursor: Cursor, spool: Spool) -> None:
        self.is_list = cursor.peek() == "["
        self.length = 0
        self.keys = 0
        """A digest, which is the same for two that have the same keys in the same order."""
        self._spool = spool
        self._runs: list[Extent] = []
        # The runs are short, since the members of many fields may be read side by side.
        run = bytearray()
        for key in cursor.members():
            self.length += 1
            self.keys = hash((self.keys, key))
            run += cursor.value().text.encode() + b"\0"
            if len(run) > _RUN_CHARACTERS:
                self._runs.append(spool.write(run))
                run.clear()
        self._runs.append(spool.write(run))

    def __iter__(self) -> Iterator[Value]:
        for run in map(self._spool.read, self._runs):
            yield from (Value(0, text, _decode(text)[0]) for text in run.decode().split("\0")[:-1])


def read_object(text: IO[str]) -> dict[str, Members | None] | None:
    """The fields of a text that is one object, with None for those that have no members. Of any other text, None."""
    cursor = Cursor(text)
    if cursor.peek() != "{":
        return None
    spool = Spool()
    fields: dict[str, Members | None] = {}
    for key in map(str, cursor.members()):
        fields[key] = Members(cursor, spool) if cursor.peek() in ("[", "{") else None
        if fields[key] is None:
            cursor.value()
        check_width(len(fields))
    return None if cursor.peek() else fields


def read_document(text: IO[str]) -> Iterator[Value]:
    """The members of a top-level array, or else the top-level values."""
    cursor = Cursor(text)
    while first := cursor.peek():
        yield from (cursor.value() for _ in cursor.members()) if first == "[" else [cursor.value()]


def read_lines(text: IO[str]) -> Iterator[Value]:
    """The values of JSON Lines. A line that cannot be parsed does not affect the others."""
    for number, line in enumerate(iter(lambda: text.readline(limits.MAX_LINE_LENGTH), ""), 1):
        if len(line) == limits.MAX_LINE_LENGTH:
            raise FileError(f"line {number} is longer than {limits.MAX_LINE_LENGTH:,} characters.")
        if len(line) > MAX_FILE_VALUES and count_values(line) > MAX_FILE_VALUES:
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
