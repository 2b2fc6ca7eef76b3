"""`whyrec keys`."""

from typing import Annotated, Literal

from typer import Argument, Option, Typer

from store.domain.errors import InvalidError
from whyrec.commands.options import DEFAULT_DATASET, DatasetOption, JsonOption, checked_id, database
from whyrec.output.terminal import print_json, print_table, say, warn

app = Typer(help="Create, list and revoke a dataset's keys.", no_args_is_help=True)


@app.command()
def create(
    role: Annotated[
        Literal["read", "write", "public"], Option(help="A write key can read too. A public key is for web pages.")
    ] = "read",
    name: Annotated[str, Option(help="A note of what the key is for.")] = "",
    dataset: DatasetOption = DEFAULT_DATASET,
    as_json: JsonOption = False,
) -> None:
    """Make a key, and show it this once."""
    from store.domain.limits import MAX_TYPE_LENGTH
    from store.sql.keys import Role, create_key

    if len(name) > MAX_TYPE_LENGTH or not name.isprintable():
        raise InvalidError(f"--name: use up to {MAX_TYPE_LENGTH} printable characters.")
    with database() as db:
        made = create_key(db, dataset, Role(role), name)
    if as_json:
        print_json(made)
    else:
        warn(f"A {role} key for {dataset}, with the id {made.id}. It cannot be shown again:")
        say(made.key)


@app.command("list")
def list_all(dataset: DatasetOption = DEFAULT_DATASET, as_json: JsonOption = False) -> None:
    """List the keys, without their secrets."""
    from store.sql.datasets import get_dataset
    from store.sql.keys import list_keys

    with database() as db:
        keys = list_keys(db, get_dataset(db, dataset))
    if as_json:
        print_json({"keys": keys})
    else:
        rows = ((key.id, key.role, key.name, f"{key.created_at:%Y-%m-%d}") for key in keys)
        print_table(["Id", "Role", "Name", "Created"], rows)


@app.command()
def revoke(
    key_id: Annotated[str, Argument(metavar="ID", help="As `whyrec keys list` shows it.")],
    dataset: DatasetOption = DEFAULT_DATASET,
    as_json: JsonOption = False,
) -> None:
    """Revoke a key, from the next request on."""
    from store.sql.datasets import get_dataset
    from store.sql.keys import revoke_key

    with database() as db:
        revoke_key(db, get_dataset(db, dataset), checked_id(key_id, "ID"))
    if as_json:
        print_json({"revoked": key_id})
    else:
        say(f"Revoked {key_id}.")
