"""`whyrec train`, `whyrec models`, `whyrec activate`, `whyrec evaluate` and `whyrec recommend`."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ingest.options import ReadOptions
from solver.meanings import Goal
from store.domain.errors import InvalidError
from store.domain.limits import MAX_K
from whyrec.commands.file_options import reads_files
from whyrec.commands.options import DEFAULT_DATASET, DatasetOption, JsonOption, checked_id, command_settings, database
from whyrec.output import reports
from whyrec.output.terminal import print_json, progress_bar, warn

_EVIDENCE_DRAWN = 5
_HOLDOUT_K = 20
_REPLAY_K = 10
_REPLAY_SHARE = 0.1


def train(
    model: Annotated[str, Option(metavar="NAME", help="one-class, omic, grals or joint-completion.")] = "one-class",
    given: Annotated[list[str] | None, Option("--set", metavar="PARAM=VALUE", help="Fix a parameter.")] = None,
    tune: Annotated[
        bool | None,
        Option(
            "--tune/--no-tune",
            help="Search afresh, or take defaults that follow from the data's size. By default the last search is"
            " reused until the data changes much, and training starts from the active model.",
        ),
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
    (print_json if as_json else reports.show_model)(record)


def list_models(dataset: DatasetOption = DEFAULT_DATASET, as_json: JsonOption = False) -> None:
    """List the model versions, with the active one and any rollback that holds."""
    from store.sql.datasets import get_dataset
    from store.training.versions import list_versions

    with database() as db:
        found = get_dataset(db, dataset)
        records = [version.describe(found) for version in list_versions(db, found)]
    if as_json:
        print_json({"models": records})
    else:
        reports.show_versions(records)


def activate(
    version: Annotated[int, Argument(metavar="VERSION", min=1, max=2**31 - 1, help="As `whyrec models` shows it.")],
    dataset: DatasetOption = DEFAULT_DATASET,
    as_json: JsonOption = False,
) -> None:
    """Serve a version. An older one is a rollback, which the schedule does not undo."""
    from store.sql.datasets import get_dataset
    from store.training.staging import staged
    from store.training.versions import activate_version, get_version

    with database() as db:
        found = get_dataset(db, dataset)
        with staged(db, found, get_version(db, found, version)):
            record = activate_version(db, found, version)
    (print_json if as_json else reports.show_active)(record)


@reads_files(without=("kind", "as_text", "as_date", "lowercase", "replace", "force"))
def evaluate(
    reading: ReadOptions,
    holdout: Annotated[Path | None, Option(metavar="FILE", help="Interactions that the dataset does not hold.")] = None,
    replay: Annotated[
        bool, Option("--replay", help="Replay the end of the stored events, beside simple rules.")
    ] = False,
    share: Annotated[
        float | None, Option(min=0.001, max=0.9, help="Of the events, for --replay. [default: 0.1]")
    ] = None,
    goal: Annotated[Goal | None, Option(help="For --replay. [default: the dataset's setting]")] = None,
    k: Annotated[
        int | None, Option("--k", min=1, max=MAX_K, help="The length of the lists. [default: 20; 10 in a replay]")
    ] = None,
    dataset: DatasetOption = DEFAULT_DATASET,
    as_json: JsonOption = False,
) -> None:
    """Score the active model against held-out interactions, or replay the end of the stored ones.

    A holdout gives NDCG, recall, precision, MAP, coverage and novelty beside those of popularity. A rating model also
    gets RMSE and Spearman's correlation. A held-out item that is unknown, hidden or already seen counts as missed.
    `cold_users` repeats the figures for users with no stored positive, and `cold_items` ranks among the items that had
    none at training.
    """
    import pyarrow as pa

    from ingest.reader import open_table
    from service.backend import open_backend
    from service.recommender import evaluation
    from store.domain.batches import SCHEMAS
    from store.domain.kinds import Kind

    if replay == (holdout is not None):
        raise InvalidError("Give either --holdout FILE or --replay.")
    if holdout is None:
        if reading != ReadOptions():
            raise InvalidError("--replay reads the stored events, so it takes no option about a file.")
        replayed = _replay(dataset, share or _REPLAY_SHARE, k or _REPLAY_K, goal)
        (print_json if as_json else reports.show_replay)(replayed)
        return
    if share is not None or goal is not None:
        raise InvalidError(f"--{'goal' if goal else 'share'} goes with --replay.")
    with open_backend(command_settings()) as backend, progress_bar() as show:
        context = backend.context(dataset)
        table = open_table(holdout, replace(reading, kind=Kind.INTERACTIONS), show)
        events = pa.Table.from_batches(table.batches(show), SCHEMAS[Kind.INTERACTIONS])
        metrics = evaluation.evaluate(context, events, k or _HOLDOUT_K, lambda done: show("Ranking", done))
    for warning in table.warnings():
        warn(warning)
    (print_json if as_json else reports.show_metrics)(metrics)


def recommend(
    user: Annotated[str, Argument(metavar="USER", help="The user's id.")],
    k: Annotated[int, Option("--k", min=1, max=MAX_K, help="How many items.")] = 10,
    explain: Annotated[bool, Option("--explain", help="Show why, as bars.")] = False,
    dataset: DatasetOption = DEFAULT_DATASET,
    as_json: JsonOption = False,
) -> None:
    """Recommend items to a user."""
    from service.backend import open_backend
    from service.recommender import pipeline
    from service.recommender.options import RankingOptions
    from solver.scoring.query import Query

    query = Query(checked_id(user, "USER"))
    options = RankingOptions(k=k, explain=explain)
    if not as_json:
        options = options.changed(max_evidence=_EVIDENCE_DRAWN)
    with open_backend(command_settings()) as backend:
        reply = pipeline.recommend(backend.context(dataset), query, options)
    (print_json if as_json else reports.show_recommendations)(reply)


def _replay(dataset_name: str, share: float, k: int, goal: Goal | None) -> dict[str, Any]:
    from store.sql.datasets import get_dataset
    from worker.jobs.replay import ReplayRequest, replay_dataset

    with database() as db, progress_bar() as show:
        dataset = get_dataset(db, dataset_name)
        asked = ReplayRequest(share, k, goal or Goal(dataset.settings.goal))
        return replay_dataset(db, command_settings(), dataset, asked, lambda done: show("Replaying", done))


def _parameter(setting: str) -> tuple[str, Any]:
    name, equals, value = setting.partition("=")
    if not equals:
        raise InvalidError(f"--set {setting}: write it as PARAM=VALUE, such as rank=64.")
    # Numbers and booleans are read by the parameter's own type, so that a feature may be called 7.
    try:
        return name, json.loads(value) if value.startswith("{") or value == "null" else value
    except (ValueError, RecursionError):
        raise InvalidError(f"--set {name}: the value is not valid JSON.") from None
