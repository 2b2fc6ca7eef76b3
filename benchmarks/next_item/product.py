"""whyrec as a site would use it: a `whyrec serve` of its own, reached through the HTTP API alone."""

import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from benchmarks.next_item.datasets import Dataset, Events
from benchmarks.next_item.protocols import Task, evaluate
from benchmarks.serving import servers
from benchmarks.serving.servers import Server
from whyrec.client import Client
from whyrec.client.results import Recommendations

WARM_UP_EVENTS = 5_000
LOADING_SECONDS = 120


@dataclass(frozen=True)
class Trained:
    """A finished training job. `seconds` runs from its start in the worker to its end."""

    version: int
    rank: int
    seconds: float


class ServedModel:
    """A trained dataset on a server, as a recommender."""

    def __init__(self, client: Client, dataset: Dataset, task: Task, version: int) -> None:
        self._client = client
        self._dataset = dataset
        self._task = task
        self._version = version
        self._user_ids = dataset.user_ids.tolist()
        self._item_ids = dataset.item_ids.tolist()
        self._item_numbers = {item_id: item for item, item_id in enumerate(self._item_ids)}
        self._candidates = None if task.candidates is None else dataset.item_ids[task.candidates].tolist()

    def observe(self, events: Events) -> None:
        self._client.add_interactions(self._dataset.table(events))

    def recommend(self, users: Sequence[int]) -> list[list[int]]:
        task = self._task
        user_ids = [self._user_ids[user] for user in users]
        if task.live is None and task.candidates is None:
            replies = self._client.recommend_batch(user_ids, task.k)
        else:
            options = {"seen_types": ["*"] if task.new_only else None, "candidates": self._candidates}
            replies = [self._client.recommend(user_id, task.k, goal=task.goal, **options) for user_id in user_ids]
        return [self._items(reply) for reply in replies]

    def _items(self, reply: Recommendations) -> list[int]:
        if reply.model_version != self._version:
            raise SystemExit(f"Model {reply.model_version} answered, where {self._version} was to be measured.")
        return [self._item_numbers[item.item_id] for item in reply.items]


def run_product(dataset: Dataset, task: Task, tune: bool | None) -> tuple[NDArray[np.float64], Trained]:
    """Return the measure of each question."""
    with served(dataset, task, tune) as (model, trained):
        return evaluate(task, model), trained


@contextmanager
def served(dataset: Dataset, task: Task, tune: bool | None) -> Iterator[tuple[ServedModel, Trained]]:
    """Import the task's training events and the catalogue, and train once."""
    with warm_server() as server, connect(server) as client:
        import_data(client, dataset, task.train)
        trained = train(client, tune)
        wait_until_served(client, trained.version)
        yield ServedModel(client, dataset, task, trained.version), trained


@contextmanager
def warm_server() -> Iterator[Server]:
    """A new server that has run one tiny job, so that loading and compiling code is no part of the next job's time."""
    with tempfile.TemporaryDirectory() as folder, servers.embedded(Path(folder)) as server:
        with connect(server, "warm-up") as client:
            dataset = Dataset.generated(WARM_UP_EVENTS)
            import_data(client, dataset, dataset.events)
            train(client, tune=False)
        yield server


def connect(server: Server, dataset: str = "measured") -> Client:
    return Client(f"http://127.0.0.1:{server.port}", server.admin_key, dataset, timeout=300)


def import_data(client: Client, dataset: Dataset, events: Events) -> None:
    """Switch the schedule off, then import the whole catalogue, if there is one, and these events."""
    client.change_settings(schedule=None)
    if dataset.catalogue is not None:
        _import_table(client, dataset.catalogue, "items")
    _import_table(client, dataset.table(events), "interactions")


def train(client: Client, tune: bool | None) -> Trained:
    """Run a job and wait for it. With `tune` None, the request's body is `{}`."""
    job = client.wait_for_job(client.start_job(tune=tune).id)
    model = client.get_model(job.model_version)
    return Trained(model.version, model.params["rank"], (job.finished_at - job.started_at).total_seconds())


def _import_table(client: Client, table: pd.DataFrame, kind: str) -> None:
    report = client.import_file(BytesIO(table.to_csv(index=False).encode()), kind)
    if report.imported != len(table):
        raise SystemExit(f"Only {report.imported} of {len(table)} {kind} were imported: {report.warnings}")


def wait_until_served(client: Client, version: int) -> None:
    deadline = time.monotonic() + LOADING_SECONDS
    while client.recommend().model_version != version:
        if time.monotonic() > deadline:
            raise SystemExit(f"Model {version} is still not served after {LOADING_SECONDS} s.")
        time.sleep(0.2)
