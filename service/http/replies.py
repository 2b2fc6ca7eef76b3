"""JSON replies, and every error as an RFC 9457 problem document."""

from collections.abc import Callable, Mapping, Sequence
from http import HTTPStatus
from typing import Any

import orjson
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, ConfigDict, Field
from starlette.exceptions import HTTPException

from ingest.report import FileError
from store.domain.errors import WhyrecError


class Reply(Response):
    """A JSON response that skips validation. The route's `response_model` documents it, and tests check the match."""

    media_type = "application/json"

    def render(self, content: Any) -> bytes:
        return orjson.dumps(content, option=orjson.OPT_UTC_Z)


WARNING_HEADER = "X-Whyrec-Warning"


def add_warning(response: Response, warning: str) -> None:
    """Say it in a header, which every reply can have, and among the `warnings` of a reply that is a JSON object."""
    response.headers.append(WARNING_HEADER, warning.encode("unicode_escape").decode())
    add_fields(response, lambda reply: {"warnings": [*reply.get("warnings", ()), warning]})


def add_fields(response: Response, fields_for: Callable[[dict[str, Any]], dict[str, Any]]) -> None:
    """Add fields to a reply that is a JSON object. Any other is left as it is."""
    if response.media_type == Reply.media_type and getattr(response, "body", b"").startswith(b"{"):
        reply = orjson.loads(response.body)
        response.body = orjson.dumps(reply | fields_for(reply))
        response.headers["Content-Length"] = str(len(response.body))


MEDIA_TYPE = "application/problem+json"
_ERRORS_SHOWN = 3
_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "1"}, 503: {"Retry-After": "2"}}


class Problem(BaseModel):
    """An error, as an RFC 9457 problem document."""

    model_config = ConfigDict(extra="allow")

    type: str = "about:blank"
    title: str = Field(examples=["Unprocessable Entity"])
    status: int = Field(examples=[422])
    detail: str = Field(
        description="The cause, with its field or row.", examples=["row 2 (index 1), item_id: Field required."]
    )


def problem(status: int, detail: str, headers: Mapping[str, str] | None = None, **more: Any) -> Reply:
    text = detail.encode(errors="backslashreplace").decode()
    body = {"type": "about:blank", "title": HTTPStatus(status).phrase, "status": status, "detail": text} | more
    return Reply(body, status, _HEADERS.get(status, {}) | dict(headers or {}), MEDIA_TYPE)


def add_error_handlers(app: FastAPI) -> None:
    @app.exception_handler(WhyrecError)
    async def refused(_: Request, error: WhyrecError) -> Reply:
        if not isinstance(error, FileError):
            return problem(error.status, str(error))
        found: dict[str, Sequence[BaseModel]] = {"errors": error.errors, "columns": error.columns}
        known = {name: [part.model_dump() for part in parts] for name, parts in found.items()}
        return problem(error.status, str(error), None, option=error.option, **known)

    @app.exception_handler(RequestValidationError)
    async def invalid(_: Request, error: RequestValidationError) -> Reply:
        return problem(422, describe_errors(error.errors()))

    @app.exception_handler(HTTPException)
    async def unrouted(request: Request, error: HTTPException) -> Reply:
        detail = {404: "There is no such route. /docs lists them.", 405: f"This route does not take {request.method}."}
        return problem(error.status_code, detail.get(error.status_code, error.detail), error.headers)


def describe_errors(errors: Sequence[Any], *, is_whole: bool = True) -> str:
    """Name the first few of pydantic's errors. Unless `is_whole`, they are those of a part of the body."""
    rest = len(errors) - _ERRORS_SHOWN
    more = [f"And {'' if is_whole else 'at least '}{rest:,} more."] if rest > 0 else []
    named = (
        f"{_location(error['loc'])}: {error['msg'].removeprefix('Value error, ')}." for error in errors[:_ERRORS_SHOWN]
    )
    return " ".join([*named, *more])


def _location(location: Sequence[Any]) -> str:
    source, *path = location
    row = [f"row {path[0] + 1} (index {path.pop(0)})"] if path and isinstance(path[0], int) else []
    field = ".".join(str(part)[:80] for part in path)
    return ", ".join(filter(None, [*row, field])) or source
