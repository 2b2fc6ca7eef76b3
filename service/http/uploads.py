"""Receiving a file of any size into the temporary folder."""

from collections.abc import AsyncIterator
from contextlib import ExitStack
from tempfile import TemporaryFile
from typing import IO, Annotated

from fastapi import Depends, Request

from service.http.bodies import limited
from store.errors import UnavailableError

BINARY = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}


async def _upload(request: Request) -> AsyncIterator[IO[bytes]]:
    megabytes = request.app.state.backend.settings.max_upload_mb
    with ExitStack() as stack:
        try:
            file = stack.enter_context(TemporaryFile())
            async for piece in limited(request, megabytes, "Compress it, or use `whyrec import`."):
                file.write(piece)
            file.seek(0)
        except OSError as error:
            raise UnavailableError(f"The upload cannot be kept in the temporary folder: {error.strerror}.") from None
        yield file


Upload = Annotated[IO[bytes], Depends(_upload)]
