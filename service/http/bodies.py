"""Reading a request's body, up to a limit, and unpacking it."""

import asyncio
import zlib
from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import ExitStack
from dataclasses import dataclass
from tempfile import TemporaryFile
from typing import IO, Annotated

from fastapi import Depends, Request
from starlette.datastructures import UploadFile
from starlette.formparsers import MultiPartException, MultiPartParser
from starlette.requests import ClientDisconnect

from store.domain import limits
from store.domain.errors import InvalidError, TooLargeError, UnavailableError
from store.domain.settings import MEGABYTE

_GZIP_MAGIC = b"\x1f\x8b"
_UNPACKED_CHUNK_BYTES = 2**18
_SHORT_DIGITS = 4
_CUT_SHORT = "The connection closed before the body was complete."


def content_encoding(request: Request) -> str:
    return request.headers.get("content-encoding", "").strip().lower().removeprefix("x-")


async def read_body(request: Request, megabytes: int, advice: str) -> bytes:
    """Return all that `stream_body` yields. A short, plain body needs none of its checks."""
    headers = dict(request.scope["headers"])
    declared = headers.get(b"content-length", b"")
    is_short = declared.isdigit() and len(declared) <= _SHORT_DIGITS and b"transfer-encoding" not in headers
    if not is_short or b"content-encoding" in headers:
        return b"".join([chunk async for chunk in stream_body(request, megabytes, advice)])
    chunks = []
    while (message := await request.receive())["type"] == "http.request":
        chunks.append(message.get("body", b""))
        if not message.get("more_body"):
            return b"".join(chunks)
    raise InvalidError(_CUT_SHORT)


async def stream_body(request: Request, megabytes: int, advice: str) -> AsyncGenerator[bytes, None]:
    """Yield the body in chunks, unpacked if it is sent with gzip, up to a limit on both its sizes.

    A Content-Length over the limit is refused before any is read.
    """
    too_large = f"The body is larger than {megabytes:,} MB. {advice}"
    limit = megabytes * MEGABYTE
    declared = request.headers.get("content-length", "")
    if declared.isdecimal() and int(declared) > limit:
        raise TooLargeError(too_large)
    chunks = _limited(request.stream(), limit, too_large)
    if content_encoding(request) == "gzip":
        chunks = _limited(_unpacked(chunks), limit, f"Unpacked, the body is larger than {megabytes:,} MB. {advice}")
    try:
        async for chunk in chunks:
            yield chunk
    except ClientDisconnect:
        raise InvalidError(_CUT_SHORT) from None


async def _limited(chunks: AsyncIterator[bytes], remaining: int, refusal: str) -> AsyncIterator[bytes]:
    async for chunk in chunks:
        remaining -= len(chunk)
        if remaining < 0:
            raise TooLargeError(refusal)
        yield chunk


async def _unpacked(chunks: AsyncIterator[bytes]) -> AsyncIterator[bytes]:
    """Unpack gzip, of one member or several. A body that a proxy unpacked, keeping the header, passes as it is."""
    member = None
    is_plain = False
    packed_size = unpacked_size = 0
    async for chunk in chunks:
        is_plain = is_plain or (not packed_size and not _GZIP_MAGIC.startswith(chunk[:2]))
        packed_size += len(chunk)
        if is_plain:
            yield chunk
            continue
        while chunk:
            if member is None or member.eof:
                member = zlib.decompressobj(16 + zlib.MAX_WBITS)
            try:
                unpacked = member.decompress(chunk, _UNPACKED_CHUNK_BYTES)
            except zlib.error as error:
                raise InvalidError(f"body: not valid gzip. {error}.") from None
            chunk = member.unused_data if member.eof else member.unconsumed_tail
            unpacked_size += len(unpacked)
            if unpacked_size > max(limits.FREELY_UNPACKED_BYTES, limits.MAX_UNPACK_RATIO * packed_size):
                raise TooLargeError(f"The body unpacks to more than {limits.MAX_UNPACK_RATIO} times its size.")
            yield unpacked
            # A little input can unpack to a lot, and other requests must go on meanwhile.
            await asyncio.sleep(0)
    if member and not member.eof:
        raise InvalidError("body: not valid gzip. It ends too soon.")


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
