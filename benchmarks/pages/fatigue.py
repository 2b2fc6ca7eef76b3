"""A simulated month of daily visits to one shelf, with and without fatigue.

The lists come from the server's own pipeline, and the strength from the worker's own step, both at simulated times.
A user's liking for an item is a part that taste can learn, and a lasting part of their own that nothing can foretell.
"""

import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from benchmarks.serving.stores import DATASET
from service.backend import Backend, open_backend
from service.experiments.serving import BulkLists
from solver.models.fatigue import DAY
from solver.scoring.query import Query
from store.domain.kinds import Kind
from store.domain.list_requests import ListRequest
from store.domain.logs import configure_logs
from store.domain.placements import PlacementDefinition
from store.domain.records import Interaction
from store.domain.settings import Settings
from store.impressions.lists import Impression
from store.impressions.placements import put_placement
from store.sql.datasets import get_dataset
from store.training.jobs import JobRequest
from store.writing.impressions import Buffered, write_impressions
from store.writing.writes import write_records
from worker.fatigue import learn_fatigue
from worker.foreground import train_here

HEADER = "People", "Products, no fatigue", "By default", "Gain", "Strength learned", "Reloads that differ"
DAYS = 30
USERS = 300
ITEMS = 1_500
EARLIER_EVENTS = 25
WEAR = {"tire of an item": -0.3, "take each visit afresh": 0.0, "warm to an item": 0.15}
"""What each time that an item was passed over adds to the log-odds of a response."""
_RANK = 8
_USUAL_LOG_ODDS = -5.5
_ATTENTION = 1 / np.sqrt(np.arange(1, 11))
_PLACEMENT = "home"


class Month(NamedTuple):
    """The distinct products that each user responded to, and how it ended."""

    products: NDArray[np.int64]
    strength: float
    changed_reloads: int


def measure(seed: int) -> Iterator[list[str]]:
    for people, wear in WEAR.items():
        without, default = (_month(seed, wear, request) for request in ({"fatigue": 0}, {}))
        gains = (default.products - without.products) / without.products.mean()
        yield [
            people,
            f"{without.products.mean():.1f}",
            f"{default.products.mean():.1f}",
            f"{gains.mean():+.0%} ± {gains.std() / np.sqrt(USERS):.0%}",
            f"{default.strength:.2f}",
            f"{default.changed_reloads} of {USERS * DAYS:,}",
        ]


def _month(seed: int, wear: float, request: dict[str, float]) -> Month:
    random = np.random.default_rng(seed)
    taste = random.normal(size=(USERS, _RANK)) @ random.normal(size=(_RANK, ITEMS)) / np.sqrt(_RANK)
    liking = 1.2 * taste + random.normal(0, 0.7, ITEMS) + random.normal(size=(USERS, ITEMS))
    start = (time.time() // DAY - DAYS - 1) * DAY
    had = np.argsort(-liking - random.gumbel(size=liking.shape))[:, :EARLIER_EVENTS]
    earlier = [_event(user, item, start - 60 * DAY * random.random()) for user in range(USERS) for item in had[user]]
    passes = np.zeros((USERS, ITEMS))
    responded = np.zeros((USERS, ITEMS), bool)
    users = np.arange(USERS)[:, None]
    changed = 0
    with _shop(earlier, request) as backend:
        for noon in start + DAY * np.arange(0.5, DAYS):
            lists = _lists(backend, noon)
            _log(backend, lists, noon)
            changed += int((_lists(backend, noon) != lists).any(axis=1).sum())
            chances = _ATTENTION * expit(_USUAL_LOG_ODDS + liking[users, lists] + wear * passes[users, lists])
            taken = random.random(lists.shape) < chances
            responded[users, lists] |= taken
            passes[users, lists] += ~taken
            events = [_event(user, lists[user, place], noon + 60) for user, place in np.argwhere(taken)]
            write_records(backend.db, DATASET, Kind.INTERACTIONS, events)
            learn_fatigue(backend.db, get_dataset(backend.db, DATASET), noon + DAY / 2)
        strength = get_dataset(backend.db, DATASET).fatigue_strength
    return Month(responded.sum(axis=1), strength, changed)


@contextmanager
def _shop(events: list[Interaction], request: dict[str, float]) -> Iterator[Backend]:
    with tempfile.TemporaryDirectory() as folder:
        settings = Settings(data_dir=Path(folder), database_url=None, redis_url=None, dask_scheduler=None)
        configure_logs("warning")
        with open_backend(settings) as backend:
            write_records(backend.db, DATASET, Kind.INTERACTIONS, events)
            train_here(settings, DATASET, JobRequest("one-class", {}, False), lambda *_: None)
            put_placement(backend.db, DATASET, _PLACEMENT, PlacementDefinition.model_validate({"request": request}))
            yield backend


def _event(user: int, item: int, moment: float) -> Interaction:
    return Interaction(user_id=str(user), item_id=str(item), timestamp=moment)


def _lists(backend: Backend, moment: float) -> NDArray[np.int64]:
    dataset = get_dataset(backend.db, DATASET)
    lists = BulkLists(backend.list_server(dataset, ListRequest(), _PLACEMENT, logs=False))
    replies = lists.each(dataset, [Query(str(user), at=moment) for user in range(USERS)])
    return np.array([[int(item["item_id"]) for item in reply["items"]] for reply in replies])


def _log(backend: Backend, lists: NDArray[np.int64], moment: float) -> None:
    """A server logs a list at the time of its own clock, so these are written as it would have written them then."""
    dataset = get_dataset(backend.db, DATASET)
    experiment = backend.experiments.placement(dataset, _PLACEMENT).experiment
    shown = [
        Impression(round(moment * 1e6), user, experiment, 0, str(user), list(map(str, items)))
        for user, items in enumerate(lists.tolist())
    ]
    write_impressions(backend.db, [Buffered(dataset, each) for each in shown])
