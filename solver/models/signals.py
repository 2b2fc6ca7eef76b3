"""A signal is the source of one term of the score. These are its protocols, and what it is trained and asked with."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np
from numba import float64, int64

from solver.meanings import Goal, Meaning
from solver.models import comebacks
from solver.models.comebacks import Comebacks
from solver.models.data import ItemText, PositiveEvents, Progress
from solver.models.factor_model import FactorModel, FoldedInUser
from solver.models.item_table import ItemTable
from solver.models.live.counts import LiveCounts
from solver.numerics.arrays import Arrays, Indices, Mask, Matrix, Vector
from solver.numerics.compiled import kernel, readonly
from solver.scoring.binding import UNBOUND, Binding
from solver.scoring.query import History, UserFeedback, UserState
from solver.scoring.terms import Term
from solver.scoring.vectors import ItemVectors

NO_HISTORY, IN_SESSION, RETURNING, REGULAR = range(4)
"""Each context has its own weights: no history, an event within the hour, and else a short history or a long one."""
WITH_OWN = 3
"""Added to the context of a user with a history, where their list may hold items of that history."""
WITHOUT_OWN = np.array([NO_HISTORY, IN_SESSION, RETURNING, REGULAR, IN_SESSION, RETURNING, REGULAR])
"""For each context, the same one for a list without the user's own items."""
CONTEXTS = len(WITHOUT_OWN)
SESSION_SECONDS = 3600
REGULAR_EVENTS = 10
RECENT_EVENTS = 50
UNTIMED_EVENTS = 300
"""The tables are summed over at most this many of a user's events: the newest, or without times the strongest."""
KERNELS = 3
"""A history item's weight falls by 0.25 a step, by 0.8 a step, or not at all."""


@dataclass(frozen=True)
class Blend:
    """The weights of the signals, and what each one stored. Left alone, it is the factor model by itself."""

    weights: Mapping[str, Matrix] = field(default_factory=lambda: {"taste": np.ones((CONTEXTS, 1))})
    """(contexts, features) by the signal's name. A signal that has none adds no term."""
    arrays: Mapping[str, Arrays] = field(default_factory=dict)
    timed: bool = False
    """Whether the weights were learned forward in time. If not, order and recency play no part."""
    live: bool = False
    """Whether serving follows the newest events. Even without `timed`, a list that is not personal follows trends."""
    type_names: Sequence[str] = ()
    """The event types that have weights of their own."""
    text_source: Mapping[str, Any] = field(default_factory=dict)
    """How the items' text was read, so that serving reads that of a new item alike."""
    meaning_weights: Vector = field(default_factory=lambda: np.ones(len(Meaning)))
    """What an event of each meaning weighed in training, and so weighs in a user's history."""
    usual_length: float = 0.0
    """That towards which the item vectors are evened when they are scored; zero if they are not."""
    doubts_few: bool = True
    """Whether the trend discounts a rise that rests on few users. The weights are learned for one or the other."""
    goal_weights: Mapping[str, Mapping[str, Matrix]] = field(default_factory=dict)
    """As `weights`, for each other goal than engagement that was learned."""
    goal: Goal = Goal.ENGAGEMENT
    """That of `weights`. It is not stored."""

    def for_goal(self, goal: Goal) -> "Blend":
        """Revenue has the signals of purchases and, unless it has its own, their weights. The caller adds its price."""
        weights = self.goal_weights.get(goal) or self.goal_weights[Goal.PURCHASE]
        return replace(self, weights=weights, goal=Goal.PURCHASE)

    def has_features_of(self, other: "Blend") -> bool:
        """Say whether a signal's weights mean the same in two blends."""
        return self.timed == other.timed and list(self.type_names) == list(other.type_names)

    def has_signals_of(self, other: "Blend") -> bool:
        """Say whether two blends were fitted on the same kinds of data, so that the weights of one suit the other."""
        return self.has_features_of(other) and self.arrays.keys() == other.arrays.keys()

    def pack(self) -> tuple[Arrays, dict[str, Any]]:
        arrays = {f"weights/{name}": weights for name, weights in self.weights.items()}
        for goal, weights in self.goal_weights.items():
            arrays |= {f"goals/{goal}/{name}": table for name, table in weights.items()}
        arrays |= {f"{name}/{key}": array for name, own in self.arrays.items() for key, array in own.items()}
        values: dict[str, Any] = {"timed": self.timed, "live": self.live, "usual_length": self.usual_length}
        values |= {"meaning_weights": self.meaning_weights.tolist(), "doubts_few": self.doubts_few}
        return arrays, values | {"type_names": list(self.type_names), "text_source": dict(self.text_source)}

    @classmethod
    def unpack(cls, arrays: Arrays, values: dict[str, Any]) -> Self:
        folders: dict[str, Arrays] = {}
        for path, array in arrays.items():
            folder, _, key = path.partition("/")
            folders.setdefault(folder, {})[key] = array
        # Format 2 has one set of weights for both kinds of list, weighs every meaning alike, and has no doubt.
        stored = folders.pop("weights", {})
        weights = {name: table if len(table) == CONTEXTS else table[WITHOUT_OWN] for name, table in stored.items()}
        values = {"doubts_few": False, **values}
        goal_weights: dict[str, Arrays] = {}
        for path, table in folders.pop("goals", {}).items():
            goal, _, name = path.partition("/")
            goal_weights.setdefault(goal, {})[name] = table
        blend = cls(weights, folders, goal_weights=goal_weights, **values)
        return replace(blend, meaning_weights=np.array(blend.meaning_weights))

    @property
    def comebacks(self) -> Comebacks | None:
        arrays = self.arrays.get(comebacks.KEY)
        return Comebacks.unpack(arrays) if arrays else None


@dataclass(frozen=True)
class TrainedModel:
    """All that training leaves for the signals to score from."""

    factor_model: FactorModel
    item_counts: Indices
    """(n,) the users who have a positive on each item."""
    users: int
    """The users who have any positive."""
    blend: Blend = field(default_factory=Blend)
    trained_at: float = np.inf
    """When it was published, in epoch seconds."""
    binding: Binding = UNBOUND
    """Its arrays are by row, while a signal is asked about items."""

    @cached_property
    def comebacks(self) -> Comebacks | None:
        """By item."""
        learned = self.blend.comebacks
        return learned and learned.by_item(self.binding)


class SignalData(NamedTuple):
    """What a signal is trained on."""

    events: PositiveEvents
    item_counts: Indices
    text: ItemText | None
    timed: bool
    progress: Progress


class ItemState(NamedTuple):
    """What is known of the items now, beyond the trained model."""

    vectors: ItemVectors
    live: LiveCounts | None = None
    late_tables: Mapping[str, ItemTable] = {}
    """By the signal's name, the neighbours of items that were described after training."""


class RecentItems(NamedTuple):
    """The distinct items of a user's newest positive events, newest first."""

    items: Indices
    kernels: Matrix
    """(items, KERNELS) their weights; one column without times."""
    events: int
    """The positive events of the whole history."""
    context: int

    @classmethod
    def of(cls, history: History, at: float) -> "RecentItems":
        return cls(*_recent_items(history.items, history.times, history.strengths, at))

    @classmethod
    def untimed(cls, feedback: UserFeedback, vectors: ItemVectors) -> "RecentItems":
        liked = np.flatnonzero(feedback.weights > 0)
        liked = liked[vectors.by_id(feedback.items[liked])]
        if len(liked) > UNTIMED_EVENTS:
            liked = liked[np.argsort(-feedback.weights[liked], kind="stable")[:UNTIMED_EVENTS]]
        kernels = np.full((len(liked), 1), max(len(liked), 1) ** -0.5)
        return cls(feedback.items[liked], kernels, len(liked), RETURNING if len(liked) else NO_HISTORY)


class TermInputs(NamedTuple):
    """What a signal may read to make its term for one query."""

    items: ItemState
    user: UserState
    recent: RecentItems
    folded_in: FoldedInUser | None
    """The user's vector; None if taste is not in use, or can use nothing of what is known."""

    def for_list(self, staying: Mask) -> "TermInputs":
        """Return the inputs for a list that may hold these items of the user's feedback."""
        context = int(WITHOUT_OWN[self.recent.context])
        if context != NO_HISTORY and (staying & (self.user.feedback.weights > 0)).any():
            context += WITH_OWN
        return self._replace(recent=self.recent._replace(context=context))


class Signal(Protocol):
    """A source of one term of the score. It is made when a model is bound, and is shared between threads."""

    def __init__(self, trained: TrainedModel) -> None: ...

    def term(self, inputs: TermInputs) -> Term | None:
        """Return None if the signal has nothing to say for this query."""


class LearnedSignal:
    """A signal whose term is `features @ weights`, where the blend learns the weights."""

    name: ClassVar[str]
    """Its key in snapshots."""
    is_personal: ClassVar[bool] = True
    least_evidence: ClassVar[float] = 0
    """It is left out unless the log of its Bayes factor is above this."""
    expected_weights: ClassVar[Vector | float] = 0
    """What the weights are drawn towards where the data does not tell."""

    def __init__(self, trained: TrainedModel) -> None:
        self.weights = trained.blend.weights.get(self.name)
        defaults = self.default_weights(trained.blend)
        if self.weights is not None and defaults is not None:
            # A snapshot has no weights for the features that were added after it, which come last.
            self.weights = np.pad(self.weights, ((0, 0), (0, len(defaults) - self.weights.shape[1])))

    @classmethod
    def fit(cls, data: SignalData) -> Arrays:
        """Return the arrays that the signal needs in the snapshot."""
        return {}

    @classmethod
    def default_weights(cls, blend: Blend) -> Vector | None:
        """Return weights for when none can be learned, or None if the signal has no part in such a blend."""
        raise NotImplementedError

    def features(self, inputs: TermInputs, items: Indices) -> Matrix:
        """Return (items, features) for items in rising order."""
        raise NotImplementedError

    def term(self, inputs: TermInputs) -> Term | None:
        raise NotImplementedError


def folded_places(model: FactorModel, feedback: UserFeedback, vectors: ItemVectors) -> Indices:
    """Return where the feedback has the items that a vector is solved from: positives and, to predict them, ratings."""
    liked = feedback.weights > 0
    places = np.flatnonzero(liked if model.rating_range is None else liked | ~np.isnan(feedback.ratings))
    return places[vectors.by_id(feedback.items[places])]


@kernel(readonly(int64), readonly(float64), readonly(float64), float64)
def _recent_items(items: Any, times: Any, strengths: Any, at: float) -> Any:
    """A step is one basket. Its items share its weight, and all the events without a time are the oldest basket."""
    used = np.flatnonzero((strengths > 0) & ~(times > at))[::-1]
    recent = np.empty(RECENT_EVENTS, np.int64)
    kernels = np.zeros((RECENT_EVENTS, KERNELS))
    taken = min(len(used), RECENT_EVENTS)
    count = first = step = 0
    while first < taken:
        end = first + 1
        while (
            end < taken
            and not times[used[end]] < times[used[first]]
            and np.isnan(times[used[end]]) == np.isnan(times[used[first]])
        ):
            end += 1
        for event in used[first:end]:
            place = 0
            while place < count and recent[place] != items[event]:
                place += 1
            recent[place] = items[event]
            count = max(count, place + 1)
            strength = strengths[event]
            weight = np.sqrt(strength if strength <= 1 else 1 + np.log(strength))
            kernels[place, 0] += weight * 0.25**step / np.sqrt(end - first)
            kernels[place, 1] += weight * 0.8**step / np.sqrt(end - first)
            kernels[place, 2] += weight / np.sqrt(taken)
        first = end
        step += 1
    context = REGULAR if len(used) >= REGULAR_EVENTS else RETURNING if len(used) else NO_HISTORY
    if len(used) and at - times[used[0]] <= SESSION_SECONDS:
        context = IN_SESSION
    return recent[:count], kernels[:count], len(used), context
