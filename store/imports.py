"""Importing a file into a dataset, all or nothing."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from pydantic import BaseModel

from store.files.reader import ReadOptions, open_table
from store.kinds import Kind
from store.sql.bulk import write_batches
from store.sql.database import Database


class ImportReport(BaseModel):
    kind: Kind
    rows: int
    imported: int
    skipped: int


@dataclass(frozen=True)
class Folder:
    files: list[tuple[Path, Kind]]
    skipped: list[Path]


def import_file(
    db: Database,
    dataset_name: str,
    path: Path,
    options: ReadOptions,
    *,
    dry_run: bool = False,
    progress: Callable[[str, float], None] | None = None,
) -> ImportReport:
    table = open_table(path, options)
    batches = table.batches()
    count = sum(map(len, batches)) if dry_run else write_batches(db, dataset_name, table.kind, batches)
    return ImportReport(kind=table.kind, rows=count, imported=count, skipped=0)


def files_in(folder: Path) -> Folder:
    """Sort a folder's files into those named for a kind of record and the rest."""
    paths = sorted(path for path in folder.iterdir() if path.is_file())
    files = [(path, kind) for kind in Kind for path in paths if path.name.partition(".")[0] == kind.table_name]
    return Folder(files, [path for path in paths if path not in dict(files)])
