"""`whyrec config`."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from store.domain.errors import InvalidError
from whyrec.commands.files import write_output
from whyrec.commands.options import DEFAULT_DATASET, DatasetOption, JsonOption, OutputOption, command_settings, database
from whyrec.output.terminal import print_json, say, warn

app = Typer(help="Export and apply a dataset's settings, placements and feeds as one file.", no_args_is_help=True)

_MAX_BYTES = 64 * 2**20


@app.command()
def export(output: OutputOption = None, dataset: DatasetOption = DEFAULT_DATASET) -> None:
    """Write the settings, placements and feeds as JSON, with no secret.

    A feed whose address may hold a token has `url_from` in place of `url`: the name of an environment variable.
    """
    from ingest.configuration.exporting import export_configuration
    from store.sql.datasets import get_dataset

    with database() as db:
        write_output([export_configuration(db, get_dataset(db, dataset))], output)


@app.command()
def apply(
    file: Annotated[Path, Argument(metavar="FILE", help="As `whyrec config export` writes it.")],
    dry_run: Annotated[bool, Option("--dry-run", help="Check and show the changes, but make none.")] = False,
    prune: Annotated[
        bool, Option("--prune", help="Delete the feeds and the placements, with their reports, that the file lacks.")
    ] = False,
    force: Annotated[bool, Option("--force", help="Shorten retention even if that deletes stored data.")] = False,
    model: Annotated[
        list[str] | None,
        Option(metavar="THEIRS=OURS", help="The version here, or `active`, for one that a variant in the file names."),
    ] = None,
    dataset: DatasetOption = DEFAULT_DATASET,
    as_json: JsonOption = False,
) -> None:
    """Show a file's changes, and make all of them or none. An experiment goes on unless its variants change.

    Settings that the file does not name stay. A feed with `url_from` takes its address from that environment variable,
    or else keeps the one that it has.
    """
    from ingest.configuration.applying import ApplyOptions, apply_configuration
    from ingest.configuration.document import read_configuration

    with file.open("rb") as opened:
        content = opened.read(_MAX_BYTES + 1)
    if len(content) > _MAX_BYTES:
        raise InvalidError(f"{file} is too large to be a configuration.")
    try:
        configuration = read_configuration(content)
    except InvalidError as error:
        raise InvalidError(f"{file}: {error}") from None
    options = ApplyOptions(dry_run, prune, force, _versions(model or ()), os.environ, command_settings().feed_networks)
    with database() as db:
        outcome = apply_configuration(db, dataset, configuration, options)
    if as_json:
        print_json({"dry_run": dry_run} | vars(outcome))
        return
    for change in outcome.changes:
        say(f"{change.action} {change.target}")
        for detail in change.details:
            say(f"  {detail}")
    for warning in outcome.warnings:
        warn(warning)
    if not outcome.changes:
        say("No changes.")
    else:
        say("A dry run: nothing was changed." if dry_run else f"Applied to {dataset}.")


def _versions(given: Sequence[str]) -> dict[int, int | None]:
    versions: dict[int, int | None] = {}
    for pair in given:
        found = re.fullmatch(r"([0-9]{1,9})=(?:([1-9][0-9]{0,8})|active)", pair)
        if not found or int(found[1]) in versions:
            raise InvalidError(f"--model {pair}: write such as 3=12 or 3=active, once for each version.")
        versions[int(found[1])] = int(found[2]) if found[2] else None
    return versions
