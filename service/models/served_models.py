"""A model that follows its dataset's state: a trained version, or what serves before the first training."""

from typing import NamedTuple, Protocol

import numpy as np

from service.models.bound_model import BoundModel
from service.models.loaded_model import LoadedModel
from service.state.background import Follower
from service.state.dataset import DatasetState, next_serial
from store.sql.datasets import Dataset, dataset_by_id


class ServedModel(Protocol):
    """One model, for as long as anyone holds on to it."""

    state: DatasetState

    @property
    def latest(self) -> BoundModel | None:
        """As it was last bound."""

    def at(self, dataset: Dataset) -> BoundModel:
        """Return it bound to the dataset as it is at a revision or later, but for a bulk update that is under way."""


class TrainedVersion:
    """A version, which takes in each change of the catalogue."""

    def __init__(self, state: DatasetState, dataset_id: int, loaded: LoadedModel) -> None:
        """Bind a model, and read all that its first request will need. Only a background task may call this."""
        self.state = state
        self.loaded = loaded
        self.wanted_until = 0.0
        """It stays loaded until then, even if it is not active."""
        with state.db.read() as connection:
            dataset = dataset_by_id(connection, dataset_id)
        model = BoundModel.trained(loaded, state.catalogue(dataset), state.db, dataset)
        self._bound = Follower(state.background, model)
        if loaded.snapshot.blend.live:
            state.events(dataset)

    @property
    def latest(self) -> BoundModel:
        assert self._bound.value
        return self._bound.value

    def at(self, dataset: Dataset) -> BoundModel:
        catalogue = self.state.catalogue(dataset)
        revision = min(catalogue.revision, dataset.items_revision)
        text_model = self.loaded.snapshot.blend.text_source.get("text_model")
        is_in_use = text_model and text_model == dataset.settings.text_model
        embeddings = self.state.search.embeddings(dataset, waits=False) if is_in_use else None
        return self._bound.get(
            lambda model: (
                model.catalogue.revision >= revision
                and model.popularity.revision >= dataset.ignored_revision
                and model.has_taken_in(embeddings)
            ),
            lambda: self.latest.following(catalogue, embeddings, self.state.db, dataset),
        )


class _Counted(NamedTuple):
    model: BoundModel
    revisions: tuple[int, ...]
    """Those of the catalogue, of the products that were counted, of the events, and up to which they were whole."""


class Untrained:
    """The simple rules, which are made anew from the state after each write."""

    def __init__(self, state: DatasetState) -> None:
        self.state = state
        self._serial = next_serial()
        self._counted = Follower[_Counted](state.background)

    @property
    def latest(self) -> BoundModel | None:
        return self._counted.value and self._counted.value.model

    def at(self, dataset: Dataset) -> BoundModel:
        catalogue = self.state.catalogue(dataset)
        events = self.state.events(dataset)
        revisions = catalogue.revision, events.products.revision, events.revision, events.whole_until
        wanted = np.minimum(revisions, [dataset.items_revision] * 2 + [dataset.revision] * 2)
        return self._counted.get(
            lambda last: bool((last.revisions >= wanted).all()),
            lambda: _Counted(BoundModel.untrained(catalogue, events, self._serial), revisions),
        ).model
