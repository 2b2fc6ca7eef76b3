"""The items of an RSS feed and the entries of an Atom feed, with the columns that the same feed has as text."""

from collections.abc import Iterator
from itertools import chain
from typing import IO, Any
from xml.parsers.expat import ErrorString, ExpatError

import numpy as np
import orjson
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser

from ingest.formats.json_records import to_columns
from ingest.formats.raw_table import Chunk, RawTable, check_width
from ingest.report import FileError
from store.domain import limits

BLOCK_CHARACTERS = 2**22

_ROOTS = ("rss", "feed", "RDF")
_RECORDS = ("item", "entry")
_ATOM = "http://www.w3.org/2005/Atom"
_PLAIN_NAMESPACES = ("", _ATOM, "http://purl.org/rss/1.0/")
_ATOM_COLUMNS = {"summary": "description", "content": "description", "updated": ""}
"""`updated` is often the time of the download, and would change every item at each."""


def read_xml(text: IO[str]) -> RawTable:
    names: list[str] = []
    return RawTable("xml", names, _chunks(text, names))


def _chunks(text: IO[str], names: list[str]) -> Iterator[Chunk]:
    reader = _FeedReader()
    unfinished = 0
    # A declaration must be the very first thing, and many shops' templates put a blank line before it.
    start = text.read(BLOCK_CHARACTERS)
    block = start.lstrip()
    reader.lines_above = start.count("\n", 0, len(start) - len(block))
    while True:
        lines, records = reader.read(block)
        unfinished = 0 if records else unfinished + len(block)
        if unfinished > limits.MAX_LINE_LENGTH:
            raise FileError(f"no item of the feed ends within {limits.MAX_LINE_LENGTH:,} characters.")
        names[:] = dict.fromkeys(chain(names, *records))
        check_width(len(names))
        for rows, columns in to_columns(records, names):
            yield Chunk(np.array(lines[rows]), columns)
        if not block:
            break
        block = text.read(BLOCK_CHARACTERS)
    if not names:
        raise FileError("the feed has no items.")


class _FeedReader:
    """Turns the text of a feed into records, a block at a time."""

    def __init__(self) -> None:
        self.lines_above = 0
        # Its handlers refuse entities. These replace the others, which would build a tree in several times as long.
        self._expat: Any = DefusedXMLParser().parser
        self._expat.StartElementHandler = self._start
        self._expat.EndElementHandler = self._end
        self._expat.CharacterDataHandler = self._text
        self._expat.specified_attributes = True
        self._depth = 0
        self._record_depth: int | None = None
        self._values: dict[str, list[str]] = {}
        """Those of the open record, by their elements' full names."""
        self._texts: list[str] = []
        self._parts: list[str] = []
        """The texts of the elements within the open field."""
        self._columns: dict[str, tuple[str, bool]] = {}
        self._lines: list[int] = []
        self._records: list[dict[str, str]] = []
        self._line = 0

    def read(self, block: str) -> tuple[list[int], list[dict[str, str]]]:
        """Return the records that end in this block, with their first lines. An empty block ends the feed."""
        self._lines = []
        self._records = []
        try:
            self._expat.Parse(block, not block)
        except DefusedXmlException:
            raise FileError("the XML declares entities, which are not read. Write their text out.") from None
        except ExpatError as error:
            cause = ErrorString(error.code) if block else "it is cut short"
            raise FileError(f"line {self.lines_above + error.lineno}: the XML cannot be read: {cause}.") from None
        return self._lines, self._records

    def _start(self, name: str, attributes: list[str]) -> None:
        self._depth += 1
        if self._depth > limits.MAX_NESTING:
            raise FileError(f"the XML has elements more than {limits.MAX_NESTING} deep.")
        if self._record_depth is None:
            self._start_outside_records(name.rpartition("}")[2])
        elif self._depth == self._record_depth + 1:
            self._parts = []
            self._texts = [_target(attributes)] if attributes and name == _ATOM + "}link" else []

    def _start_outside_records(self, name: str) -> None:
        if self._depth == 1 and name not in _ROOTS:
            what = "a web page, not a table" if name == "html" else "XML, but neither an RSS nor an Atom feed"
            raise FileError(f"the file is {what}.")
        if name in _RECORDS:
            self._record_depth = self._depth
            self._line = self.lines_above + self._expat.CurrentLineNumber
            self._values = {}

    def _text(self, text: str) -> None:
        if self._record_depth:
            self._texts.append(text)

    def _end(self, name: str) -> None:
        self._depth -= 1
        if self._record_depth is None:
            return
        if self._depth < self._record_depth:
            self._record_depth = None
            self._lines.append(self._line)
            self._records.append(self._record())
            return
        if text := "".join(self._texts).strip():
            self._parts.append(text)
        self._texts = []
        if self._depth == self._record_depth:
            # As text, a group such as `shipping` has colons between its parts.
            self._values.setdefault(name, []).append(":".join(self._parts))

    def _record(self) -> dict[str, str]:
        record: dict[str, str] = {}
        for name, values in self._values.items():
            column, is_plain = self._columns.get(name) or self._columns.setdefault(name, _column_of(name))
            if len(values) > 1:
                values = list(filter(None, values)) or [""]
            # `g:id` is the item's, and Atom's own `id` only the entry's.
            if column and not (record.get(column) and (is_plain or not values[0])):
                record[column] = values[0] if len(values) == 1 else orjson.dumps(values).decode()
        return record


def _column_of(element: str) -> tuple[str, bool]:
    """Return an element's column, and whether the element is one of RSS or Atom themselves."""
    namespace, _, name = element.rpartition("}")
    return _ATOM_COLUMNS.get(name, name) if namespace == _ATOM else name, namespace in _PLAIN_NAMESPACES


def _target(attributes: list[str]) -> str:
    """The address of an Atom link, if it leads to the item's own page."""
    named = dict(zip(attributes[::2], attributes[1::2], strict=True))
    return named.get("href", "") if named.get("rel", "alternate") == "alternate" else ""
