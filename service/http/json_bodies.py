"""Parsing and validating a JSON body, in memory that is bounded by its size and away from the event loop.

The parser is the standard library's. Unlike orjson's it lets NaN and lone surrogates through, so that the validators
can name their row and field, and ijson's would turn half an emoji into a question mark.
"""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import Annotated, Any, get_args

from fastapi import Request
from pydantic import Field, GetCoreSchemaHandler, TypeAdapter, ValidationError
from pydantic_core import CoreSchema, core_schema
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException

from service.http.bodies import content_encoding, read_body
from service.http.replies import describe_errors
from service.state.background import paced
from store.domain import limits
from store.domain.errors import InvalidError, TooLargeError

_SMALL_BYTES = 8_192
"""A body up to this size is parsed on the event loop."""
_SLICE_BYTES = 16_384
_RECORDS_AT_ONCE = 100
_BETWEEN_RECORDS = re.compile(rb'\}\s*(,)\s*\{\s*"')
_MOST_KEYS = 2 * limits.MAX_FEATURES
_MOST_CONTAINERS = 200_000
_PARSED_BYTES = {b",": 41, b'"': 32}
"""About what a value, and each end of a string, take once they are parsed."""
_PARSED_RATIO = 8
_FREELY_PARSED_BYTES = 32 * 2**20
_TOO_DEEP = f"body: lists and objects may be nested at most {limits.MAX_NESTING} deep."


class JsonRequest(Request):
    """A request whose body is JSON whatever its Content-Type says, as with a bare `curl -d`."""

    parsed: Any
    _is_empty: bool

    @classmethod
    async def read(cls, request: Request, megabytes: int, field: Any) -> "JsonRequest":
        """Read the body that FastAPI's `field` describes."""
        headers = [header for header in request.scope["headers"] if header[0] != b"content-type"]
        read = cls({**request.scope, "headers": [*headers, (b"content-type", b"application/json")]}, request.receive)
        raw = await read_body(request, megabytes, "Send it in parts, or as an import.")
        read._is_empty = not raw
        try:
            if len(raw) > _SMALL_BYTES:
                read.parsed = await run_in_threadpool(_read_large, raw, field)
            else:
                read.parsed = _parse(raw) if raw else None
        except InvalidError:
            if (encoding := content_encoding(request)) not in ("", "identity", "gzip"):
                detail = f"Content-Encoding: {encoding[:40]!r} is not supported. Use gzip, or none."
                raise HTTPException(415, detail, {"Accept-Encoding": "gzip"}) from None
            raise
        return read

    async def body(self) -> bytes:
        """FastAPI asks only whether there is one, so the text need not be kept."""
        return b"" if self._is_empty else b"{}"

    async def json(self) -> Any:
        return self.parsed


@dataclass(frozen=True)
class LargeBatch:
    """A large list of records, which is parsed and validated a slice at a time as it is iterated."""

    raw: bytes
    adapter: TypeAdapter[Any] | None = None

    def __iter__(self) -> Iterator[Any]:
        assert self.adapter is not None
        done = 0
        rows = chain.from_iterable(self._slices())
        for part in paced(iter(lambda: list(islice(rows, _RECORDS_AT_ONCE)), [])):
            if done + len(part) > limits.MAX_BATCH_RECORDS:
                raise InvalidError(f"body: List should have at most {limits.MAX_BATCH_RECORDS} items.")
            try:
                yield from self.adapter.validate_python(part)
            except ValidationError as error:
                found = error.errors(include_url=False, include_input=False)
                located = [each | {"loc": ("body", done + int(each["loc"][0]), *each["loc"][1:])} for each in found]
                raise InvalidError(describe_errors(located, is_whole=False)) from None
            done += len(part)

    def _slices(self) -> Iterator[list[Any]]:
        """What looks like the gap between two records is one if the text up to it parses. Else the slice grows."""
        start = 0
        length = _SLICE_BYTES
        while gap := _BETWEEN_RECORDS.search(self.raw, start + length):
            try:
                rows = parse_json(self.raw, start, gap.start(1))
            except _CutShortError:
                length *= 2
            else:
                yield rows
                start = gap.end(1)
                length = _SLICE_BYTES
        yield parse_json(self.raw, start)


class _CutShortError(InvalidError):
    """The text ends within a value."""


class _Batch:
    """Marks a body that is a list of records. The route must iterate it once, and before it changes anything.

    A large body comes as an iterable that raises InvalidError at its first bad slice.
    """

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        adapter: TypeAdapter[Any] = TypeAdapter(source)

        def validate(value: Any, whole: core_schema.ValidatorFunctionWrapHandler) -> Any:
            return replace(value, adapter=adapter) if isinstance(value, LargeBatch) else whole(value)

        limited = Annotated[source, Field(max_length=limits.MAX_BATCH_RECORDS)]
        return core_schema.no_info_wrap_validator_function(validate, handler.generate_schema(limited))


Batch = _Batch()


def _read_large(raw: bytes, field: Any) -> Any:
    """Return a list of records that is yet to be parsed, or else the validated request."""
    if (encoding := json.detect_encoding(raw)) != "utf-8":
        try:
            raw = raw.decode(encoding, "surrogatepass").encode("utf-8", "surrogatepass")
        except ValueError as error:
            raise InvalidError(f"body: not valid JSON. {error}.") from None
    # Which of the two holds the mark depends on FastAPI's version.
    marks = *field.field_info.metadata, *get_args(field.field_info.annotation)
    if Batch in marks and re.match(rb"\s*\[", raw):
        return LargeBatch(raw)
    if (parsed := parse_json(raw)) is None:
        return None
    validated, errors = field.validate(parsed, loc=("body",))
    if errors:
        raise InvalidError(describe_errors(errors))
    return validated


def parse_json(raw: bytes, start: int = 0, end: int | None = None) -> Any:
    """Parse a body, or some of its list's members, unless the punctuation shows that it would take too much memory."""
    if sum(raw.count(mark, start, end) for mark in (b"[", b"{", b'":')) > _MOST_CONTAINERS:
        raise InvalidError("body: a record holds more lists, objects and keys than any request takes.")
    size = sum(cost * raw.count(mark, start, end) for mark, cost in _PARSED_BYTES.items())
    if size > _PARSED_RATIO * len(raw) + _FREELY_PARSED_BYTES:
        raise TooLargeError("The body holds too many short values in one record. Send fewer at a time.")
    return _parse(b"".join([b"[" * bool(start), memoryview(raw)[start:end], b"]" * bool(end)]), max(start - 1, 0))


def _parse(text: bytes, offset: int = 0) -> Any:
    """Parse a text that begins `offset` bytes into the body."""
    try:
        parsed = json.loads(text)
    except RecursionError:
        raise InvalidError(_TOO_DEEP) from None
    except json.JSONDecodeError as error:
        cause = (
            f"{error.msg}: byte {offset + len(error.doc[: error.pos].encode(errors='replace'))}" if offset else error
        )
        is_cut = error.pos >= len(error.doc) - 1 or error.msg.startswith("Unterminated")
        raise (_CutShortError if is_cut else InvalidError)(f"body: not valid JSON. {cause}.") from None
    except ValueError as error:
        raise InvalidError(f"body: not valid JSON. {str(error).partition(';')[0]}.") from None
    if len(text) > _SMALL_BYTES or text.count(b"[") + text.count(b"{") > limits.MAX_NESTING:
        _check_shape(parsed)
    return parsed


def _check_shape(parsed: Any) -> None:
    level: list[Any] = [[parsed]]
    for _ in range(limits.MAX_NESTING + 1):
        level = [
            inner
            for outer in level
            for inner in (outer.values() if type(outer) is dict else outer)
            if type(inner) is list or type(inner) is dict
        ]
        if (keys := max((len(each) for each in level if type(each) is dict), default=0)) > _MOST_KEYS:
            raise InvalidError(f"body: an object has {keys:,} keys, which is more than any field takes.")
        if not level:
            return
    raise InvalidError(_TOO_DEEP)
