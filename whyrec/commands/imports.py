"""`whyrec imports`."""

import sys
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, Typer, confirm

from store.domain.errors import InvalidError
from whyrec.commands.options import DEFAULT_DATASET, DatasetOption, JsonOption, database
from whyrec.output.terminal import print_json, print_table, printable, say

if TYPE_CHECKING:
    from store.journal.records import ImportRecord

app = Typer(help="List a dataset's recent imports, and undo one.", no_args_is_help=True)


@app.command("list")
def list_all(dataset: DatasetOption = DEFAULT_DATASET, as_json: JsonOption = False) -> None:
    """List the imports of the last week, the latest first."""
    from store.journal.attempts import fail_silent_imports
    from store.journal.records import list_imports

    with database() as db:
        fail_silent_imports(db, dataset)
        records = list_imports(db, dataset)
    if as_json:
        print_json({"imports": records})
    else:
        rows = ((each.import_id, f"{each.started_at:%Y-%m-%d %H:%M}", each.status, _files(each)) for each in records)
        print_table(["Id", "Started, UTC", "Status", "Files"], rows)


@app.command()
def undo(
    import_id: Annotated[str, Argument(metavar="ID", help="As `whyrec imports list` shows it.")],
    yes: Annotated[bool, Option("--yes", help="Do not ask first.")] = False,
    dataset: DatasetOption = DEFAULT_DATASET,
    as_json: JsonOption = False,
) -> None:
    """Take away what an import added, and put back what it replaced. What was written since stays.

    If it is interrupted, run it again, or leave it to a worker.
    """
    from store.journal.records import get_import
    from store.sql.datasets import get_dataset
    from store.writing.undoing import undo_import

    with database() as db:
        files = _files(get_import(db, dataset, import_id))
        if not (yes or sys.stdin.isatty()):
            raise InvalidError(f"This would undo the import of {files}. Give --yes to go on.")
        if not (yes or confirm(printable(f"Undo the import of {files}?"), err=True)):
            raise InvalidError("Nothing was undone.")
        undo_import(db, get_dataset(db, dataset), import_id)
        record = get_import(db, dataset, import_id)
    if as_json:
        print_json(record)
    else:
        say(f"Undid the import of {files}. A model keeps what it learned from that until you train again.")


def _files(record: "ImportRecord") -> str:
    from ingest.report import counted

    return ", ".join(
        (file.name or "an upload") + (f" ({counted(file.imported, 'row')} of {file.kind})" if file.kind else "")
        for file in record.files
    )
