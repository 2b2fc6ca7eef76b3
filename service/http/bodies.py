"""Reading a request's body, up to a limit."""

import json
from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import ExitStack
from dataclasses import dataclass
from tempfile import TemporaryFile
from typing import IO, Annotated, Any

from fastapi import Depends, Request
from starlette.datastructures import UploadFile
from starlette.formparsers import MultiPartException, MultiPartParser
from starlette.requests import ClientDisconnect

from store.domain import limits
from store.domain.errors import InvalidError, TooLargeError, UnavailableError
from store.domain.settings import MEGABYTE

_TOO_DEEP = f"body: lists and objects may be nested at most {limits.MAX_NESTING} deep."


async def stream_body(request: Request, megabytes: int, advice: str) -> AsyncGenerator[bytes, None]:
    """Yield the body in chunks, up to a size limit. A Content-Length over the limit is refused before any is read."""
    too_large = TooLargeError(f"The body is larger than {megabytes:,} MB. {advice}")
    remaining = megabytes * MEGABYTE
    declared = request.headers.get("content-length", "")
    if declared.isdecimal() and int(declared) > remaining:
        raise too_large
    try:
        async for chunk in request.stream():
            remaining -= len(chunk)
            if remaining < 0:
                raise too_large
            yield chunk
    except ClientDisconnect:
        raise InvalidError("The connection closed before the body was complete.") from None


class JsonRequest(Request):
    """A request whose body is JSON whatever its Content-Type says, as with a bare `curl -d`."""

    raw: bytes
    parsed: Any

    @classmethod
    async def read(cls, request: Request, megabytes: int) -> "JsonRequest":
        headers = [header for header in request.scope["headers"] if header[0] != b"content-type"]
        read = cls({**request.scope, "headers": [*headers, (b"content-type", b"application/json")]}, request.receive)
        read.raw = b"".join(
            [chunk async for chunk in stream_body(request, megabytes, "Send it in parts, or as an import.")]
        )
        try:
            # This parser lets NaN and lone surrogates through, so that the validators can name their row and field.
            read.parsed = json.loads(read.raw) if read.raw else None
        except RecursionError:
            raise InvalidError(_TOO_DEEP) from None
        except ValueError as error:
            raise InvalidError(f"body: not valid JSON. {str(error).partition(';')[0]}.") from None
        if _is_too_deep(read.parsed):
            raise InvalidError(_TOO_DEEP)
        return read

    async def body(self) -> bytes:
        return self.raw

    async def json(self) -> Any:
        return self.parsed


def _is_too_deep(parsed: Any) -> bool:
    level: list[Any] = [[parsed]]
    for _ in range(limits.MAX_NESTING + 1):
        level = [
            inner
            for outer in level
            for inner in (outer.values() if isinstance(outer, dict) else outer)
            if type(inner) is list or type(inner) is dict
        ]
        if not level:
            return False
    return True


_BINARY = {"type": "string", "format": "binary"}
_FORM = {"type": "object", "properties": {"file": _BINARY, "join": _BINARY}, "required": ["file"]}
UPLOAD_CONTENT = {"application/octet-stream": {"schema": _BINARY}, "multipart/form-data": {"schema": _FORM}}


@dataclass(frozen=True)
class UploadedFiles:
    """A request's body in a temporary file, or the two files of a multipart form."""

    file: IO[bytes]
    name: str | None = None
    join: IO[bytes] | None = None


async def _upload(request: Request) -> AsyncIterator[UploadedFiles]:
    megabytes = request.app.state.backend.settings.max_upload_mb
    pieces = stream_body(request, megabytes, "Compress it, or use `whyrec import`.")
    with ExitStack() as stack:
        try:
            if request.headers.get("content-type", "").lower().startswith("multipart/form-data"):
                upload = await _read_form(request, pieces, stack)
            else:
                upload = UploadedFiles(stack.enter_context(TemporaryFile()))
                async for piece in pieces:
                    upload.file.write(piece)
                upload.file.seek(0)
        except OSError as error:
            raise UnavailableError(f"The upload cannot be kept in the temporary folder: {error.strerror}.") from None
        yield upload


async def _read_form(request: Request, pieces: AsyncGenerator[bytes, None], stack: ExitStack) -> UploadedFiles:
    advice = "A form has the file as its part `file`, and may have a second file as `join`. Options go in the query."
    try:
        form = await MultiPartParser(request.headers, pieces, max_files=2, max_fields=0).parse()
    except (MultiPartException, ValueError) as error:
        raise InvalidError(f"The multipart form cannot be read ({str(error).rstrip('.')}). {advice}") from None
    parts = {}
    for name, part in form.multi_items():
        if isinstance(part, UploadFile):
            stack.callback(part.file.close)
            # The readers need a real file, and a small part is still in memory.
            part.file.fileno()
            parts[name] = part
    if len(parts) != len(form.multi_items()) or parts.keys() - {"join"} != {"file"}:
        raise InvalidError(advice)
    return UploadedFiles(parts["file"].file, parts["file"].filename, parts["join"].file if "join" in parts else None)


Upload = Annotated[UploadedFiles, Depends(_upload)]
