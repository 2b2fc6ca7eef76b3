"""Progress that shows in a log too, for the long waits of a first start."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from whyrec.output.terminal import progress_bar, warn

LINE_SECONDS = 2.0


@contextmanager
def progress_bar_or_lines() -> Iterator[Callable[[str, float], None]]:
    """As `progress_bar`, but where standard error is no terminal, it gets a line every few seconds."""
    written_at = time.monotonic()

    def write_line(stage: str, done: float) -> None:
        nonlocal written_at
        if time.monotonic() - written_at >= LINE_SECONDS:
            written_at = time.monotonic()
            warn(f"  {stage}: {done:.0%}")

    with progress_bar() as show:
        yield show if sys.stderr.isatty() else write_line
