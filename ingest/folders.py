"""Opening several files and folders for one import: which files count, and which options apply to each."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

from ingest.formats.compression import NOT_DATA
from ingest.formats.parts import part_files
from ingest.options import ReadOptions
from ingest.reader import Table, open_table
from ingest.report import FileError, MissingIdError
from ingest.tables.loading import Progress, no_progress
from store.domain.errors import InvalidError
from store.domain.kinds import Kind

_TABLE_SUFFIX = re.compile(r"\.(csv|tsv|jsonl?|ndjson|parquet|xlsx?|gz|bz2|xz|zip)$", re.IGNORECASE)
_HELD_OUT = re.compile(r"(^|[^a-z])(holdout|held.?out|test|valid|validation)([^a-z]|$)", re.IGNORECASE)


@dataclass(frozen=True)
class _Opener:
    """Opens the files of one import."""

    options: ReadOptions
    progress: Progress
    warn: Callable[[str], None]

    def open(self, path: Path, fallback: Kind | None = None) -> Table:
        """Open a file. If its kind cannot be told, it is `fallback`."""
        try:
            return open_table(path, self.options, self.progress)
        except FileError as error:
            if error.option != "kind" or fallback is None:
                raise
        return open_table(path, replace(self.options, kind=fallback), self.progress)

    def skip(self, path: Path, cause: str) -> None:
        self.warn(f"Skipped {path.name}: {cause.removeprefix(f'{path.name}: ').rstrip('.')}.")


def open_tables(
    paths: Sequence[Path],
    options: ReadOptions,
    progress: Progress = no_progress,
    warn: Callable[[str], None] = lambda message: None,
) -> list[Table]:
    """Open files, folders of files and folders of parts. `warn` is told of each file in a folder that is left out."""
    folders = [path for path in paths if path.is_dir() and not part_files(path)]
    paths = [path for path in paths if len(paths) == 1 or not _is_joined(path, options)]
    opener = _Opener(replace(options, among_several=len(paths) > 1 or bool(folders)), progress, warn)
    tables: list[Table] = []
    for path in paths:
        tables += _open_folder(path, opener) if path in folders else [opener.open(path)]
    if unused := set.intersection(*(table.unused_options for table in tables)) if tables else None:
        raise InvalidError(f"{min(unused)} applies to none of the files: none has such a column or field.")
    return _with_logs_merged(tables, opener)


def _open_folder(folder: Path, opener: _Opener) -> list[Table]:
    """Open the tables in a folder. A file named for a kind, such as `items.csv`, is the only one of its kind."""
    wanted = opener.options.kind
    files = _data_files(folder, opener)
    kinds = {path: kind for path in files for kind in Kind if _stem(path) == kind}
    tables = [opener.open(path, kind) for path, kind in kinds.items() if wanted in (None, kind)]
    others = [path for path in files if path not in kinds]
    if wanted in kinds.values():
        for path in others:
            opener.skip(path, f"the folder has a file named for {wanted}")
    else:
        tables += _open_by_contents(others, {*kinds.values()}, opener)
    if not tables:
        raise InvalidError(f"{folder} has no file of {wanted or 'interactions, users, items or edges'}.")
    return sorted(tables, key=lambda table: list(Kind).index(table.kind))


def _open_by_contents(files: Sequence[Path], named: set[Kind], opener: _Opener) -> list[Table]:
    """Open the files that hold a kind which is not among `named`."""
    wanted = opener.options.kind
    detecting = replace(opener, options=replace(opener.options, kind=None))
    tables: dict[Path, Table] = {}
    incomplete: dict[Path, MissingIdError] = {}
    for path in files:
        if Kind.INTERACTIONS in named and _HELD_OUT.search(path.name):
            opener.skip(path, "it is named as data that is held out")
            continue
        try:
            tables[path] = detecting.open(path, wanted)
        except FileError as error:
            if Kind.INTERACTIONS in named or error.option == "kind" or not _TABLE_SUFFIX.search(path.name):
                opener.skip(path, str(error))
            elif isinstance(error, MissingIdError):
                incomplete[path] = error
            else:
                raise
    tables |= _joined_pairs(incomplete, opener)
    events = [path for path, table in tables.items() if table.kind is Kind.INTERACTIONS]
    has_events = not all(_HELD_OUT.search(path.name) for path in events)
    for path, refusal in incomplete.items():
        if not has_events:
            raise refusal
        opener.skip(path, str(refusal))
    taken = []
    for path, table in tables.items():
        if table.kind in named:
            opener.skip(path, f"it holds {table.kind}, and another file is named for those")
        elif wanted not in (None, table.kind):
            opener.skip(path, f"it holds {table.kind}")
        elif path in events and has_events and _HELD_OUT.search(path.name):
            opener.skip(path, "it is named as data that is held out")
        else:
            taken.append(table)
    return taken


def _joined_pairs(incomplete: dict[Path, MissingIdError], opener: _Opener) -> dict[Path, Table]:
    """Join each file of lines that has no buyer to a file of orders that has no item. Both leave `incomplete`."""
    if opener.options.join:
        return {}
    lines = [path for path, error in incomplete.items() if error.field == "user_id"]
    orders = [path for path, error in incomplete.items() if error.field == "item_id"]
    tables = {}
    for path, other in product(lines, orders):
        if path not in tables:
            try:
                tables[path] = open_table(path, replace(opener.options, join=other), opener.progress)
            except FileError as error:
                if error.option not in ("join", "column"):
                    raise
                continue
            del incomplete[path]
            incomplete.pop(other, None)
    return tables


def _with_logs_merged(tables: list[Table], opener: _Opener) -> list[Table]:
    """Read the logs of properties of one kind as one, since a property's latest value may be in any of them."""
    for kind in (Kind.USERS, Kind.ITEMS):
        logs = [table for table in tables if table.is_log and table.kind is kind]
        paths = [table.source for table in logs if isinstance(table.source, Path) and table.source.is_file()]
        if len(paths) == len(logs) > 1 and len({tuple(table.raw.names) for table in logs}) == 1:
            whole = open_table(paths, replace(opener.options, kind=kind), opener.progress)
            tables = [whole if table is logs[0] else table for table in tables if table not in logs[1:]]
    return tables


def _data_files(folder: Path, opener: _Opener) -> list[Path]:
    files = []
    for path in sorted(folder.iterdir()):
        if path.name.startswith((".", "~$")) or _is_joined(path, opener.options):
            continue
        if NOT_DATA.search(path.name) or not (path.is_file() or (path.is_dir() and part_files(path))):
            opener.skip(path, "it is not a table")
        elif path.is_file() and not path.stat().st_size and path.suffix == ".jsonl":
            # That is what an export of no records as JSON Lines is.
            opener.skip(path, "it is empty")
        else:
            files.append(path)
    return files


def _stem(path: Path) -> str:
    return path.name.partition(".")[0].lower().replace("_", "-")


def _is_joined(path: Path, options: ReadOptions) -> bool:
    return isinstance(options.join, Path) and options.join.resolve() == path.resolve()
