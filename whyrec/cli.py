"""The `whyrec` command."""

import sys

import typer

from store.errors import WhyrecError
from whyrec.commands import files, keys, models, processes

app = typer.Typer(
    help="A recommendation service that says why.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(processes.serve)
app.command()(processes.worker)
app.command()(processes.migrate)
app.command("import")(files.import_files)
app.command()(files.export)
app.command()(models.train)
app.command()(models.evaluate)
app.command()(models.recommend)
app.add_typer(keys.app, name="keys")


def main() -> None:
    run(app)


def run(commands: typer.Typer) -> None:
    try:
        commands(prog_name="whyrec")
    except WhyrecError as error:
        sys.exit(f"whyrec: {error}")
