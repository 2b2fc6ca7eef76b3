"""One line for each event on standard error: JSON for machines, or readable where a person is watching."""

import json
import logging
import sys
from contextvars import ContextVar
from datetime import UTC, datetime
from typing import Any

import orjson
import structlog
from structlog.typing import EventDict

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)


class _StandardError:
    def write(self, line: str) -> None:
        try:
            sys.stderr.write(line + "\n")
        except OSError:
            # On a full disk or a closed pipe, drop the line rather than fail the work that is being logged.
            return

    debug = info = warning = error = critical = write


class _UvicornHandler(logging.Handler):
    """A handler that passes uvicorn's messages on to structlog, so that all lines have one format."""

    def emit(self, record: logging.LogRecord) -> None:
        structlog.get_logger().log(record.levelno, "http_server", message=record.getMessage(), exc_info=record.exc_info)


def configure_logs(level: str) -> None:
    steps: list[Any] = [structlog.contextvars.merge_contextvars, _stamp]
    # Both renderers escape line breaks, so that a user's text cannot pass for a line of the log.
    if sys.stderr.isatty():
        plain = structlog.dev.plain_traceback
        steps.append(structlog.dev.ConsoleRenderer(repr_native_str=True, exception_formatter=plain))
    else:
        steps += [structlog.processors.format_exc_info, _as_json]
    structlog.configure(
        steps,
        structlog.make_filtering_bound_logger(logging.getLevelNamesMapping()[level.upper()]),
        logger_factory=lambda *_: _StandardError(),
    )
    server = logging.getLogger("uvicorn")
    server.handlers = [_UvicornHandler()]
    server.propagate = False


def _stamp(_: object, level: str, event: EventDict) -> EventDict:
    event["level"] = level
    event["timestamp"] = datetime.now(UTC)
    if current := request_id.get():
        event["request_id"] = current
    return event


def _as_json(_: object, __: str, event: EventDict) -> str:
    try:
        return orjson.dumps(event, default=repr, option=orjson.OPT_UTC_Z).decode()
    except orjson.JSONEncodeError:
        return json.dumps(event, default=str)
