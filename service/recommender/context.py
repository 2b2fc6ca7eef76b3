"""What one request is answered from. It does not change while the request runs."""

from dataclasses import dataclass
from typing import Any

from service.loaded.catalogue import Catalogue
from service.loaded.loaded_model import LoadedModel
from service.loaded.model_cache import ModelCache
from service.recommender.profiles import Profile, Visitor, build_profile
from store.reading.live import StoredUser, read_user
from store.sql.database import Database
from store.sql.datasets import Dataset
from store.sql.tables import items, no_such


@dataclass(frozen=True)
class ServingContext:
    db: Database
    dataset: Dataset
    loaded: LoadedModel
    catalogue: Catalogue

    @classmethod
    def of(cls, models: ModelCache, dataset: Dataset) -> "ServingContext":
        db = models.snapshots.db
        loaded = models.loaded(dataset)
        return cls(db, dataset, loaded, loaded.catalogue(db, dataset))

    @classmethod
    def get_if_loaded(cls, models: ModelCache, dataset: Dataset) -> "ServingContext | None":
        """As `of`, but return None rather than wait for a model or for changed items."""
        loaded = models.get_if_loaded(dataset)
        if loaded is None or loaded.latest.revision < dataset.items_revision:
            return None
        return cls(models.snapshots.db, dataset, loaded, loaded.latest)

    @property
    def model_version(self) -> int | None:
        return self.loaded.version.version if self.loaded.version else None

    def profile(self, visitor: Visitor, stored: StoredUser | None = None) -> Profile:
        """`stored` is what SQL holds of the visitor, if that has been read already."""
        if stored is None:
            stored = StoredUser() if visitor.user_id is None else read_user(self.db, self.dataset, visitor.user_id)
        return build_profile(self.db, self.dataset, self.catalogue, visitor, stored)

    def slot(self, item_id: str) -> int:
        slot = self.catalogue.slot_of(item_id)
        if slot < 0:
            raise no_such(items, item_id)
        return slot

    def heading(self, from_model: bool) -> dict[str, Any]:
        """The fields that say where an answer came from."""
        return {"model_version": self.model_version, "source": "model" if from_model else "popular"}

    def entries(self, slots: list[int], scores: list[float]) -> list[dict[str, Any]]:
        ids = self.catalogue.ids
        titles = self.catalogue.titles
        pairs = zip(slots, scores, strict=True)
        return [{"item_id": ids[slot], "title": titles[slot], "score": score} for slot, score in pairs]
