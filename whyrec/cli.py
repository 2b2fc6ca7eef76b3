"""The `whyrec` command: its subcommands, and the examples in their help."""

import atexit
import gc
from collections.abc import Callable
from typing import Annotated

import typer

from whyrec.commands import configuration, databases, files, imports, keys, models, processes
from whyrec.output.exits import clean_exit

EXAMPLES = {
    "whyrec": ["import orders.csv", "train", "recommend ann --explain", "serve"],
    "serve": ["serve", "serve --port 8080 --processes 4 --no-worker"],
    "worker": ["worker"],
    "migrate": ["migrate"],
    "backup": ["backup backup.db"],
    "copy-database": ["copy-database postgresql://whyrec@localhost/whyrec"],
    "import": [
        "import orders.csv --dry-run",
        "import orders.csv --column user_id=Patron --skip-bad-rows",
        "import order_lines.csv --join orders.csv --set type=purchase",
        "import follows.txt --kind user-edges",
        "import exported/ --dataset shop",
    ],
    "imports": ["imports list", "imports undo 5be0c2a917d4"],
    "export": [
        "export interactions > interactions.csv",
        "export interactions --where user_id=ann",
        "export recommendations --k 20 --output lists.parquet",
    ],
    "user-data": ["user-data ann --output ann.json"],
    "train": ["train", "train --no-tune --set rank=32", "train --model omic --json"],
    "models": ["models"],
    "activate": ["activate 3"],
    "evaluate": ["evaluate --replay", "evaluate --holdout last_week.csv --k 10"],
    "recommend": ["recommend ann", "recommend ann --k 3 --explain"],
    "config": ["config export --output shop.json", "config apply shop.json --dry-run"],
    "keys": ["keys create --role write --name checkout", "keys list", "keys revoke 3f9a1c27b04e"],
}


def epilog(command: str) -> str:
    lines = [f"  whyrec {example}" for example in EXAMPLES.get(command, ())]
    # The first line keeps the others from being wrapped into one paragraph.
    return "\n".join(["\b", "Examples:", *lines]) if lines else ""


_COMMANDS: dict[str, Callable[..., None]] = {
    "serve": processes.serve,
    "worker": processes.worker,
    "migrate": databases.migrate,
    "backup": databases.backup,
    "copy-database": databases.copy_database,
    "import": files.import_files,
    "export": files.export,
    "user-data": files.user_data,
    "train": models.train,
    "models": models.list_models,
    "activate": models.activate,
    "evaluate": models.evaluate,
    "recommend": models.recommend,
}

app = typer.Typer(
    epilog=epilog("whyrec"),
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["--help", "-h"], "max_content_width": 120},
)
for name, command in _COMMANDS.items():
    app.command(name, epilog=epilog(name))(command)
app.add_typer(configuration.app, name="config", epilog=epilog("config"))
app.add_typer(imports.app, name="imports", epilog=epilog("imports"))
app.add_typer(keys.app, name="keys", epilog=epilog("keys"))


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print("whyrec", version("whyrec"))
        raise typer.Exit


@app.callback()
def _whyrec(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """A recommendation service that says why.

    Data is kept in WHYREC_DATA_DIR (./whyrec-data), or in the database at WHYREC_DATABASE_URL.
    """


def main() -> None:
    run(app)


def run(commands: typer.Typer) -> None:
    # At the default of 700, collections take a sixth of the time that loading the libraries does.
    gc.set_threshold(50_000)
    # Otherwise Python searches all that the libraries made for cycles as it exits, which takes up to a second.
    atexit.register(gc.freeze)
    with clean_exit():
        commands(prog_name="whyrec")
