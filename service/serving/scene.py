"""What one request is answered from. It does not change while the request runs."""

from dataclasses import dataclass
from typing import Any

from service.serving.catalogue import Catalogue
from service.serving.profiles import Profile, Visitor, build_profile
from service.serving.shelf import Shelf
from service.serving.stock import Stock
from store.sql.database import Database
from store.sql.datasets import Dataset
from store.sql.entities import no_such
from store.sql.tables import items


@dataclass(frozen=True)
class Scene:
    db: Database
    dataset: Dataset
    stock: Stock
    catalogue: Catalogue

    @classmethod
    def of(cls, shelf: Shelf, dataset: Dataset) -> "Scene":
        db, stock = shelf.library.db, shelf.stock(dataset)
        return cls(db, dataset, stock, stock.catalogue(db, dataset))

    @property
    def model_version(self) -> int | None:
        return self.stock.version.version if self.stock.version else None

    def profile(self, visitor: Visitor) -> Profile:
        return build_profile(self.db, self.dataset, self.catalogue, visitor)

    def slot(self, item_id: str) -> int:
        slot = self.catalogue.slot_of(item_id)
        if slot < 0:
            raise no_such(items, item_id)
        return slot

    def heading(self, from_model: bool) -> dict[str, Any]:
        """The fields that say where an answer came from."""
        return {"model_version": self.model_version, "source": "model" if from_model else "popular"}

    def entries(self, slots: list[int], scores: list[float]) -> list[dict[str, Any]]:
        ids, titles = self.catalogue.ids, self.catalogue.titles
        pairs = zip(slots, scores, strict=True)
        return [{"item_id": ids[slot], "title": titles[slot], "score": score} for slot, score in pairs]
