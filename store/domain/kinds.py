"""The five kinds of record, and the shape in which they travel between files, requests and SQL."""

from enum import StrEnum


class Kind(StrEnum):
    INTERACTIONS = "interactions"
    USERS = "users"
    ITEMS = "items"
    USER_EDGES = "user-edges"
    ITEM_EDGES = "item-edges"

    @property
    def table_name(self) -> str:
        return self.value.replace("-", "_")
