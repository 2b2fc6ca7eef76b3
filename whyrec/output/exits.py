"""Exiting from a failed or interrupted command, with one line that says why and a non-zero status."""

import io
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn

from store.domain.errors import WhyrecError
from whyrec.output.terminal import warn


@contextmanager
def clean_exit() -> Iterator[None]:
    """Turn an expected error, or a signal, into a one-line message and an exit status."""
    _prepare_streams()
    signals: list[int] = []

    def interrupt(number: int, _: object) -> NoReturn:
        signals.append(number)
        raise KeyboardInterrupt

    signal.signal(signal.SIGTERM, interrupt)
    if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:
        signal.signal(signal.SIGINT, interrupt)
    try:
        try:
            yield
        finally:
            sys.stdout.flush()
    except BaseException as error:
        # A library that is interrupted, even while it is being imported, may raise an error of its own instead.
        if signals:
            _exit("Interrupted.", 128 + signals[0])
        if isinstance(error, BrokenPipeError):
            # The reader closed the pipe early, as `head` does.
            _exit(None)
        if isinstance(error, WhyrecError):
            _exit(str(error))
        if isinstance(error, MemoryError):
            _exit("Out of memory.")
        if isinstance(error, OSError) and error.strerror:
            _exit(f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}.")
        raise


def _prepare_streams() -> None:
    for name in ("stdout", "stderr"):
        if (stream := getattr(sys, name)) is None:
            setattr(sys, name, open(os.devnull, "w"))  # noqa: SIM115, PTH123
        elif isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def _exit(message: str | None, status: int = 1) -> NoReturn:
    # Python would otherwise try once more, as it exits, to write what could not be written.
    with suppress(OSError):
        sys.stdout.close()
    if message:
        with suppress(OSError):
            warn(f"whyrec: {message}")
    sys.exit(status)
