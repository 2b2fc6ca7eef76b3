"""A trained model as a recommender: it turns a user's state into a scorer, with one term from each signal."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from solver.meanings import Goal
from solver.models.comebacks import OwnItems
from solver.models.factor_model import Evidence, FoldedInUser
from solver.models.one_class.model import OneClassModel
from solver.models.registry import signal_classes
from solver.models.signals import NO_HISTORY, RETURNING, ItemState, RecentItems, TermInputs, TrainedModel, folded_places
from solver.numerics.arrays import Mask, Matrix, Vector
from solver.scoring.query import Neighbours, UserState
from solver.scoring.scorer import Scorer
from solver.scoring.vectors import ItemVectors

OneSignal = TypeVar("OneSignal")

_NO_ITEMS = np.zeros(0, np.int64), np.zeros((0, 1))


class Recommender:
    """A trained model with the signals of `solver.models.registry`."""

    def __init__(self, trained: TrainedModel) -> None:
        self.trained = trained
        self.signals = [signal(trained) for signal in signal_classes()]
        self._uses_taste = "taste" in trained.blend.weights
        self._uses_tables = bool(trained.blend.weights.keys() - {"taste"})
        self._own_items = [OwnItems(trained.comebacks, has_stronger) for has_stronger in (False, True)]
        self._others: dict[Goal, Recommender] = {}

    def for_goal(self, goal: Goal) -> "Recommender":
        """Return the same model under the weights of a goal that it has learned."""
        if goal is Goal.ENGAGEMENT:
            return self
        if goal not in self._others:
            self._others[goal] = Recommender(replace(self.trained, blend=self.trained.blend.for_goal(goal)))
        return self._others[goal]

    def signal(self, kind: type[OneSignal]) -> OneSignal:
        return next(signal for signal in self.signals if isinstance(signal, kind))

    def own_items(self, has_stronger_than_wants: bool) -> OwnItems:
        """Return the rule for users' own items, in a dataset that has or lacks events stronger than wants."""
        return self._own_items[has_stronger_than_wants]

    def scorer(self, items: ItemState, user: UserState, staying: Mask | None = None) -> Scorer:
        """Return the scorer for one user, and a list that may hold the `staying` items of their feedback."""
        inputs = self.inputs(items, user)
        return self.scorer_of(inputs if staying is None else inputs.for_list(staying))

    def inputs(self, items: ItemState, user: UserState) -> TermInputs:
        """Work out what several signals need."""
        if self.trained.blend.timed:
            recent = RecentItems.of(user.history, user.at)
        elif self._uses_tables:
            recent = RecentItems.untimed(user.feedback, items.vectors)
        else:
            recent = RecentItems(*_NO_ITEMS, 0, RETURNING if len(user.feedback.items) else NO_HISTORY)
        return TermInputs(items, user, recent, self.fold_in(items.vectors, user) if self._uses_taste else None)

    def scorer_of(self, inputs: TermInputs) -> Scorer:
        terms = [term for signal in self.signals if (term := signal.term(inputs)) is not None]
        return Scorer(inputs.items.vectors, terms)

    def fold_in(self, vectors: ItemVectors, user: UserState) -> FoldedInUser | None:
        """Solve the user's vector from their present history, friends and features, unless their state has it."""
        memo = user.taste
        if memo is None:
            return self._solve(vectors, user, None)
        if memo.is_solved:
            solve = partial(self._solve, vectors, user, memo.vector)
            return None if memo.vector is None else _KeptVector(memo.vector, solve)
        solved = self._solve(vectors, user, memo.start)
        memo.vector = solved.vector if solved else None
        memo.is_solved = True
        return solved

    def _solve(self, vectors: ItemVectors, user: UserState, start: Vector | None) -> FoldedInUser | None:
        model = self.trained.factor_model
        used = folded_places(model, user.feedback, vectors)
        items = user.feedback.items[used]
        values = user.feedback.weights if model.rating_range is None else user.feedback.ratings
        history = Neighbours(vectors.take(items), vectors.binding.rows_of(items), values[used])
        if start is not None and isinstance(model, OneClassModel):
            return model.solve_user(history, user.friends, user.features, start)
        return model.solve_user(history, user.friends, user.features)


class _KeptVector(NamedTuple):
    """A vector that was solved earlier. What explains it takes far more room, and is worked out again on demand."""

    vector: Vector
    solve: Callable[[], FoldedInUser | None]

    def evidence(self, item_factors: Matrix) -> Evidence | None:
        solved = self.solve()
        return solved.evidence(item_factors) if solved else None
