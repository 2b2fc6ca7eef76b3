"""Indexes of each product's children, and of the items that may not be listed."""

from store.sql.migration_steps import create_index

revision = "0010"
down_revision = "0009"


def upgrade() -> None:
    create_index("items_by_parent", "items", ["dataset_id", "parent_id"], where="parent_id IS NOT NULL")
    create_index(
        "withdrawn_items",
        "items",
        ["dataset_id", "revision", "deleted", "hidden", "available"],
        where="(deleted OR hidden OR NOT available)",
    )
