"""What one request is answered from. It does not change while the request runs."""

from dataclasses import dataclass
from typing import Any

from service.inventory.catalogue import Catalogue
from service.inventory.shelf import Shelf
from service.inventory.stock import Stock
from service.serving.profiles import Profile, Visitor, build_profile
from store.reading.live import StoredUser, read_user
from store.sql.database import Database
from store.sql.datasets import Dataset
from store.sql.rows import no_such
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

    @classmethod
    def at_hand(cls, shelf: Shelf, dataset: Dataset) -> "Scene | None":
        """As `of`, but return None rather than wait for a model or for changed items."""
        stock = shelf.at_hand(dataset)
        if stock is None or stock.latest.revision < dataset.items_revision:
            return None
        return cls(shelf.library.db, dataset, stock, stock.latest)

    @property
    def model_version(self) -> int | None:
        return self.stock.version.version if self.stock.version else None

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
        ids, titles = self.catalogue.ids, self.catalogue.titles
        pairs = zip(slots, scores, strict=True)
        return [{"item_id": ids[slot], "title": titles[slot], "score": score} for slot, score in pairs]
