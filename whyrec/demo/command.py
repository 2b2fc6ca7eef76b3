"""The demo's command: import the data, train a model and start the server."""

import hashlib
import os
import shlex
import socket
import sys
import time
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from threading import Thread
from typing import Annotated
from urllib.parse import quote

from typer import Context, Option, Typer

from ingest.report import FileError
from solver.models.registry import DEFAULT
from store.domain.errors import InvalidError, NotFoundError
from store.domain.kinds import Kind
from store.reading.listings import INTERACTIONS, list_records
from store.sql.database import Database
from store.sql.datasets import Dataset, get_dataset
from store.training.jobs import JobRequest, Trigger
from store.training.schedule_state import advance, read_schedule_states
from store.training.versions import get_version
from store.writing.writes import write_records
from whyrec.cli import app as commands
from whyrec.commands.options import DEFAULT_DATASET, command_settings, database
from whyrec.commands.processes import check_address, run_server
from whyrec.demo.goods import shown_features
from whyrec.demo.shelves import add_placements
from whyrec.demo.shop import GROUPS, generate_shop, generate_sizes
from whyrec.demo.storefront import create_demo_app, public_key
from whyrec.output.progress import progress_bar_or_lines
from whyrec.output.terminal import warn
from worker.foreground import train_here

HOST = "127.0.0.1"

app = Typer(add_completion=False, pretty_exceptions_enable=False)


@app.command(context_settings={"allow_extra_args": True, "ignore_unknown_options": True})
def demo(context: Context, data: Path | None = None, port: Annotated[int, Option(min=1, max=65535)] = 8000) -> None:
    """Serve the generated shop, or a file or folder. Any other options are those of `whyrec import`."""
    if context.args and not data:
        raise InvalidError(f"{context.args[0]} is for importing your own files. Give them as DATA.")
    # Each source has a database of its own, so that two never mix.
    name = f"{data.resolve().name}-{hashlib.sha256(bytes(data.resolve())).hexdigest()[:6]}" if data else "demo"
    os.environ["WHYREC_DATA_DIR"] = os.environ.get("WHYREC_DATA_DIR") or f"whyrec-data/{name}"
    check_address(HOST, port, keyed=False, advice=f"Choose another port, as in `make run PORT={port % 65535 + 1}`.")
    user_id = _prepare(data, context.args)
    with database() as db:
        key = public_key(db, get_dataset(db, DEFAULT_DATASET), Path(os.environ["WHYREC_DATA_DIR"]))
    Thread(target=_greet, args=(port, user_id), daemon=True).start()
    run_server(partial(create_demo_app, key, is_generated=not data), HOST, port)


def import_data(data: Path, options: list[str]) -> None:
    """Run `whyrec import`. A file with no header, whose kind cannot be told, is taken for interactions."""
    try:
        commands(["import", str(data), *options], standalone_mode=False)
    except FileError as error:
        if error.option == "kind" and error.columns and error.columns[0].name == "column_1":
            warn(f"{data.name} has no header, and is taken to hold interactions: a user, an item, and so on.")
            return import_data(data, [*options, "--kind", "interactions"])
        if error.option:
            raise InvalidError(f"{error} With make, options go in OPTIONS='…'.") from None
        raise


def _prepare(data: Path | None, options: list[str]) -> str | None:
    """Import, train unless there is a model of the data, and return a user to ask about, if there is one."""
    if data:
        warn(f"Importing {data}.")
        import_data(data, options)
    with database() as db:
        if not data:
            warn("The demo is a generated shop: its shoppers and orders are made up.")
            _add_shop(db)
        dataset = get_dataset(db, DEFAULT_DATASET)
        add_placements(db, dataset, shown_features(db, dataset))
        first = list_records(db, dataset, INTERACTIONS, [], 1).records
        if not first:
            warn("There are no interactions to train on. Add a file of them in the console.")
            return None
        if not dataset.active_model and not data:
            _train_shop(db, dataset)
        elif data and not _is_trained(db, dataset):
            _train(dataset, {})
        return first[0]["user_id"]


def _is_trained(db: Database, dataset: Dataset) -> bool:
    version = dataset.active_model
    return version is not None and get_version(db, dataset, version).revision == dataset.revision


def _train(dataset: Dataset, params: dict[str, object]) -> None:
    warn("Training a quick first model. A tuned one will take over once the server is running.")
    with progress_bar_or_lines() as show:
        train_here(command_settings(), dataset.name, JobRequest(DEFAULT, params, False, Trigger.SCHEDULE), show)


def _train_shop(db: Database, dataset: Dataset) -> None:
    """Learning the signals' weights is nearly all of a job, and the defaults suit this shop until it is tuned."""
    _train(dataset, {**GROUPS, "measure": False})
    # The schedule would queue this job itself, but would hand `measure` on to it and to every later one.
    (state,) = (state for state in read_schedule_states(db) if state.dataset.id == dataset.id)
    advance(db, state, JobRequest(DEFAULT, GROUPS, None, Trigger.SCHEDULE))


def _add_shop(db: Database) -> None:
    """Write the generated shop, unless an earlier run has. It ends now, so that a visitor's clicks continue it."""
    with suppress(NotFoundError):
        if list_records(db, get_dataset(db, DEFAULT_DATASET), INTERACTIONS, [], 1).records:
            return
    shop = generate_shop(datetime.now(UTC))
    shop[Kind.ITEMS] += generate_sizes(shop[Kind.ITEMS])
    # Interactions go last, since they tell a later run that the shop is whole.
    for kind in sorted(shop, key=lambda kind: kind is Kind.INTERACTIONS):
        write_records(db, DEFAULT_DATASET, kind, shop[kind])


def _greet(port: int, user_id: str | None) -> None:
    while True:
        with suppress(OSError), socket.create_connection((HOST, port)):
            break
        time.sleep(0.1)
    user = quote(user_id or "anyone", safe="")
    url = f"http://{HOST}:{port}/v1/datasets/{DEFAULT_DATASET}/recommendations?user_id={user}"
    key = '-H "Authorization: Bearer $WHYREC_ADMIN_KEY" ' if os.environ.get("WHYREC_ADMIN_KEY") else ""
    folder = shlex.quote(str(Path(os.environ["WHYREC_DATA_DIR"]).absolute()))
    script = Path(sys.prefix, "bin", "activate")
    activate = f". {shlex.quote(str(script))} && " if script.exists() else ""
    print(
        f"\nReady. Open the console at http://{HOST}:{port} and a shop at http://{HOST}:{port}/shop/ or try:\n\n"
        f"    curl {key}'{url}&k=3&explain=true'\n\n"
        "To use whyrec's commands on this data, in another terminal:\n\n"
        f"    {activate}export WHYREC_DATA_DIR={folder}\n\n"
        "Ctrl-C stops the server.\n",
        flush=True,
    )
