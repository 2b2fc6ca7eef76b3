"""The five kinds of record. The command line imports this module, so it uses the standard library only."""

from enum import StrEnum


class Kind(StrEnum):
    """A kind of record."""

    INTERACTIONS = "interactions"
    USERS = "users"
    ITEMS = "items"
    USER_EDGES = "user-edges"
    ITEM_EDGES = "item-edges"

    @property
    def table_name(self) -> str:
        return self.value.replace("-", "_")
