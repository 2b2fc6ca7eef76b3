"""The immutable serving context: the model and the catalogue that are pinned for one request."""

import time
from collections.abc import Callable, Hashable, Sequence
from functools import reduce
from typing import NamedTuple, TypeVar

import numpy as np
import orjson

from service.models.bound_model import BoundModel
from service.models.dataset_models import DatasetModels
from service.models.listing import as_listed
from service.models.served_models import ServedModel
from service.recommender.replies import ItemScore, Sourced
from service.state.catalogue import Catalogue
from service.state.costs import spend
from service.state.dataset import DatasetState
from service.state.events import DatasetEvents
from solver.meanings import Goal
from solver.models.live.counts import LiveCounts
from solver.models.live.events import CLOCK_SKEW_SECONDS
from solver.models.signals import ItemState
from solver.numerics.arrays import Mask
from solver.scoring.query import UserState
from solver.scoring.scorer import Scorer
from solver.scoring.topk import Ranked, Selection
from solver.scoring.vectors import ItemVectors
from store.domain.conditions import Filter
from store.sql.datasets import Dataset
from store.sql.tables import items, no_such

Result = TypeVar("Result")


class Passing(NamedTuple):
    """The items that a list may show, and the products that it is ranked from."""

    items: Mask
    products: Selection


class ServingContext(NamedTuple):
    """One dataset, with the model and the catalogue that answer a request from its start to its end."""

    served: ServedModel
    dataset: Dataset
    model: BoundModel
    catalogue: Catalogue
    live: LiveCounts | None
    """None for a model that ignores time. It may take in later events meanwhile."""

    @classmethod
    def of(cls, models: DatasetModels, dataset: Dataset, version: int | None = None) -> "ServingContext":
        """Return the context of a version, by default the active one. It may wait for the model to load."""
        return cls.at(models.active(dataset) if version is None else models.version(dataset, version), dataset)

    @classmethod
    def at(cls, served: ServedModel, dataset: Dataset) -> "ServingContext":
        """Return one model's context at a revision of the dataset."""
        model = served.at(dataset)
        live = served.state.events(dataset).counts if model.snapshot.blend.live else None
        return cls(served, dataset, model, _catalogue(served, dataset, model, time.time()), live)

    def listing_at(self, moment: float) -> "ServingContext":
        """Return the context with the items that are in season at another time than now."""
        return self._replace(catalogue=_catalogue(self.served, self.dataset, self.model, moment))

    @property
    def state(self) -> DatasetState:
        return self.served.state

    @property
    def vectors(self) -> ItemVectors:
        return self.model.vectors

    @property
    def microseconds_to_search(self) -> float:
        """About what it costs to score the trend, and to read the codes of every item's vector."""
        return len(self.catalogue) * max(self.vectors.cold.shape[1], 256) / 8_000

    def events(self) -> DatasetEvents:
        return self.state.events(self.dataset)

    def with_live_counts(self) -> "ServingContext":
        """Return the context with live counts, even if its model ignores time."""
        return self if self.live else self._replace(live=self.events().counts)

    def derived(self, name: Hashable, make: Callable[[], Result], *inputs: object) -> Result:
        """Return what takes a pass over the items, and follows from this model and catalogue and the inputs alone."""

        def costly() -> Result:
            spend(len(self.catalogue) / 20)
            return make()

        return self.model.memo.get(name, costly, self.catalogue.memo.version, *inputs)

    def passing(self, filters: Sequence[Filter] = ()) -> Passing:
        """Return the offered items that pass all of some resolved filters, and their products."""

        def passing() -> Passing:
            items = reduce(np.logical_and, map(self.catalogue.matches, filters), self.catalogue.offered)
            return Passing(items, Selection.of(self.catalogue.products.with_any(items), self.vectors))

        return self.derived(orjson.dumps(filters), passing)

    def clock(self) -> float:
        """Return the dataset's clock, in epoch seconds."""
        return self.live.clock(time.time()) if self.live else time.time()

    def caught_up(self, user: UserState) -> UserState:
        """Return a present user no earlier than their last event. One that counts for nobody else moves no clock."""
        history = user.history
        if not user.is_now or not (history.times[-1:] > user.at).any():
            return user
        has_happened = (history.strengths > 0) & (history.times <= time.time() + CLOCK_SKEW_SECONDS)
        return user._replace(at=float(history.times[has_happened].max(initial=user.at)))

    def scorer(self, user: UserState, staying: Mask | None = None, goal: Goal = Goal.ENGAGEMENT) -> Scorer:
        if not user.taste or not user.taste.is_solved:
            spend(len(user.feedback.items) * self.vectors.cold.shape[1] / 100)
        if goal is not Goal.ENGAGEMENT:
            # The first time, this takes a pass over the items.
            self.derived(("goal", goal.value), lambda: bool(self.model.recommender.for_goal(goal)))
        return self.model.recommender.for_goal(goal).scorer(self.item_state(user), user, staying)

    def item_state(self, user: UserState) -> ItemState:
        if self.live and not user.is_now:
            spend(self.live.size / 1_000)
            self.live.prepare(user.at)
        return ItemState(self.vectors, self.live, self.model.late_text.tables)

    def nobody(self, like: UserState | None = None) -> UserState:
        """Return the state of a user of whom nothing is known, at another's time or else at the dataset's clock."""
        rank = self.vectors.cold.shape[1]
        if like is None:
            return UserState.unknown(rank, self.clock())
        return UserState.unknown(rank, like.at)._replace(is_now=like.is_now)

    def item_index(self, item_id: str) -> int:
        """Return an item's index in the catalogue, or raise NotFoundError."""
        item = self.catalogue.index_of(item_id)
        if item < 0:
            raise no_such(items, item_id)
        return item

    def product_index(self, item_id: str) -> int:
        """As `item_index`, for the item's product."""
        return int(self.catalogue.products.of(np.array([self.item_index(item_id)]))[0])

    def source(self, personal: bool) -> Sourced:
        """Return the fields that say where an answer came from."""
        return {"model_version": self.model.number, "source": "model" if personal else "popular"}

    def scored_items(self, ranked: Ranked) -> list[ItemScore]:
        ids = self.catalogue.ids
        titles = self.catalogue.titles
        pairs = zip(ranked.items.tolist(), ranked.scores.tolist(), strict=True)
        scored: list[ItemScore] = [
            {"item_id": ids[item], "title": titles[item], "score": score} for item, score in pairs
        ]
        if products := self.catalogue.products:
            for reply, parent in zip(scored, map(products.parent_of, ranked.items.tolist()), strict=True):
                if parent >= 0:
                    reply["parent_id"] = ids[parent]
        return scored


def _catalogue(served: ServedModel, dataset: Dataset, model: BoundModel, moment: float) -> Catalogue:
    return as_listed(served.state.less_withdrawn(model.catalogue, dataset), model, moment)
