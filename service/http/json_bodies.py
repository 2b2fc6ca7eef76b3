"""Parsing and validating a JSON body, in memory that is bounded by its size and away from the event loop."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Annotated, Any

from fastapi import Request
from pydantic import Field, GetCoreSchemaHandler, TypeAdapter, ValidationError
from pydantic_core import CoreSchema, core_schema
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException

from service.http.bodies import content_encoding, read_body
from service.http.json_scan import TOO_DEEP, scan
from service.http.replies import describe_errors
from store.domain import limits
from store.domain.errors import InvalidError

_SMALL_BYTES = 8_192
"""A body up to this size is parsed on the event loop, with no scan."""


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
            read.parsed = _parse_small(raw) if len(raw) <= _SMALL_BYTES else await run_in_threadpool(_read, raw, field)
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
class _Records:
    """A large list of records, which is parsed and validated a slice at a time as it is iterated."""

    raw: bytes
    cuts: list[int]
    adapter: TypeAdapter[Any] | None = None

    def __iter__(self) -> Iterator[Any]:
        assert self.adapter is not None
        done = 0
        for start, end in pairwise([-1, *self.cuts, len(self.raw)]):
            is_last = end == len(self.raw)
            text = b"".join([b"[" * (start >= 0), memoryview(self.raw)[start + 1 : end], b"]" * (not is_last)])
            rows = _parse(text, offset=max(start, 0))
            if self.cuts and not rows:
                raise InvalidError(f"body: not valid JSON. Expecting a value before byte {end}.")
            try:
                records = self.adapter.validate_python(rows)
            except ValidationError as error:
                found = error.errors(include_url=False, include_input=False)
                located = [each | {"loc": ("body", done + int(each["loc"][0]), *each["loc"][1:])} for each in found]
                raise InvalidError(describe_errors(located, is_whole=is_last)) from None
            yield from records
            done += len(records)


class _Batch:
    """Marks a body that is a list of records. The route must iterate it once, and before it changes anything.

    A large body comes as an iterable that raises InvalidError at its first bad slice.
    """

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        adapter: TypeAdapter[Any] = TypeAdapter(source)

        def validate(value: Any, whole: core_schema.ValidatorFunctionWrapHandler) -> Any:
            return replace(value, adapter=adapter) if isinstance(value, _Records) else whole(value)

        limited = Annotated[source, Field(max_length=limits.MAX_BATCH_RECORDS)]
        return core_schema.no_info_wrap_validator_function(validate, handler.generate_schema(limited))


Batch = _Batch()


def _read(raw: bytes, field: Any) -> Any:
    """Return a large body: a list of records that is yet to be parsed, or else the validated request."""
    if (encoding := json.detect_encoding(raw)) != "utf-8":
        try:
            raw = raw.decode(encoding, "surrogatepass").encode("utf-8", "surrogatepass")
        except ValueError as error:
            raise InvalidError(f"body: not valid JSON. {error}.") from None
    as_records = Batch in field.field_info.metadata and raw.lstrip().startswith(b"[")
    cuts = scan(raw, as_records=as_records)
    if as_records:
        return _Records(raw, cuts)
    if (parsed := _parse(raw)) is None:
        return None
    validated, errors = field.validate(parsed, loc=("body",))
    if errors:
        raise InvalidError(describe_errors(errors))
    return validated


def _parse_small(raw: bytes) -> Any:
    parsed = _parse(raw) if raw else None
    if raw.count(b"[") + raw.count(b"{") <= limits.MAX_NESTING:
        return parsed
    level: list[Any] = [[parsed]]
    for _ in range(limits.MAX_NESTING + 1):
        level = [
            inner
            for outer in level
            for inner in (outer.values() if isinstance(outer, dict) else outer)
            if type(inner) is list or type(inner) is dict
        ]
        if not level:
            return parsed
    raise InvalidError(TOO_DEEP)


def _parse(text: bytes, offset: int = 0) -> Any:
    """Parse a text that begins `offset` bytes into the body."""
    try:
        # This parser lets NaN and lone surrogates through, so that the validators can name their row and field.
        return json.loads(text)
    except RecursionError:
        raise InvalidError(TOO_DEEP) from None
    except ValueError as error:
        cause = str(error).partition(";")[0]
        if offset and isinstance(error, json.JSONDecodeError):
            cause = f"{error.msg}: byte {offset + len(error.doc[: error.pos].encode(errors='replace'))}"
        raise InvalidError(f"body: not valid JSON. {cause}.") from None
