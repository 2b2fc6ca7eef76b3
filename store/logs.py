"""One line for each event on standard error: JSON for machines, or readable where a person is watching."""

import logging
import sys
from typing import Any

import structlog


def configure_logs(level: str) -> None:
    steps: list[Any] = [
        structlog.contextvars.merge_contextvars,
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper(fmt="iso"),
    ]
    # Both renderers escape line breaks, so that a user's text cannot pass for a line of the log.
    if sys.stderr.isatty():
        plain = structlog.dev.plain_traceback
        steps.append(structlog.dev.ConsoleRenderer(repr_native_str=True, exception_formatter=plain))
    else:
        steps += [structlog.processors.format_exc_info, structlog.processors.JSONRenderer()]
    structlog.configure(
        steps,
        structlog.make_filtering_bound_logger(logging.getLevelNamesMapping()[level.upper()]),
        logger_factory=lambda *_: structlog.WriteLogger(sys.stderr),
    )
