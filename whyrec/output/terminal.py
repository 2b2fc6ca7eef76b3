"""Writing to the terminal. Users' text is never read as markup, and cannot carry control codes."""

import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rich.console import RenderableType

# Control codes, line breaks, the marks that reverse a line's direction, and lone surrogates.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_UNWRAPPED = 10_000


def printable(value: object) -> str:
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], str(value))


def say(text: str) -> None:
    print(printable(text))


def warn(text: str) -> None:
    print(printable(text), file=sys.stderr)


def print_json(value: Any) -> None:
    import orjson

    sys.stdout.buffer.write(orjson.dumps(value, option=orjson.OPT_INDENT_2 | orjson.OPT_UTC_Z) + b"\n")


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Numbers are set to the right, and a column with nothing in it is left out."""
    from rich import box
    from rich.table import Table
    from rich.text import Text

    rows = list(rows)
    filled = [position for position in range(len(headings)) if not rows or any(_cell(row[position]) for row in rows)]
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for position in filled:
        numeric = any(isinstance(row[position], int | float) for row in rows)
        table.add_column(headings[position], justify="right" if numeric else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text(_cell(row[position])) for position in filled))
    draw(table)


def draw(figure: "RenderableType") -> None:
    """Fit a figure to the terminal. In a pipe or a file, each of its rows is one line."""
    from rich.console import Console

    console = Console(width=None if sys.stdout.isatty() else _UNWRAPPED)
    with console.capture() as drawn:
        console.print(figure)
    for line in drawn.get().splitlines():
        print(line.rstrip())


@contextmanager
def progress_bar(shown: bool = True) -> Iterator[Callable[[str, float], None]]:
    """Yield a function that shows a stage and the fraction done, if standard error is a terminal."""
    if not (shown and sys.stderr.isatty()):
        yield lambda stage, done: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, SpinnerColumn, TaskProgressColumn, TextColumn, TimeElapsedColumn

    stage_name = TextColumn("{task.description:<10}", markup=False)
    columns = SpinnerColumn("line"), stage_name, BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("Starting", total=None)

        def show(stage: str, done: float) -> None:
            # At its total, a bar takes itself for finished and stops its clock, though more stages may follow.
            description = printable(stage[:1].upper() + stage[1:])
            bar.update(task, description=description, completed=min(done, 0.999))
            # A stage that cannot tell how far it is stays at 0, and gets a bar that pulses.
            bar.tasks[0].total = 1 if done else None

        yield show


def _cell(value: object) -> str:
    if isinstance(value, int | float):
        return f"{value:.4f}" if isinstance(value, float) else f"{value:,}"
    return "" if value is None else printable(value)
