"""`whyrec train`, `whyrec evaluate` and `whyrec recommend`."""

import json
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from store.errors import InvalidError
from store.limits import MAX_K
from whyrec.commands import displays
from whyrec.commands.options import DEFAULT_DATASET, DatasetOption, JsonOption, command_settings
from whyrec.commands.terminal import print_json, progress_bar


def train(
    model: Annotated[str, Option(help="one-class, omic, grals or joint-completion.")] = "one-class",
    given: Annotated[list[str] | None, Option("--set", metavar="PARAM=VALUE", help="Fix a parameter.")] = None,
    tune: Annotated[
        bool | None,
        Option("--tune/--no-tune", help="By default the last search is reused until the data changes much."),
    ] = None,
    dataset: DatasetOption = DEFAULT_DATASET,
    as_json: JsonOption = False,
) -> None:
    """Train a model and make it the active one."""
    from store.training.jobs import JobRequest
    from worker.foreground import train_here

    request = JobRequest(model, dict(map(_parameter, given or ())), tune)
    with progress_bar() as show:
        record = train_here(command_settings(), dataset, request, show)
    (print_json if as_json else displays.show_model)(record)


def evaluate(
    holdout: Annotated[Path, Option(help="Interactions that the dataset does not hold.")],
    k: Annotated[int, Option("--k", min=1, max=MAX_K, help="The length of the lists.")] = 20,
    dataset: DatasetOption = DEFAULT_DATASET,
    as_json: JsonOption = False,
) -> None:
    """Score what the API would serve against held-out interactions."""
    import pyarrow as pa

    from service.backend import open_backend
    from service.serving import evaluation
    from store.batches import SCHEMAS
    from store.files.options import ReadOptions
    from store.files.reader import open_table
    from store.kinds import Kind

    with open_backend(command_settings()) as backend, progress_bar() as show:
        batches = open_table(holdout, ReadOptions(Kind.INTERACTIONS), show).batches(show)
        events = pa.Table.from_batches(batches, SCHEMAS[Kind.INTERACTIONS])
        metrics = evaluation.evaluate(backend.scene(dataset), events, k, lambda done: show("Ranking", done))
    (print_json if as_json else displays.show_metrics)(metrics)


def recommend(
    user: Annotated[str, Argument(metavar="USER", help="The user's id.")],
    k: Annotated[int, Option("--k", min=1, max=MAX_K, help="How many items.")] = 10,
    explain: Annotated[bool, Option("--explain", help="Show why.")] = False,
    dataset: DatasetOption = DEFAULT_DATASET,
    as_json: JsonOption = False,
) -> None:
    """Recommend items to a user."""
    from service.backend import open_backend
    from service.serving import recommendations
    from service.serving.profiles import Visitor

    if user.encode(errors="replace").decode() != user:
        raise InvalidError("USER: the id is not valid UTF-8.")
    with open_backend(command_settings()) as backend:
        reply = recommendations.recommend(backend.scene(dataset), Visitor(user), recommendations.Wishes(k, explain))
    (print_json if as_json else displays.show_recommendations)(reply)


def _parameter(setting: str) -> tuple[str, Any]:
    name, equals, value = setting.partition("=")
    if not equals:
        raise InvalidError(f"--set {setting}: write it as PARAM=VALUE, such as rank=64.")
    # Numbers and booleans are read by the parameter's own type, so that an attribute may be called 7.
    try:
        return name, json.loads(value) if value.startswith("{") or value == "null" else value
    except ValueError:
        raise InvalidError(f"--set {name}: the value is not valid JSON.") from None
