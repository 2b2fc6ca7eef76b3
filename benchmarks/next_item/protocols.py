"""What is held out, when each question is asked, and how a list is scored. Every model is measured by `evaluate`."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from math import log2
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from benchmarks.next_item.datasets import DAY, Events, Integers

MOMENTS = 2000
WEEK = 7 * DAY


class Recommender(Protocol):
    """A model that has been trained on a task's `train`, and ranks under that task's rules."""

    def observe(self, events: Events) -> None:
        """Take in events that have happened since training."""

    def recommend(self, users: Sequence[int]) -> list[list[int]]:
        """Return each user's best items, the best first."""


class Question(NamedTuple):
    """A user to rank for, with the items that they went on to choose."""

    user: int
    answer: frozenset[int]
    observed: int = 0
    """How many of the task's live events have happened by then."""


def ndcg(ranked: Sequence[int], answer: frozenset[int], k: int) -> float:
    gain = sum(1 / log2(place + 2) for place, item in enumerate(ranked) if item in answer)
    return gain / sum(1 / log2(place + 2) for place in range(min(k, len(answer))))


def recall(ranked: Sequence[int], answer: frozenset[int], k: int) -> float:
    return len(answer.intersection(ranked)) / len(answer)


@dataclass(frozen=True)
class Task:
    """Events to train on, and the questions that a model must then answer."""

    train: Events
    questions: list[Question]
    live: Events | None = None
    """The events after training, which a model is given as their time passes."""
    k: int = 10
    measure: Callable[[Sequence[int], frozenset[int], int], float] = ndcg
    repeats: bool = False
    """Whether the peers may list a user's own items. whyrec is never told."""
    new_only: bool = False
    """Whether the lists are asked for without any item that the user has an event on."""
    candidates: Integers | None = None
    goal: str | None = None

    def sampled(self, about: int) -> "Task":
        """Keep every (questions // about)-th question, in order."""
        return replace(self, questions=self.questions[:: max(1, len(self.questions) // about)])


def replay(events: Events, repeats: bool = False) -> Task:
    """Cut at the time of the event nine tenths through, and ask at moments: one user and timestamp each."""
    train, live = _cut(events)
    questions = [
        Question(user, frozenset(items), int(np.searchsorted(live.times, time)))
        for (user, time), items in _moments(live).items()
    ]
    return Task(train, questions, live, repeats=repeats).sampled(MOMENTS)


def discovery(events: Events) -> Task:
    """The replay, for the items that the user never had. A moment with none is passed over."""
    task = replay(events)
    had = defaultdict(set, {user: set(items) for user, items in task.train.by_user().items()})
    questions = []
    given = 0
    for question in task.questions:
        for user, items in task.live[given : question.observed].by_user().items():
            had[user].update(items)
        given = question.observed
        if new := question.answer - had[question.user]:
            questions.append(question._replace(answer=new))
    return replace(task, questions=questions, new_only=True)


def purchases(events: Events) -> Task:
    """Cut as in the replay. Just after each moment, ask for all that the user will buy within a week, if anything."""
    train, live = _cut(events)
    bought = defaultdict(list)
    for (user, time), items in _moments(live[live.types == "purchase"]).items():
        bought[user].append((time, items))
    questions = []
    for user, now in _moments(live):
        if answer := frozenset().union(*(items for time, items in bought[user] if now < time <= now + WEEK)):
            questions.append(Question(user, answer, int(np.searchsorted(live.times, now, "right"))))
    return Task(train, questions, live, repeats=True, goal="purchase").sampled(MOMENTS)


def last_left_out(events: Events) -> Task:
    """Hold out each user's last event."""
    _, from_end = np.unique(events.users[::-1], return_index=True)
    is_last = np.zeros(len(events), bool)
    is_last[len(events) - 1 - from_end] = True
    return Task(events[~is_last], _questions(events[is_last]))


def new_items(events: Events, item_count: int, seed: int) -> Task:
    """Withhold every event of a random tenth of the items, drop all times, and rank those items alone."""
    withheld = np.sort(np.random.default_rng(seed).permutation(item_count)[: item_count // 10])
    is_held = np.isin(events.items, withheld)
    train = events[~is_held].without_times()
    return Task(train, _questions(events[is_held]), k=20, measure=recall, candidates=withheld)


def random_split(events: Events, seed: int) -> tuple[Events, Events]:
    """Return the events to train on, and those of a random fifth of the pairs of user and item."""
    pairs, pair_of_event = np.unique(np.c_[events.users, events.items], axis=0, return_inverse=True)
    is_held = (np.random.default_rng(seed).permutation(len(pairs)) < len(pairs) // 5)[pair_of_event.ravel()]
    return events[~is_held], events[is_held]


def random_holdout(train: Events, holdout: Events) -> Task:
    return Task(train, _questions(holdout), k=20)


def evaluate(task: Task, recommender: Recommender) -> NDArray[np.float64]:
    """Return the task's measure for each question. Before one, the model is given every earlier event and no other."""
    results = []
    given = 0
    for observed, group in groupby(task.questions, key=lambda question: question.observed):
        if observed > given:
            recommender.observe(task.live[given:observed])
            given = observed
        questions = list(group)
        lists = recommender.recommend([question.user for question in questions])
        for question, ranked in zip(questions, lists, strict=True):
            if len(ranked) > task.k or len(set(ranked)) < len(ranked):
                raise ValueError(f"A list must have at most {task.k} items, all different, but is {ranked}.")
            results.append(task.measure(ranked, question.answer, task.k))
    return np.array(results)


def _cut(events: Events) -> tuple[Events, Events]:
    cut = np.searchsorted(events.times, events.times[len(events) * 9 // 10])
    return events[:cut], events[cut:]


def _moments(events: Events) -> dict[tuple[int, int], set[int]]:
    """Return the items of each user and time, in order of time."""
    moments: dict[tuple[int, int], set[int]] = {}
    for user, time, item in zip(events.users.tolist(), events.times.tolist(), events.items.tolist(), strict=True):
        moments.setdefault((user, time), set()).add(item)
    return moments


def _questions(held_out: Events) -> list[Question]:
    return [Question(user, frozenset(items)) for user, items in held_out.by_user().items()]
